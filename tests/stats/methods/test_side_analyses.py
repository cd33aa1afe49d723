"""Secondary outcomes, the per-protocol result and `if_missing`, in analyses of records."""

import random

import pytest

from app.common.errors import InvalidInput
from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest, InterimRequest
from tests.stats.results.trials import codes, leaves
from tests.support.outcome_types import BY_MEASURE

SMOKING = {"type": "binary", "better": "lower"}
DESIGN = {"arms": ["a", "b"], "outcome": SMOKING, "stages": [60, 60], "follow_up_stages": 1}
STOPPING = {"analysis": {"stopping": {"spending": "obrien_fleming", "futility_power": 0}}}


def people(seed=1):
    chance = random.Random(seed)
    records = []
    for number in range(120):
        stage = 1 + number // 60
        probability = 0.5 if stage == 1 else 0.7
        record = {
            "stage": stage,
            "arm": "ab"[chance.random() < probability],
            "probability": probability,
        }
        if chance.random() < 0.8:
            record |= {"value": int(chance.random() < 0.5), "delay": chance.randrange(2)}
        records.append(record)
    return records


def without_outcome(record):
    return {name: record[name] for name in ("stage", "arm", "probability")}


def final(records, **design):
    request = {"design": DESIGN | design, "records": records, "stages_closed": 3}
    return service.final(FinalRequest.checked(request))


def interim(records, stage, **design):
    request = {"design": DESIGN | design, "records": records, "stage": stage}
    return service.interim(InterimRequest.checked(request))


@pytest.mark.parametrize("method", ["guarded", "published", "robust"])
@pytest.mark.parametrize("measure", BY_MEASURE)
def test_a_secondary_outcome_is_analysed_as_a_primary_one_and_changes_nothing_else(measure, method):
    outcome = {name: x for name, x in BY_MEASURE[measure].items() if name != "planned_events"}
    chance = random.Random(2)
    values = []
    for _ in range(120):
        value = {
            "value": chance.choice(outcome.get("levels", [0, 1])),
            "delay": chance.randrange(2),
        }
        if outcome["type"] in ("count", "time_to_event"):
            value["days"] = chance.randrange(1, 200)
        values.append(value)
    pairs = list(zip(people(), values, strict=True))
    allocation = {"allocation": {"method": method}}

    both = [record | {"secondary": {"IT": value}} for record, value in pairs]
    report = final(both, secondary={"it": outcome}, **allocation, **STOPPING)
    as_primary = final(
        [without_outcome(record) | value for record, value in pairs], outcome=outcome
    )
    found = report.secondary["it"]
    assert leaves(found.effects + found.log_rank) == pytest.approx(
        leaves(as_primary.effects + as_primary.log_rank)
    )
    assert not found.adjusted_for_number_of_outcomes
    assert report.model_copy(update={"secondary": {}}) == final(people(), **allocation, **STOPPING)


def test_a_harm_of_which_only_the_events_are_reported_gets_a_warning_unless_the_design_says_so():
    records = people()
    for record in records[:7]:
        record["secondary"] = {"bleed": {"value": 1, "delay": 0}}
    bleed = SMOKING | {"safety": True}
    assert "only-events-reported" in codes(
        final(records, secondary={"bleed": bleed}).secondary["bleed"]
    )

    found = final(records, secondary={"bleed": bleed | {"if_missing": 0}}).secondary["bleed"]
    assert codes(found) == ["missing-given-a-value"]
    assert sum(found.with_event.values()) == 7
    assert sum(arm.observed for arm in found.arms.values()) == 120


@pytest.mark.parametrize(
    "more", [{}, {"allocation": {"method": "robust"}, "analysis": {"margin": 0.2}}]
)
def test_the_per_protocol_result_is_that_of_the_others_and_the_main_one_keeps_everybody(more):
    records = [record | {"excluded": at % 7 == 0} for at, record in enumerate(people())]
    kept = [record for record in records if not record["excluded"]]
    report = final(records, **more)
    assert report.effects == final(people(), **more).effects
    assert report.per_protocol.effects == final(kept, **more).effects
    assert sum(report.per_protocol.excluded.values()) == 18
    assert interim(records, 1, **more).per_protocol.effects == interim(kept, 1, **more).effects
    assert final(kept, **more).per_protocol is None


@pytest.mark.parametrize(
    "more", [{}, STOPPING, {"factors": {}, "allocation": {"method": "robust"}}]
)
def test_the_missing_get_their_value_in_the_final_analysis_alone(more):
    counted_as_smoking = {"outcome": SMOKING | {"if_missing": 1}}
    filled_in = [{"value": 1, "delay": 3 - record["stage"]} | record for record in people()]
    report = final(people(), **counted_as_smoking, **more)
    assert report.effects == final(filled_in, **more).effects
    assert "missing-given-a-value" in codes(report)
    assert "outcomes-missing" not in codes(report)
    assert interim(people(), 2, **counted_as_smoking, **more) == interim(people(), 2, **more)


def test_the_last_look_is_the_final_test_and_so_has_the_missing_too():
    design = {"outcome": SMOKING | {"if_missing": 1}, **STOPPING}
    assert interim(people(), 3, **design).stopping.z == final(people(), **design).stopping.final_z


@pytest.mark.parametrize(
    ("fields", "place"),
    [
        ({"secondary": {"rash": {"value": 1, "delay": 0}}}, "secondary.rash"),
        ({"readouts": {"bleed": {"value": 1, "delay": 0}}}, "readouts.bleed"),
        ({"secondary": {"bleed": {"value": 2, "delay": 0}}}, "secondary.bleed.value"),
        ({"secondary": {"bleed": {"value": 1, "delay": 0, "days": 3}}}, "secondary.bleed.days"),
    ],
)
def test_a_record_s_mistake_is_named(fields, place):
    with pytest.raises(InvalidInput) as refusal:
        final([people()[0] | fields], secondary={"bleed": SMOKING})
    assert [mistake.field for mistake in refusal.value.mistakes] == [f"records[0].{place}"]

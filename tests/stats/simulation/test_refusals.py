import pytest

from app.common.errors import InvalidInput
from app.stats.simulation.checks import check_request
from app.stats.simulation.schemas import SimulationRequest
from tests.stats.simulation.requests import (
    BINARY,
    DESIGN,
    NORMAL,
    past_records,
    raw_request,
    two_strata,
)

_CHANCE = {"mean": 0.8, "delay": [1]}
_BOTH_ARMS = ("F", "old", 1, 0), ("F", "new", 0, 0)


def _records(*rows, **extras):
    return {"records": past_records(*rows), **extras}


@pytest.mark.parametrize(
    ("raw", "field", "words"),
    [
        (raw_request(replicates=0), "replicates", "1 or more"),
        (raw_request(replicates=10**9, stages=[9] * 40), "replicates", "replicates or fewer"),
        (raw_request(arms=["old", "other"]), "scenarios.s.strata[0].arms.new", "(Design 'd'.)"),
        (raw_request({}), "scenarios.s.strata", "exactly one of arms, strata and records"),
        (raw_request(NORMAL | _records(*_BOTH_ARMS)), "scenarios.s.strata", "exactly one"),
        (
            raw_request(two_strata(_CHANCE | {"delay_if_high": [0.7, 0.7]}, _CHANCE), **BINARY),
            "scenarios.s.strata[0].arms.new.delay_if_high",
            "add up to 1.4",
        ),
        (
            raw_request(_records(*_BOTH_ARMS, ("M", "old", 1, 0))),
            "scenarios.s.records",
            "sex=M has no outcome on 'new'",
        ),
        (
            raw_request(_records(*_BOTH_ARMS, ("F", "old", 1, None))),
            "scenarios.s.records[2].delay",
            "both value and delay",
        ),
        (
            raw_request(_records(*_BOTH_ARMS, ("F", "old", 2, 0)), **BINARY),
            "scenarios.s.records[2].value",
            "0 or 1",
        ),
        (
            raw_request(_records(*_BOTH_ARMS, drift=0.1), **BINARY),
            "scenarios.s.records",
            "Drift takes this chance to 1.2",
        ),
        (
            raw_request(_records(*_BOTH_ARMS, ("X", "old", 1, 0))),
            "scenarios.s.records[2].covariates.sex",
            "Unknown level 'X'",
        ),
        (raw_request(_records(*_BOTH_ARMS, shape="skewed")), "scenarios.s.shape", "remove"),
        (
            raw_request(
                two_strata(_CHANCE, _CHANCE), 9, {"power_curve": {"effects": [0.2, 0.3]}}, **BINARY
            ),
            "power_curve.effects[1]",
            "takes a chance to 1.1",
        ),
        (
            raw_request(options={"sample_size": {"power": 0.9, "max_size": 2}}),
            "sample_size.max_size",
            "at least 3",
        ),
    ],
)
def test_a_refusal_names_the_place_and_the_cure(raw, field, words):
    with pytest.raises(InvalidInput) as refused:
        check_request(SimulationRequest.checked(raw))
    assert refused.value.mistakes[0].field == field
    assert words in refused.value.mistakes[0].detail


def test_a_number_given_for_a_level_is_not_hidden_by_a_later_null():
    scenario = _records((7, "old", 1, 0), (None, "old", 2, 0), ("F", "new", 0, 0))
    raw = raw_request(scenario, factors={}, baseline={"sex": {"levels": ["F", "M"]}})
    with pytest.raises(InvalidInput, match="Give text") as refused:
        check_request(SimulationRequest.checked(raw))
    [mistake] = refused.value.mistakes
    assert mistake.field == "scenarios.s.records[0].covariates.sex"


def test_a_mistake_that_designs_share_is_told_once():
    raw = raw_request(two_strata(_CHANCE | {"sd": 1}, _CHANCE | {"sd": 1, "delay": [1, 1]}))
    with pytest.raises(InvalidInput) as refused:
        check_request(SimulationRequest.checked(raw | {"designs": {"a": DESIGN, "b": DESIGN}}))
    assert len(refused.value.mistakes) == 2

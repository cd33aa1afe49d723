"""What a design may say of a scale, a count, a time to an event, a ratio, or no outcome."""

import pytest

from app.common.errors import InvalidInput
from app.stats.design.design import Design
from tests.stats.results.trials import make_design
from tests.support.outcome_types import BY_MEASURE, COUNT, NONE, RANKIN, SURVIVAL

RISK_RATIO = BY_MEASURE["binary risk_ratio"]
AT_HORIZON = BY_MEASURE["time_to_event risk_difference"]
LOOKS = {"stopping": {"spending": "pocock"}}
FAILURES = {"objective": "failures", "max_variance": 2}


@pytest.mark.parametrize(
    ("outcome", "more", "field"),
    [
        ({"type": "count"}, {}, "outcome.better"),
        (COUNT | {"better": "longer"}, {}, "outcome.better"),
        (SURVIVAL | {"better": "lower"}, {}, "outcome.better"),
        (COUNT | {"measure": "hazard_ratio"}, {}, "outcome.measure"),
        (COUNT | {"levels": ["a", "b"]}, {}, "outcome.levels"),
        (COUNT | {"planned_events": 50}, {}, "outcome.planned_events"),
        (COUNT | {"follow_up": "until_told"}, {}, "outcome.follow_up"),
        (COUNT | {"due_after_days": 0}, {}, "outcome.due_after_days"),
        (RANKIN | {"levels": None}, {}, "outcome.levels"),
        (RANKIN | {"levels": [2, 1, 0]}, {}, "outcome.levels"),
        (RANKIN | {"levels": ["Mild", "mild"]}, {}, "outcome.levels[1]"),
        (RANKIN | {"max": 6}, {}, "outcome.max"),
        (SURVIVAL | {"measure": "restricted_mean"}, {}, "outcome.horizon_days"),
        (AT_HORIZON | {"due_after_days": 60}, {}, "outcome.horizon_days"),
        (SURVIVAL | {"planned_events": 401}, {}, "outcome.planned_events"),
        (SURVIVAL, {"analysis": LOOKS}, "outcome.planned_events"),
        (SURVIVAL, {"analysis": {"margin": 0.3}}, "analysis.margin"),
        (RANKIN, {"analysis": {"margin": 1.3}}, "analysis.margin"),
        (AT_HORIZON, {"analysis": {"margin": 5}}, "analysis.margin"),
        (
            AT_HORIZON | {"measure": "restricted_mean"},
            {"analysis": {"margin": 90}},
            "analysis.margin",
        ),
        (
            COUNT,
            {"analysis": {"stopping": {"spending": "pocock", "futility_effect": 1.4}}},
            "analysis.stopping.futility_effect",
        ),
        (SURVIVAL, {"allocation": FAILURES}, "allocation.objective"),
        (RISK_RATIO, {"allocation": FAILURES}, "allocation.objective"),
        (RISK_RATIO, {"allocation": {"method": "guarded"}}, "allocation.method"),
        (RANKIN, {"allocation": {"method": "published"}}, "allocation.method"),
        (NONE, {"allocation": {"objective": "power"}}, "allocation.objective"),
        (NONE, {"analysis": LOOKS}, "analysis.stopping"),
        (NONE | {"measure": "odds_ratio"}, {}, "outcome.measure"),
        (
            {"type": "continuous", "max": 10**400, "min": 0.5},
            {"analysis": {"margin": 1}},
            "outcome.max",
        ),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_at_its_place(outcome, more, field):
    with pytest.raises(InvalidInput) as refusal:
        make_design(outcome=outcome, **more)
    assert field in [mistake.field for mistake in refusal.value.mistakes]


@pytest.mark.parametrize("outcome", [*BY_MEASURE.values(), NONE])
def test_it_is_robust_without_saying_so_and_reads_back_as_it_was_checked(outcome):
    design = make_design(outcome=outcome)
    assert design.allocation.method == "robust"
    assert Design.checked(design.model_dump()).model_dump() == design.model_dump()


def test_a_binary_outcome_s_risk_difference_keeps_its_released_method_even_if_it_is_named():
    design = make_design(outcome={"type": "binary", "measure": "risk_difference"})
    assert (design.allocation.method, design.is_scored) == ("guarded", False)


def test_a_whole_number_is_taken_for_its_numeral_and_never_for_a_position():
    kind = make_design(outcome=RANKIN | {"levels": [1, 2.0, "3"]}).outcome.kind
    assert [kind.as_given(kind.as_stored(value)) for value in (1, 3.0, " 2 ")] == ["1", "3", "2"]
    assert "no level '0'" in kind.value_mistake(0)

"""Readouts, secondary outcomes and `if_missing` in a design."""

import pytest

from app.common.errors import InvalidInput
from tests.stats.results.trials import make_design
from tests.support.outcome_types import COUNT, NONE, RANKIN, SURVIVAL

PAIN = {"type": "continuous", "min": 0, "max": 100, "unit": "points", "due_after_days": 180}
BLEED = {"type": "binary", "safety": True}


def pain_with(**readouts):
    return PAIN | {"readouts": readouts}


def test_a_readout_is_like_the_outcome_unless_it_has_its_own_type():
    design = make_design(
        outcome=pain_with(
            late={"due_after_days": 90},
            marker={"due_after_days": 7, "type": "continuous"},
            grade={"due_after_days": 30, "type": "ordinal", "levels": ["low", "high"]},
        )
    )
    assert design.readouts == ["marker", "grade", "late"]
    late, marker = design.outcome_named("late"), design.outcome_named("marker")
    assert (late.max, late.unit, late.due_after_days) == (100, "points", 90)
    assert (marker.max, marker.unit) == (None, None)
    assert design.outcome_named("grade").kind.as_stored("HIGH") == 1


def test_readouts_make_a_design_robust_and_secondary_outcomes_change_no_default():
    assert make_design(outcome=pain_with(week_6={})).allocation.method == "robust"
    plain = make_design()
    with_more = make_design(secondary={"bleed": BLEED, "death": SURVIVAL})
    assert with_more.model_dump(exclude={"secondary"}) == plain.model_dump()
    assert not with_more.is_scored
    assert with_more.of_outcome("bleed").is_scored


@pytest.mark.parametrize(
    ("changes", "field", "cure"),
    [
        ({"outcome": COUNT | {"readouts": {"a": {}}}}, "outcome.readouts", "remove"),
        ({"outcome": NONE | {"readouts": {"a": {}}}}, "outcome.readouts", "remove"),
        ({"outcome": pain_with(a={"type": "count"})}, "outcome.readouts.a.type", "binary"),
        ({"outcome": pain_with(a={"type": "ordinal"})}, "outcome.readouts.a.levels", "List"),
        ({"outcome": pain_with(a={"levels": ["x", "y"]})}, "outcome.readouts.a.levels", "remove"),
        ({"outcome": pain_with(a={"min": 200})}, "outcome.readouts.a.max", "min"),
        ({"outcome": pain_with(a={}, b={})}, "outcome.readouts.a.due_after_days", "in order"),
        (
            {"outcome": pain_with(a={"due_after_days": 181})},
            "outcome.readouts.a.due_after_days",
            "secondary",
        ),
        (
            {"outcome": pain_with(a={}), "allocation": {"method": "guarded"}},
            "allocation.method",
            "readouts",
        ),
        ({"outcome": pain_with(a={}), "secondary": {"A": BLEED}}, "secondary.A", "another"),
        ({"factors": {"a": ["x"]}, "secondary": {"a": BLEED}}, "secondary.a", "A factor"),
        ({"secondary": {"a": NONE}}, "secondary.a.type", "another type"),
        ({"secondary": {"a": {"type": "count"}}}, "secondary.a.better", "good"),
        ({"secondary": {"a": pain_with(b={})}}, "secondary.a.readouts", "primary"),
        (
            {"secondary": {"a": SURVIVAL | {"planned_events": 9}}},
            "secondary.a.planned_events",
            "primary",
        ),
        ({"outcome": SURVIVAL | {"if_missing": 1}}, "outcome.if_missing", "remove"),
        ({"outcome": RANKIN | {"if_missing": 7}}, "outcome.if_missing", "Use one of"),
        ({"outcome": PAIN | {"if_missing": 101}}, "outcome.if_missing", "100"),
    ],
)
def test_what_makes_no_sense_is_refused_with_its_place_and_cure(changes, field, cure):
    with pytest.raises(InvalidInput) as refusal:
        make_design(**changes)
    details = {mistake.field: mistake.detail for mistake in refusal.value.mistakes}
    assert cure in details[field]

"""What follows from an amendment depends on the type of outcome."""

import pytest

from tests.support.api import from_now, ok
from tests.support.outcome_types import COUNT, NONE, SURVIVAL


def notes_on(trial, **changes):
    amendment = ok(trial.post("amendments", id="1", reason="Recruitment.", **changes), 201)
    return {note["code"]: note["detail"] for note in amendment["notes"]}


@pytest.mark.parametrize(
    ("stages", "code"),
    [([40, 40, 40], "planned-events-stay"), ([10, 10, 10], "planned-events-out-of-reach")],
)
def test_a_new_size_leaves_the_planned_events(sqlite_api, stages, code):
    analysis = {"stopping": {"spending": "haybittle_peto"}}
    trial = sqlite_api.trial({"outcome": SURVIVAL | {"planned_events": 50}, "analysis": analysis})
    notes = notes_on(trial, stages=stages)
    assert "50 events" in notes[code]
    assert "share of the planned events" in notes["looks-keep-their-alpha"]


def test_reopening_a_trial_with_no_outcome_says_nothing_of_outcomes(sqlite_api):
    design = {"outcome": NONE, "allocation": {"objective": "equal"}}
    trial = sqlite_api.trial(design | {"stages": [2], "follow_up_stages": 0})
    trial.fill(2, outcomes=0)
    ok(trial.close(1), 201)
    assert list(notes_on(trial, stages=[2, 2])) == ["enrolment-reopened"]


def test_a_longer_calendar_ends_the_advice_that_follow_up_is_too_short(sqlite_api):
    design = {"outcome": COUNT | {"due_after_days": 365}, "stages": [20], "follow_up_stages": 1}
    ends = [from_now(days=100), from_now(days=200)]
    trial = sqlite_api.trial(design, stage_close="calendar", stage_ends=ends)
    assert "would not be followed for the 365" in str(trial.state()["advice"])
    notes_on(trial, stage_ends=[ends[0], from_now(days=500)])
    assert "follow-up-too-short" not in str(trial.state()["advice"])

"""A link that fails, and the last read before a trial is completed."""

from datetime import datetime, timedelta

import pytest

from tests.support.api import ok, refused
from tests.support.receivers import inbox
from tests.support.redcap import READY, findings, linked, read

DONE = {"follow_up_complete": "2"}


def test_a_429_that_is_no_ban_is_waited_out_and_stops_no_other_trial(api, project):
    trial = api.trial()
    linked(trial, project)
    project.fault = lambda form: (429, "Too Many Requests")
    project.headers = [("Retry-After", "120")]
    refused(trial.post("redcap/reads"), 502, "redcap-unavailable")
    state = ok(trial.get("redcap"))
    assert state["state"] == "failing"
    wait = datetime.fromisoformat(state["next_read_at"]) - datetime.fromisoformat(state["read_at"])
    assert wait >= timedelta(seconds=120)
    project.fault = lambda form: None
    project.save("1", READY)
    assert read(trial)["randomized"] == 1


def test_subscribers_hear_once_each_time_that_a_link_starts_to_fail(api, project):
    trial = api.trial()
    linked(trial, project)
    with inbox() as box:
        box.subscribe(trial, ["redcap.failed"])
        for _ in range(2):
            project.fault = lambda form: (500, "Down")
            for _ in range(3):
                refused(trial.post("redcap/reads"), 502, "redcap-unavailable")
            project.fault = lambda form: None
            read(trial)
        assert [kind for kind, _ in box.once_all_are_in(trial)] == ["redcap.failed"] * 2


def test_completing_takes_in_the_outcomes_that_wait_and_randomizes_nobody(api, project):
    trial = api.trial()
    for number in range(8):
        project.save(f"R{number}", READY)
    linked(trial, project)
    for number in range(7):
        project.save(f"R{number}", DONE, score=str(number))
    project.save("R7", score="7", follow_up_complete="1")
    project.save("late", READY)
    preview = ok(trial.post("complete?dry_run=true", reason="Enough."))
    assert "redcap-outcomes-waiting" in [note["code"] for note in preview["notes"]]
    project.save("R7", DONE)
    trial.complete()
    state = trial.state()
    assert (state["enrolled"], state["outcomes"]) == (8, 8)


def test_a_trial_is_not_completed_while_redcap_cannot_be_read(api, project):
    trial = api.trial()
    project.save("1", READY)
    linked(trial, project)
    for status in (500, 429):
        project.fault = lambda form, status=status: (status, "Not now")
        problem = refused(trial.post("complete", reason="Enough."), 502, "redcap-unavailable")
        assert "end the link first" in problem["detail"]
    ok(trial.post("redcap/removal", reason="The server is gone."))
    trial.complete()


@pytest.mark.any_database
def test_a_far_outcome_waits_for_a_decision(api, project):
    trial = api.trial()
    for number in range(20):
        project.save(f"R{number}", READY)
    linked(trial, project)
    for number in range(19):
        project.save(f"R{number}", DONE, score=str(35 + number % 10))
    read(trial)
    project.save("R19", DONE, score="4100")
    assert read(trial)["outcomes"] == 0
    assert findings(trial)["R19", "outcome"]["code"] == "outcome-far"

"""No untouched example reaches a real trial, and no real request a practice one."""

import pytest

from tests.support.api import ok, refused
from tests.support.eventful import eventful_trial
from tests.support.operations import operations

CHANGES = [each for each in operations() if each.method != "GET" and "{trial}" in each.path]


def test_the_changes_are_found():
    names = {each.name for each in CHANGES}
    assert names >= {"unblind_participant", "complete_trial", "import_outcomes", "stop_trial"}


def test_each_example_is_refused_by_a_real_trial_and_changes_nothing(api):
    trial = eventful_trial(api)
    ok(trial.enrol("001", site="north"), 201)
    ok(trial.outcome("001", 1), 201)
    before = trial.state()
    for change in CHANGES:
        reply = change.send(api, upload=b"participant,value\nS2,2", trial=trial.id)
        problem = refused(reply, 409, "practice-mismatch", "practice")
        assert "set `practice` to false" in problem["detail"]
    assert trial.state() == before


@pytest.mark.parametrize("change", [x for x in CHANGES if x.example], ids=lambda x: x.name)
def test_a_real_request_is_refused_by_a_practice_trial(sqlite_api, change):
    trial = sqlite_api.trial(practice=True)
    reply = change.send(sqlite_api, change.example | {"practice": False}, trial=trial.id)
    refused(reply, 409, "practice-mismatch")
    assert trial.state()["audit"]["entries"] == 1

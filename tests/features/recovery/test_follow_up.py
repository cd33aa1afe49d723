"""Reports of a count or a time to an event that a restore lost."""

import pytest

from tests.features.recovery.lost import entries_of
from tests.support.api import Trial, invalid, ok
from tests.support.outcome_types import COUNT

pytestmark = pytest.mark.slow


def report_everyone(trial, days):
    for number, person in enumerate(trial.every("participants")):
        assert trial.outcome(person["id"], number % 4 * days // 30, days=days).is_success


def interims(trial):
    return [(each["effects"], each["arms"], each["strata"]) for each in trial.every("interims")]


def test_lost_interims_come_back_though_later_reports_were_entered_first(
    own_api, database_url, back_up
):
    design = {"outcome": COUNT, "stages": [12, 12, 12]}
    original = own_api(database_url).trial(design, stage_close="manual")
    original.fill(12, outcomes=0)
    report_everyone(original, days=30)
    restored_url = back_up(database_url)
    for stage in (1, 2):
        report_everyone(original, days=30 + 30 * stage)
        ok(original.close(stage), 201)
        original.fill(6, outcomes=0)
    lost = entries_of(original.every("participants"))

    trial = Trial(own_api(restored_url), original.id)
    # One of these repeats a lost report, and the others are new.
    ok(trial.outcome("P002", 2, days=60), 201)
    ok(trial.outcome("P003", 9, days=120), 201)
    ok(trial.outcome("P004", 12, days=120), 201)
    ok(trial.correct("outcome", "P004", value=11, days=120))
    contradiction = {"participant": "P003", "value": 10, "days": 100, "stage": 3}
    invalid(trial.post("lost-entries", **lost | {"outcomes": [contradiction]}), "outcomes[0].value")

    assert ok(trial.post("lost-entries", **lost))["stage"] == 3
    assert ok(trial.post("lost-entries", **lost))["outcomes"] == 0
    ok(trial.post("resume"))
    assert interims(trial) == interims(original)
    last = trial.person("P003")["outcome"]
    assert (last["value"], last["stage"]) == (9, 3)
    trial.verifies()

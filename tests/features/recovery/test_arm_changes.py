"""A restore from a backup that was taken before a drop by plan and an added arm."""

import sqlite3
from contextlib import closing

import pytest

from tests.features.amendments.test_amending import finish
from tests.features.recovery.lost import entries_of
from tests.support.api import Trial, invalid, ok
from tests.support.changing_arms import amend, changing_trial, fill


@pytest.mark.slow
def test_lost_amendments_and_entries_are_taken_in_by_turns(own_api, tmp_path):
    live = changing_trial(own_api(f"sqlite:///{tmp_path}/live.db"))
    fill(live, 44)
    with (
        closing(sqlite3.connect(tmp_path / "live.db")) as source,
        closing(sqlite3.connect(tmp_path / "backup.db")) as backup,
    ):
        source.backup(backup)

    fill(live, 4)
    ok(live.close(1), 201)
    fill(live, 3)
    dropped = ok(amend(live, "1", drop_arm="low"), 201)
    fill(live, 5)
    added = ok(amend(live, "2", add_arm="new"), 201)
    fill(live, 12)
    people = live.every("participants")

    trial = Trial(own_api(f"sqlite:///{tmp_path}/backup.db"), live.id)
    ok(trial.post("restore", reason="The disk failed."))
    problem = invalid(trial.post("lost-entries", **entries_of(people[44:])))
    assert "If a lost amendment added it" in str(problem["errors"])

    ok(trial.post("lost-entries", **entries_of(people[44:51])))
    again = ok(amend(trial, "1", drop_arm="low"), 201)
    assert (again["by_plan"], again["design"]) == (True, dropped["design"])
    ok(trial.post("lost-entries", **entries_of(people[51:56])))
    assert ok(amend(trial, "2", add_arm="new"), 201)["design"] == added["design"]
    ok(trial.post("lost-entries", **entries_of(people[56:])))
    ok(trial.post("resume"))
    assert finish(trial)["effects"] == finish(live)["effects"]

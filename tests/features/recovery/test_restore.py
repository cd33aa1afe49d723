from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.features.recovery.lost import entries_of
from tests.support.api import Trial, from_now, invalid, ok, refused
from tests.support.bundles import verify_bundle
from tests.support.process import lagwise


@pytest.mark.slow
def test_a_restored_trial_takes_in_what_was_lost_and_goes_on_with_a_new_seed(
    own_api, database_url, back_up
):
    original = own_api(database_url).trial({"allocation": {"assignment": "dbcd"}})
    original.fill(15)
    copy = back_up(database_url)
    original.fill(15)
    people = original.every("participants")

    trial = Trial(own_api(copy), original.id)
    # An operator who is not sure that the restore was recorded does no harm by doing it again.
    assert lagwise("restored", "--reason", "To be sure.", database_url=copy).returncode == 0
    state = trial.state()
    assert (state["status"], state["restored"], state["enrolled"]) == ("paused", True, 15)
    assert state["commitment"] == original.state()["commitment"]
    assert "restore" in refused(trial.enrol("new"), 409, "trial-paused")["detail"]

    lost = entries_of(people)
    mistyped = entries_of(people)
    last = mistyped["participants"][-1]
    last["arm"] = {"zinc": "placebo", "placebo": "zinc"}[last["arm"]]
    invalid(trial.post("lost-entries", **mistyped), "participants[29].arm")
    assert trial.state() == state
    assert (
        ok(trial.post("lost-entries", **lost)).items() >= {"participants": 15, "stage": 2}.items()
    )
    assert ok(trial.post("lost-entries", **lost)) == {"participants": 0, "outcomes": 0, "stage": 2}
    assert entries_of(trial.every("participants")) == lost
    assert ok(trial.get("allocation")) == ok(original.get("allocation"))

    ok(trial.post("resume"))
    refused(trial.post("lost-entries", **lost), 409, "not-restored")
    numbers = []
    for each in (original, trial):
        assert ok(each.enrol("next"), 201)["sequence"] == 31
        numbers.append(each.every("audit")[-2]["new"]["random_number"])
    assert numbers[0] != numbers[1]
    trial.complete()
    found = verify_bundle(ok(trial.get("bundle")), state["later_commitments"])
    assert (found.holds, found.assignments, found.on_trust, found.filed_hashes) == (True, 31, 0, 2)


@pytest.mark.slow
def test_a_copy_taken_during_enrolments_is_whole_and_is_reseeded_once(
    own_api, database_url, back_up
):
    original = own_api(database_url).trial({"stages": [50_000]})
    with ThreadPoolExecutor(1) as pool:
        copying = pool.submit(back_up, database_url)
        while not copying.done():
            original.fill(5)
    own_api(copying.result())
    trial = Trial(own_api(copying.result()), original.id)
    assert len(trial.state()["later_commitments"]) == 1
    assert trial.verifies()["assignments"] == trial.state()["enrolled"] > 0


def test_the_calendar_waits_for_the_lost_entries(api, monkeypatch):
    trial = api.trial(stage_close="calendar", stage_ends=[from_now(days=d) for d in (1, 2, 9)])
    monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(days=3))
    restored = ok(trial.post("restore", reason="A fire."))
    assert ok(trial.post("restore", reason="A fire.")) == restored
    lost = {"id": "1", "covariates": {"sex": "F"}, "arm": "zinc", "stage": 1}
    ok(trial.post("lost-entries", reason="Found.", participants=[lost], unchecked=True))
    assert ok(trial.post("resume"))["stage"] == 3
    assert trial.verifies()["on_trust"] == 1


def test_lost_entries_are_checked_all_at_once(api):
    trial = api.trial()
    [stored] = trial.fill(1, outcomes=1)
    ok(trial.post("restore", reason="A fire."))
    fine = {"covariates": {"sex": "F"}, "arm": "zinc", "stage": 2}
    people = [
        fine | {"id": stored["id"]},
        fine | {"id": "a", "arm": "iron"},
        fine | {"id": "b"},
        fine | {"id": "c", "stage": 1},
    ]
    outcomes = [
        {"participant": name, "value": 99, "stage": 1} for name in ("nobody", "b", stored["id"])
    ]
    invalid(
        trial.post("lost-entries", reason="x", participants=people, outcomes=outcomes, stage=1),
        *("participants[0].id", "participants[1].arm", "participants[3].stage", "stage"),
        *("outcomes[0].participant", "outcomes[1].stage", "outcomes[2].value"),
    )


def test_a_backup_overwrites_nothing(sqlite_api, tmp_path):
    (tmp_path / "kept").write_text("precious")
    run = lagwise("backup", tmp_path / "kept", database_url=sqlite_api.database_url)
    assert (run.returncode, (tmp_path / "kept").read_text()) == (2, "precious")


@pytest.mark.slow
def test_a_backup_names_pg_dump_before_it_looks_at_the_schema(tmp_path):
    url = f"postgresql:///lagwise?host={tmp_path}"
    run = lagwise("backup", tmp_path / "copy", database_url=url)
    assert run.returncode == 2
    assert "pg_dump" in run.stderr

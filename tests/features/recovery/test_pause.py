"""What happens between a restore and the resume leaves the true record able to come back."""

from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.features.recovery.lost import entries_of
from tests.support.api import Trial, invalid, ok, refused
from tests.support.kits import kit_trial
from tests.support.visits import WITH_VISITS, fill_with_visits

pytestmark = pytest.mark.slow

ADAPTING = {"factors": {"sex": ["F", "M"]}, "stages": [40, 20, 20]}


def restored_copy(trial, own_api, back_up):
    """Back the trial up now. Call the result later to restore it."""
    url = back_up(trial.api.database_url)
    return lambda: Trial(own_api(url), trial.id)


def what_it_planned(trial):
    interim = ok(trial.get("interims/1"))
    return interim["strata"], interim["effects"]


def test_nothing_draws_a_kit_until_recovery_has_ended(own_api, database_url, back_up):
    original = kit_trial(own_api(database_url), blinded=True)
    first = ok(original.enrol("A", site="north"), 201)
    restore = restored_copy(original, own_api, back_up)
    original.fill(6, site="north")
    people = original.every("participants")

    trial = restore()
    replacement = {"participant": "A", "kit": first["kit"], "reason": "Dropped."}
    for reply in (
        trial.post("kits/replacements", **replacement),
        trial.enrol("B", site="north"),
        trial.close(1),
        trial.post("interims?dry_run=true", stage=1),
    ):
        assert "from a backup" in refused(reply, 409, "trial-paused")["detail"]

    assert "recovery-not-ended" in str(ok(trial.post("complete?dry_run=true", reason="Enough.")))

    unknown = trial.post("unblindings", participant="P002", reason="SAE")
    assert "ask the pharmacy" in refused(unknown, 404, "participant-not-found")["detail"]
    # The pharmacist misses a lost entry's kit on the shelf.
    ok(trial.post("kits/damage", codes=[people[-1]["kit"]], reason="Not on the shelf."))

    lost = entries_of(people)
    for entry, person in zip(lost["participants"], people, strict=True):
        entry["kit"] = person["kit"]
    assert ok(trial.post("lost-entries", **lost))["participants"] == 6
    ok(trial.post("resume"))
    new_kit = ok(trial.post("kits/replacements", **replacement), 201)["kit"]
    assert new_kit not in [person["kit"] for person in people]
    trial.verifies()


def test_what_is_entered_in_the_pause_is_kept_and_leaves_the_lost_interim_as_it_was(
    own_api, database_url, back_up
):
    original = own_api(database_url).trial(ADAPTING)
    original.fill(32, outcomes=1)
    waiting = [person["id"] for person in original.fill(4, outcomes=0)]
    restore = restored_copy(original, own_api, back_up)
    ok(original.outcome(waiting[0], 6), 201)
    original.fill(14)
    lost = entries_of(original.every("participants"))

    trial = restore()
    # The first had come before, and is typed in again. The others are new.
    for participant, value in zip(waiting, (6, 30, -20, 45), strict=True):
        ok(trial.outcome(participant, value), 201)
    ok(trial.correct("outcome", "P001", value=-35))
    notices = ok(trial.post("lost-entries", **lost))["notices"]

    assert what_it_planned(trial) == what_it_planned(original)
    assert [trial.person(x)["outcome"]["stage"] for x in waiting] == [1, 2, 2, 2]
    assert trial.person("P001")["outcome"]["value"] == -35
    assert waiting[1] in notices[0] and waiting[0] not in notices[0] and "P001" in notices[1]
    assert ok(trial.post("lost-entries", **lost))["participants"] == 0
    ok(trial.post("resume"))
    trial.complete()
    assert trial.verifies()["on_trust"] == 0


def test_lost_readouts_and_harms_come_back_and_those_of_the_pause_wait(
    own_api, database_url, back_up
):
    original = own_api(database_url).trial(WITH_VISITS | {"stages": [44, 20]})
    fill_with_visits(original, 38, outcomes=0.9)
    waiting = [person["id"] for person in original.fill(2, outcomes=0)]
    restore = restored_copy(original, own_api, back_up)
    ok(original.outcome(waiting[0], 60, outcome="week_6"), 201)
    ok(original.outcome(waiting[0], 2, days=1, outcome="Falls"), 201)
    fill_with_visits(original, 6)
    lost = entries_of(original.every("participants"))

    trial = restore()
    # The first had come before, and is typed in again. The second is new.
    for participant, value in zip(waiting, (60, 99), strict=True):
        ok(trial.outcome(participant, value, outcome="week_6"), 201)
    ok(trial.correct("outcome", "P001", value=-35, outcome="week_6"))
    ok(trial.post("deviations", id="1", participant="P001", reason="Late."), 201)
    ok(trial.post("lost-entries", **lost))

    assert ok(original.get("interims/1"))["readouts"]["course"][1]["used"]
    assert what_it_planned(trial) == what_it_planned(original)
    assert [trial.person(x)["readouts"]["week_6"]["stage"] for x in waiting] == [1, 2]
    assert trial.person(waiting[0])["secondary"]["Falls"]["value"] == 2
    assert ok(trial.post("lost-entries", **lost))["outcomes"] == 0
    ok(trial.post("resume"))
    trial.complete()
    assert trial.verifies()["on_trust"] == 0


def test_a_lost_correction_that_is_entered_again_counts_where_it_first_did(
    own_api, new_database, back_up, kind
):
    original = own_api(new_database(kind)).trial(ADAPTING)
    original.fill(36, outcomes=1)
    restore = restored_copy(original, own_api, back_up)
    ok(original.correct("outcome", "P001", value=-35))
    original.fill(10)
    lost = entries_of(original.every("participants"))
    lost["corrections"] = [{"participant": "P001", "stage": 1}]

    trial = restore()
    invalid(trial.post("lost-entries", **lost), "corrections[0].participant")
    ok(trial.correct("outcome", "P001", value=-35))
    ok(trial.post("lost-entries", **lost))
    assert what_it_planned(trial) == what_it_planned(original)
    assert trial.verifies()["on_trust"] == 0


@pytest.mark.parametrize("kind", ["sqlite"])
def test_a_lost_interim_that_held_outcomes_back_is_run_at_its_own_time(
    own_api, database_url, back_up, monkeypatch
):
    def go_to(day):
        monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(days=day))

    outcome = {"type": "continuous", "counts_after_days": 30}
    original = own_api(database_url).trial(ADAPTING | {"outcome": outcome}, stage_close="manual")
    original.fill(24, outcomes=1)
    restore = restored_copy(original, own_api, back_up)
    go_to(40)
    original.fill(10, outcomes=1)
    closed_at = ok(original.close(1), 201)["closed_at"]
    original.fill(5)
    lost = entries_of(original.every("participants"))

    go_to(100)
    trial = restore()
    invalid(trial.post("lost-entries", **lost), "closings")
    ok(trial.post("lost-entries", **lost, closings=[{"stage": 1, "closed_at": closed_at}]))
    assert what_it_planned(trial) == what_it_planned(original)
    trial.verifies()

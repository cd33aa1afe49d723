"""Long work holds nobody up, and large results come in pieces."""

import json
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from app.common import paging
from app.features.transfers import import_history, trial_import
from app.features.trials import service
from app.storage.ledger import trail
from app.storage.ledger.ledger import Ledger
from tests.support.api import Api, Trial, ok, protocol

pytestmark = pytest.mark.slow

PEOPLE = range(600)


def import_trial(api, value=""):
    rows = (f"P{n},F,zinc,{1 + n // 200},{value},{value}" for n in PEOPLE)
    file = "\n".join(["participant,sex,arm,stage,value,delay", *rows])
    settings = protocol({"stages": [200] * 4})
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("old.csv", file)}}
    return Trial(api, ok(api.post("/v1/imports/trial", **form), 201)["trial"]["id"])


def meanwhile(monkeypatch, owner, name, action, times=1):
    """Does `action` in the middle of the service's own work. Gives the list of its results."""
    original, results = getattr(owner, name), []

    def interrupted(*arguments, **options):
        if len(results) < times:
            results.append(None)
            results[-1] = action(len(results))
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)
    return results


def test_others_carry_on_while_an_import_s_interims_are_run(api, monkeypatch):
    replies = meanwhile(monkeypatch, import_history, "backfill", lambda _: api.trial().enrol("A"))
    assert import_trial(api, 0).verifies()["interims"] == 2
    ok(*replies, 201)


@pytest.mark.parametrize("upload", ["a trial", "outcomes"])
def test_a_key_is_revoked_before_an_import_that_had_begun_is_stored(api, upload, monkeypatch):
    key = ok(api.post("/v1/keys", json={"name": "lost", "roles": ["monitor"]}), 201)
    trial, revoking, key_worked = import_trial(api), [], []
    owner, name = (trial_import, "copy_trial") if upload == "a trial" else (Ledger, "flush")
    original = getattr(owner, name)

    def store(*arguments):
        if not revoking:
            revoking.append(pool.submit(api.delete, f"/v1/keys/{key['id']}"))
            wait(revoking, timeout=3)
        original(*arguments)
        key_worked.append(Api(api.url, key["key"]).get("/v1/trials").is_success)

    with ThreadPoolExecutor() as pool, monkeypatch.context() as patch:
        patch.setattr(owner, name, store)
        if upload == "a trial":
            trial = import_trial(api, 0)
        else:
            ok(trial.upload("\n".join(["participant,value", *(f"P{n},1" for n in PEOPLE)])))
    assert key_worked == [False]
    assert trial.state()["outcomes"] == len(PEOPLE)
    trial.verifies()


@pytest.mark.parametrize("changes", [1, service._TRIES_WITHOUT_THE_LOCK])
def test_a_report_is_made_with_no_lock_held_and_misses_nothing(api, changes, monkeypatch):
    trial = api.trial()
    trial.fill(10, outcomes=0)
    replies = meanwhile(
        monkeypatch, service, "build_report", lambda n: trial.outcome(f"P{n:03}", n), changes
    )
    trial.complete()
    assert [ok(reply, 201)["late"] for reply in replies] == [False] * changes
    assert ok(trial.get("report"))["observed"] == changes
    assert trial.verifies()["report"]


def test_large_entries_and_interims_come_a_few_at_a_time(api, monkeypatch):
    trial = api.trial()
    trial.fill(45)
    whole = trial.every("interims"), trial.every("audit")
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", 1_000)
    monkeypatch.setattr(trail, "_LARGE_BYTES", 400)
    assert [len(ok(trial.get(route))["items"]) for route in ("interims", "audit")] == [1, 2]
    assert trial.every("interims") == whole[0]
    assert trial.every("audit")[: len(whole[1])] == whole[1]
    trial.verifies()

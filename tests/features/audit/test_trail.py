import hashlib
import json
from contextlib import closing
from dataclasses import asdict
from itertools import islice
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.common import clock
from app.common.caller import at_command_line
from app.storage.db.engine import Database
from app.storage.ledger.trail import latest_rows
from app.trial.trail.chain import Action, Event, entry_text, salts
from tests.support.api import invalid, ok, refused
from tests.support.eventful import eventful_trial
from tests.support.receivers import subscribe_unserved


def sha256(document):
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def hash_of(entry):
    return sha256({k: v for k, v in entry.items() if k not in ("hash", "withheld")})


@pytest.mark.slow
def test_every_change_is_on_one_chain_from_the_commitment_to_the_head(api):
    trial = eventful_trial(api, kits=True)
    ok(trial.post("amendments", id="1", reason="Slow outcomes.", follow_up_stages=1), 201)
    deviation = {"id": "D1", "participant": "P001", "reason": "No dose."}
    ok(trial.post("deviations", **deviation, excludes=True), 201)
    ok(trial.post("corrections/deviation", **deviation, excludes=False))
    ok(trial.post("screening", site="north", not_eligible=5, declined=3, other=0))
    ok(trial.post("pause", site="north"))
    ok(trial.post("resume", site="north"))
    ok(trial.post("stop", reason="Harm."))
    subscribe_unserved(trial)
    trial.complete()
    entries, state = trial.every("audit"), trial.state()
    actions = {action for action in get_args(Action) if not action.startswith("key-")}
    # These need a shortage and an outcome entered twice; the tests of kits and recovery have them.
    actions -= {"replacement-refused", "arrival-confirmed"}
    assert {entry["action"] for entry in entries} == actions
    hashes = [state["commitment"], *map(hash_of, entries)]
    assert [entry["previous"] for entry in entries] == hashes[:-1]
    assert state["audit"] == {"entries": len(entries), "head": hashes[-1]}
    assert all(entry["at"].endswith("Z") and entry["actor"]["name"] for entry in entries)
    bundle = ok(trial.get("bundle"))
    assert state["commitment"] == sha256({"design": bundle["design"], "seed": bundle["seed"]})


def test_a_blinded_reader_cannot_find_an_arm_by_trying_both(api):
    trial = api.trial(blinded=True)
    trial.fill(1, outcomes=0)
    whole, blinded = trial.every("audit")[1], trial.seen_by("monitor").every("audit")[1]
    assert blinded["withheld"] == ["arm", "probability", "random_number"]
    # Even a perfect guess of all that is withheld cannot be confirmed without the salt.
    assert hash_of(blinded | {"new": whole["new"]}) != blinded["hash"]
    assert hash_of(blinded | {"new": whole["new"], "salt": whole["salt"]}) == blinded["hash"]
    assert len(whole["salt"]) == 32


@pytest.mark.any_database
@pytest.mark.parametrize(
    ("role", "blinded", "route", "logged"),
    [
        *[
            ("statistician", False, route, True)
            for route in ("allocation", "interims", "interims/1", "interims/1/inputs", "audit")
        ],
        *[("statistician", False, route, True) for route in ("export.csv", "audit.csv")],
        *[
            ("pharmacist", True, r, True)
            for r in ("participants", "participants/P001", "export.xlsx")
        ],
        *[
            ("monitor", True, r, False)
            for r in ("participants", "audit", "export.csv", "verification")
        ],
        ("pharmacist", False, "participants/P001", False),
        ("statistician", True, "", False),
    ],
)
def test_a_read_goes_on_the_trail_if_it_shows_unblinded_data(api, role, blinded, route, logged):
    trial = api.trial(blinded=blinded)
    trial.fill(1)
    ok(trial.close(1), 201)
    before = trial.state()["audit"]["entries"]
    assert trial.seen_by(role).get(route).status_code == 200
    added = [(e["action"], e["actor"]["name"]) for e in trial.every("audit")[before:-1]]
    assert added == [("unblinded-read", f"a {role}")] * logged


def test_paging_ends_although_each_page_lengthens_the_trail(api):
    trial = api.trial()
    trial.fill(2, outcomes=0)
    assert [entry["number"] for entry in trial.every("audit", limit=1)] == [1, 2, 3, 4]
    invalid(trial.get("audit", cursor="x"), "cursor")


@pytest.mark.slow
def test_the_seed_is_shown_nowhere_before_the_bundle(api):
    trial = eventful_trial(api)
    refused(trial.get("bundle"), 409, "trial-not-complete")
    routes = ("", "audit", "audit.csv", "export.csv", "interims", "verification", "participants")
    shown = "".join(trial.get(route).text for route in routes)
    trial.complete()
    bundle = ok(trial.get("bundle"))
    assert not [seed for seed in (bundle["seed"], *bundle["later_seeds"]) if seed in shown]


@given(text=st.text(), number=st.floats(allow_nan=False, allow_infinity=False))
def test_an_entry_s_text_is_the_canonical_form_of_itself(text, number):
    event = Event("site-corrected", {"z": number, text: [None]}, None, text, text, text or None)
    written = entry_text(event, 7, "ab12", clock.now(), at_command_line(text), next(salts()))
    entry = json.loads(written)
    assert written == json.dumps(entry, sort_keys=True, separators=(",", ":"))
    assert entry.keys() == {*asdict(event), "number", "previous", "at", "actor", "salt"}
    assert (entry["old"], entry["reason"], entry["actor"]["name"]) == (event.old, text, text)
    assert len(set(islice(salts(), 100))) == 100


def test_the_trail_s_indexes_are_used(api, monkeypatch):
    """The migration and the queries must spell their expressions alike."""
    trial, plans = api.trial(), []
    trial.fill(1)
    with closing(Database(api.database_url)) as database, database.read() as connection:
        explain = "EXPLAIN QUERY PLAN" if database.is_sqlite else "EXPLAIN"

        def planned(query):
            text = query.compile(connection, compile_kwargs={"literal_binds": True})
            plans.append(str(connection.exec_driver_sql(f"{explain} {text}").all()))
            return []

        monkeypatch.setattr(connection, "execute", planned)
        latest_rows(connection, trial.id, action="kit-replaced", limit=5)
        latest_rows(connection, trial.id, participant="P001", limit=5)
    assert "entries_by_action" in plans[0] and "entries_by_participant" in plans[1]

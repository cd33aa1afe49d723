import json
import pickle
import secrets
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import cycle

import numpy as np
import pytest

from lagwise_client import Lagwise, LagwiseError, _connection, effects_table
from lagwise_client._replies import read_participant
from tests.support.api import DESIGN
from tests.support.flaky import LOSE_REPLY, PASS, flaky_proxy
from tests.support.proxy import proxy

WHY = {"reason": "A slip."}
FEMALE = {"sex": "F"}
FOLLOWED = DESIGN | {
    "factors": {},
    "baseline": {"site": {"type": "site"}, "value": {"type": "number"}},
    "outcome": DESIGN["outcome"] | {"readouts": {"week_6": {"due_after_days": 42}}},
    "secondary": {
        "falls": {"type": "count", "better": "lower", "safety": True},
        "arm": {"type": "ordinal", "levels": ["weak", "fair", "good"], "better": "higher"},
    },
    "stages": [24, 24],
}


def new_trial(lagwise, design=DESIGN, **settings):
    return lagwise.create_trial(f"t-{secrets.token_hex(5)}", design, **settings)


@pytest.mark.slow
def test_a_whole_trial_is_stored_once_though_every_first_reply_is_lost(connect, sqlite_api, waits):
    with flaky_proxy(sqlite_api.url, cycle([LOSE_REPLY, PASS])) as flaky:
        trial = new_trial(connect(flaky.url), FOLLOWED, sites=["Elm", "Oak"], stage_close="manual")
        direct = connect().trial(trial.id)
        first = trial.enrol("P0", site="Elm", covariates={"value": None})
        for number in range(1, 24):
            direct.enrol(f"P{number}", site="Oak", covariates={"value": number % 5})
        today = first.enrolled_at.date()
        assert trial.record("P0", 44, observed_at=today).observed_on == today
        assert trial.record("P0", 0, outcome="falls", date=today).days == 0
        assert trial.record("P0", 1, outcome="falls", days=30).value == 1
        assert trial.record("P0", "good", outcome="arm").outcome == "arm"
        batch = [{"participant": f"P{n}", "value": n, "days": None} for n in range(1, 23)]
        assert trial.record_batch(batch)["unchanged"] == 22

        assert trial.correct_outcome("P0", 4, **WHY).outcome.value == 4
        assert trial.retract_outcome("P1", **WHY).outcome is None
        assert trial.correct_baseline("P0", {"value": 3}, **WHY).corrected_covariates["value"] == 3
        assert trial.correct_site("P2", "Elm", **WHY).site == "Elm"
        assert trial.set_status("P1", "withdrawn", **WHY).status == "withdrawn"
        trial.record_deviation("P3", id="D1", excludes=True, **WHY)
        assert [deviation["id"] for deviation in trial.deviations()] == ["D1"]
        assert trial.pause(site="Elm").paused_sites == ["Elm"]
        assert trial.resume(site="Elm").paused_sites == []
        assert trial.pause(**WHY).status == "paused"
        assert trial.resume().status == "enrolling"

        assert trial.size_review(effect=3, power=0.9)["needed"] > 48
        assert trial.amend("A1", stages=[24, 30], dry_run=True, **WHY)["dry_run"]
        assert trial.amend("A1", stages=[24, 26], **WHY)["design"]["stages"] == [24, 26]
        assert "effects" not in trial.close_stage(1, dry_run=True)
        assert [trial.close_stage(1)] == [trial.interim(1)] == list(trial.interims())
        assert [person["id"] for person in trial.overdue(due_within=0)] == ["P23"]
        assert trial.report("closed", now=True)["now"]
        assert trial.stop(**WHY).status == "follow_up"
        assert trial.complete(dry_run=True)["dry_run"]
        assert trial.complete()["status"] == "complete"
        assert trial.export().decode("utf-8-sig").startswith("participant,")
    assert len(waits) == len(flaky.paths) / 2

    assert direct.verification(hashes=[direct.state().commitment])["filed_hashes"] == 1
    assert json.loads(direct.bundle())["head"]
    changes = [entry["action"] for entry in direct.audit() if entry["action"] != "unblinded-read"]
    repeated = {action: changes.count(action) for action in changes if changes.count(action) > 1}
    assert repeated.pop("participant-enrolled") == 24
    assert repeated.pop("outcome-recorded") == 26
    assert repeated == {}

    report = direct.report()
    effects = effects_table(report)
    assert sorted(effects["analysis"]) == ["per_protocol", "primary", "safety", "secondary"]
    assert effects["estimate"][0] == report["effects"][0]["estimate"]
    people = direct.participants_table().set_index("id")
    columns = ["arm", "value_baseline", "value", "falls", "falls_days", "arm_outcome"]
    assert list(people.loc["P0", columns]) == [first.arm, 3, 4, 1, 30, "good"]
    assert (people["value"].count(), people["week_6"].count()) == (22, 0)
    assert people["arm_outcome"].cat.codes.max() == 2


def test_a_refusal_says_what_is_wrong_and_where(lagwise):
    trial = new_trial(lagwise)
    with pytest.raises(LagwiseError) as raised:
        trial.enrol("A", covariates={"sex": "X"})
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.status, error.code) == (422, "invalid-input")
    assert [mistake["field"] for mistake in error.errors] == ["covariates.sex"]
    assert error.request_id
    assert error.detail in str(error)
    with pytest.raises(LagwiseError, match="practice-mismatch"):
        lagwise.trial(trial.id, practice=True).enrol("A", covariates=FEMALE)


def test_any_id_is_found_also_behind_a_prefix_and_on_later_pages(connect, sqlite_api, monkeypatch):
    monkeypatch.setattr(_connection, "PAGE_SIZE", 2)
    ids = ["01/003", "a/../b", "a?b#c", "50%2F", "Zoë 1"]
    with proxy(sqlite_api.url, "/lagwise", strips=True) as url:
        trial = new_trial(connect(f"{url}/"))
        for name in ids:
            trial.enrol(name, covariates=FEMALE)
        assert [trial.participant(name).id for name in ids] == ids
        assert [person.id for person in trial.participants()] == ids
    with pytest.raises(ValueError, match="empty"):
        trial.participant("")
    with pytest.raises(LagwiseError):
        connect().trial(trial.id).participant("..")


def test_polling_gives_each_change_after_the_stored_cursor(lagwise, monkeypatch):
    monkeypatch.setattr(_connection, "PAGE_SIZE", 2)
    trial = new_trial(lagwise, sites=["Elm", "Oak"])
    for name, site in zip("ABCD", ["Elm", "Elm", "Oak", "Elm"], strict=True):
        last = trial.enrol(name, site=site, covariates=FEMALE)
    assert [person.id for person in trial.participants(since=last.enrolled_at)] == ["D"]
    everyone = trial.poll_participants(site="Elm")
    trail = trial.poll_audit()
    assert [person.id for person in everyone.items] == ["A", "B", "D"]

    trial.record("B", 7)
    trial.correct_site("A", "Oak", **WHY)
    news = trial.poll_participants(everyone.cursor, site="Elm")
    assert [(person.id, person.outcome.value) for person in news.items] == [("B", 7)]
    assert news.moved_away == ["A"]
    assert trial.poll_participants(news.cursor, site="Elm").items == []
    entries = trail.items + trial.poll_audit(trail.cursor).items
    assert [entry["number"] for entry in entries] == list(range(1, len(entries) + 1))
    assert "site-corrected" in [entry["action"] for entry in entries]


def test_the_trail_names_the_person_for_whom_the_key_acted(connect):
    trial = new_trial(connect(on_behalf_of="Desk 1"))
    trial.on_behalf_of("Nurse Zoë 李").enrol("A", covariates=FEMALE)
    trial.record("A", 1)
    named = [entry["actor"]["on_behalf_of"] for entry in list(trial.audit())[:3]]
    assert named == ["Desk 1", "Nurse Zoë 李", "Desk 1"]
    with pytest.raises(ValueError, match="one line"):
        trial.on_behalf_of("A\nB")


def test_the_numbers_of_other_libraries_are_sent_and_a_nan_is_not(lagwise):
    trial = new_trial(lagwise)
    for name, value in {"A": np.int64(2), "B": np.float32(2), "C": Decimal(2)}.items():
        trial.enrol(name, covariates=FEMALE)
        assert trial.record(name, value).value == 2
    with pytest.raises(ValueError, match="Nothing was sent"):
        trial.record("A", float("nan"))
    with pytest.raises(LagwiseError, match="observed_at"):
        trial.record("A", 2, observed_at=datetime.now(UTC).replace(tzinfo=None))


def test_a_table_has_no_column_for_what_the_key_may_not_see(connect, sqlite_api):
    trial = new_trial(connect())
    assert len(trial.participants_table()) == 0
    trial.enrol("007", covariates=FEMALE)
    table = (
        connect(key=sqlite_api.with_roles("pharmacist").key).trial(trial.id).participants_table()
    )
    assert list(table.loc[0, ["id", "sex"]]) == ["007", "F"]
    assert "value" not in table


def test_fields_of_a_later_release_are_kept_but_not_read(lagwise):
    trial = new_trial(lagwise)
    trial.enrol("A", covariates=FEMALE)
    trial.record("A", 1, observed_at=date.today())  # noqa: DTZ011
    raw = trial.participant("A").raw
    later = read_participant(raw | {"new": 1, "outcome": raw["outcome"] | {"new": 2}})
    assert (later.outcome.value, later.outcome.raw["new"]) == (1, 2)


def test_any_other_route_can_be_called(lagwise):
    trial = new_trial(lagwise)
    trial.enrol("A", covariates=FEMALE)
    path = f"/v1/trials/{trial.id}"
    file = ("outcomes.csv", b"participant,value\nA,3\n")
    upload = f"{path}/imports/outcomes?dry_run=true"
    assert lagwise.request("post", upload, file=file, query={"practice": False})["dry_run"]
    assert lagwise.request("GET", f"{path}/audit.csv").decode("utf-8-sig").startswith("number,")
    assert list(lagwise.items(f"{path}/amendments")) == []
    with pytest.raises(ValueError, match="slash"):
        lagwise.request("GET", "v1/trials")


def test_the_key_is_in_no_repr_and_no_error(connect, sqlite_api):
    lagwise = connect()
    shown = [lagwise, lagwise.trial("a"), lagwise.simulation("a")]
    words = [repr(each) + repr(vars(each)) for each in shown]
    for url, key in [
        (sqlite_api.key, sqlite_api.url),
        (sqlite_api.url.replace("//", f"//me:{sqlite_api.key}@"), "a"),
        (sqlite_api.url, f"{sqlite_api.key}\nand more"),
        (sqlite_api.url, None),
    ]:
        with pytest.raises(ValueError, match=r"url|key") as raised:
            Lagwise(url, key)
        words.append(repr(raised.value))
    assert sqlite_api.key not in "".join(words)


@pytest.mark.parametrize("ending", ["/v1", "/v1/"])
def test_a_url_that_ends_in_v1_is_refused_with_the_right_one(ending):
    with pytest.raises(ValueError, match=r"Give http://127.0.0.1/lagwise\.$"):
        Lagwise(f"http://127.0.0.1/lagwise{ending}", "key")

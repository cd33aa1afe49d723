from contextlib import closing
from datetime import timedelta

import pytest

from app.common import clock
from app.common.caller import SERVICE
from app.common.errors import DatabaseRejected, NoKit, PracticeMismatch
from app.features.participants import service
from app.features.participants.schemas import Assignment, EnrolmentRequest
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from tests.support.api import Trial, from_now, ok
from tests.support.kits import kit_list, kit_trial

FORBID = {
    "sqlite": [
        "CREATE TRIGGER no_p25 BEFORE INSERT ON participants WHEN NEW.id = 'P25' "
        "BEGIN SELECT RAISE(ABORT, 'not this one'); END"
    ],
    "postgresql": ["ALTER TABLE participants ADD CHECK (id <> 'P25')"],
}


@pytest.mark.parametrize("cause", ["the database", "the code"])
def test_one_enrolment_that_fails_fails_alone(own_api, database_url, kind, cause, monkeypatch):
    trial: Trial = own_api(database_url).trial({"allocation": {"assignment": "dbcd"}})
    with closing(Database(database_url)) as database:
        if cause == "the database":
            with database.write() as connection:
                connection.exec_driver_sql(*FORBID[kind])
        else:
            shown = Assignment.of
            monkeypatch.setattr(
                Assignment, "of", lambda v, p: shown(v, p) if p.id != "P25" else 1 / 0
            )
        context = RequestContext(database, SERVICE).trial(trial.id)
        requests = [
            (context.expecting(n == 0), EnrolmentRequest(id=f"P{n}", covariates={"sex": "F"}))
            for n in range(50)
        ]
        answers = service.enrol_each(requests)

    failed = {n: type(answer) for n, answer in enumerate(answers) if isinstance(answer, Exception)}
    fault = DatabaseRejected if cause == "the database" else ZeroDivisionError
    assert failed == {0: PracticeMismatch, 25: fault}
    told = [(answer[0].id, answer[0].arm) for answer in answers if isinstance(answer, tuple)]
    assert told == [(person["id"], person["arm"]) for person in trial.every("participants")]
    assert trial.verifies()["assignments"] == 48


def test_those_who_share_a_commit_draw_kits_from_what_each_site_has_left(
    own_api, database_url, monkeypatch
):
    trial = kit_trial(own_api(database_url), 12)
    ok(trial.post("kits", kits=kit_list(5, "south", first=100)), 201)
    ok(trial.post("kits", kits=kit_list(3, first=200, expires_on=from_now(days=1)[:10])), 201)
    ok(trial.post("kits", kits=kit_list(2, first=300)), 201)
    # Those that have expired by then stand among the usable ones.
    later = clock.now() + timedelta(3)
    monkeypatch.setattr(clock, "now", lambda: later)
    sites = ["north", "south"] * 30
    with closing(Database(database_url)) as database:
        context = RequestContext(database, SERVICE).trial(trial.id)
        answers = service.enrol_each(
            [
                (context, EnrolmentRequest(id=f"P{n}", covariates={"sex": "F"}, site=site))
                for n, site in enumerate(sites)
            ]
        )
    assert {type(answer) for answer in answers} == {tuple, NoKit}
    # A fault would have been got round by enrolling each alone.
    assert len({person["enrolled_at"] for person in trial.every("participants")}) == 1
    for site in ok(trial.get("stock"))["sites"]:
        assert min(arm["usable"] for arm in site["arms"].values()) == 0
    assert not any(kit["participant"] and kit["expires_on"] for kit in trial.every("kits"))
    # The replay counts for itself, so a wrong count would have drawn another kit.
    assert trial.verifies()["assignments"] >= 17

from contextlib import closing
from datetime import timedelta

import pytest

from app.common import clock
from app.common.caller import SERVICE
from app.common.errors import DatabaseRejected, NoKit, ParticipantExists, PracticeMismatch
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


def enrol_in_one_commit(database_url, trial, people):
    """Give the answers for these (id, covariates) pairs."""
    with closing(Database(database_url)) as database:
        context = RequestContext(database, SERVICE).trial(trial.id)
        requests = [
            (context, EnrolmentRequest(id=name, covariates=covariates))
            for name, covariates in people
        ]
        # `enrol_each` would hide a fault, by enrolling each alone after it.
        return service._enrol_together(requests)


def test_those_who_share_a_commit_are_checked_against_the_enrolled_and_each_other(
    own_api, database_url
):
    trial = own_api(database_url).trial()
    ok(trial.enrol("S-1"), 201)
    ok(trial.enrol("S\u20132"), 201)
    steps = [
        ("s-1", "F", (1, "retry")),
        ("S\u20131", "F", "refused"),
        ("S-2", "F", "refused"),
        ("S\u22122", "F", "refused"),
        ("N-1", "F", (3, "new")),
        ("n-1", "F", (3, "retry")),
        ("N-1", "M", "refused"),
        ("N\u20131", "F", "refused"),
        ("N\u20132", "F", (4, "new")),
        ("N-2", "F", "refused"),
        ("N\u22122", "F", "refused"),
        ("N\u20132", "F", (4, "retry")),
        ("N-3", "F", (5, "new")),
    ]
    answers = enrol_in_one_commit(
        database_url, trial, [(name, {"sex": sex}) for name, sex, _ in steps]
    )

    found = []
    for answer in answers:
        if isinstance(answer, ParticipantExists):
            found.append("refused")
        else:
            assignment, is_new = answer
            found.append((assignment.sequence, "new" if is_new else "retry"))
    assert found == [expected for _, _, expected in steps]
    assert trial.verifies()["assignments"] == 5


def test_a_stage_that_closes_within_a_shared_commit_counts_everyone_before_it(
    own_api, database_url
):
    wards = [f"ward {number}" for number in range(35)]
    factors = {"sex": ["F", "M"], "ward": wards}
    trial = own_api(database_url).trial({"factors": factors})
    people = [(f"P{n}", {"sex": "FM"[n % 2], "ward": wards[n % 35]}) for n in range(50)]
    answers = enrol_in_one_commit(database_url, trial, people)

    assert [assignment.stage for assignment, _ in answers] == [1] * 20 + [2] * 20 + [3] * 10
    # The replay works out each interim again, from those who were enrolled by then.
    assert trial.verifies()["assignments"] == 50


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

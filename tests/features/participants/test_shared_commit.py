from contextlib import closing

import pytest

from app.common.errors import DatabaseRejected, PracticeMismatch
from app.common.policy import SERVICE
from app.features.participants import service
from app.features.participants.schemas import Assignment, EnrolmentRequest
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from tests.support.api import Trial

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

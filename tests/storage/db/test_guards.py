"""What the databases themselves refuse, and what verification finds when they cannot."""

import re
from contextlib import closing

import pytest
from sqlalchemy import text

from app.common.caller import SERVICE
from app.common.errors import DatabaseRejected
from app.stats.design.choices import METHOD_VERSIONS
from app.storage.db.engine import Database
from app.storage.db.faults import database_message
from app.storage.db.migrate import migrate
from app.storage.ledger.creation import create_trial
from app.trial.changes.enrolment import ParticipantEnrolled
from app.trial.changes.outcomes import OutcomeRecorded
from app.trial.person import Person
from app.trial.protocol import Protocol
from tests.support.api import ok, protocol, refused

COPY = """INSERT INTO participants (trial, sequence, follows, key, id, stage, stratum, arm,
    probability, random_number, origin, enrolled_at, status, unblinded, has_outcome)
    SELECT trial, {}, id, stage, stratum, {}, probability, random_number, origin, enrolled_at,
    status, unblinded, false FROM participants WHERE trial = :trial AND sequence = 1"""
ADD_VALUE = """INSERT INTO measurements (trial, sequence, outcome, version, superseded, value,
    delay, late, recorded_at) SELECT trial, {}, value + 1, delay, late, recorded_at
    FROM measurements WHERE trial = :trial AND sequence = 1"""


@pytest.fixture
def trial(api):
    trial = api.trial({"allocation": {"assignment": "dbcd"}})
    trial.fill(2, outcomes=1)
    ok(trial.close(1), 201)
    return trial


def execute(trial, statement):
    with closing(Database(trial.api.database_url)) as database, database.write() as connection:
        connection.execute(text(statement), {"trial": trial.id})


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("UPDATE trail SET content = '{}' WHERE chain = :trial", "never be changed"),
        ("DELETE FROM trail WHERE chain = :trial", "never be changed"),
        ("UPDATE interims SET result = '{}' WHERE trial = :trial", "never be changed"),
        ("DELETE FROM interims WHERE trial = :trial", "never be changed"),
        ("UPDATE participants SET arm = 1 - arm WHERE trial = :trial", "never be changed"),
        ("UPDATE participants SET id = 'x' WHERE trial = :trial", "never be changed"),
        ("DELETE FROM participants WHERE trial = :trial", "never be changed"),
        ("UPDATE trials SET protocol = '{}' WHERE key = :trial", "never be changed"),
        ("UPDATE trials SET seeds = 'ab' WHERE key = :trial", "never be changed"),
        ("UPDATE access_keys SET description = '{}'", "never be changed"),
        ("DELETE FROM access_keys", "never be changed"),
        (COPY.format("3, 2, key", "arm"), "unique|never be changed"),
        (COPY.format("2, 1, 'new'", "arm"), "unique|never be changed"),
        (COPY.format("4, 3, 'new'", "arm"), "foreign key"),
        (COPY.format("4, 2, 'new'", "arm"), "follows_the_last"),
        (COPY.format("3, 2, 'new'", "1 - arm"), "arm_follows_draw"),
        (COPY.format("3, 2, 'new'", "8"), "is_an_arm|arm_follows_draw|chances_are_kept"),
        (COPY.format("3, 2, 'new'", "2"), "arm_follows_draw|chances_are_kept"),
        ("UPDATE participants SET baseline = '1' WHERE trial = :trial", "never be changed"),
        ("UPDATE participants SET chances = '1' WHERE trial = :trial", "never be changed"),
        ("UPDATE measurements SET value = 0 WHERE trial = :trial", "never be changed"),
        ("DELETE FROM measurements WHERE trial = :trial", "never be changed"),
        (ADD_VALUE.format("sequence, outcome, 2, NULL"), "unique|never be changed"),
        ("DELETE FROM rule_memory WHERE trial = :trial", "never be changed"),
        ("DELETE FROM allocations WHERE trial = :trial", "never be changed"),
    ],
)
def test_the_database_refuses_to_rewrite_history(trial, statement, words):
    with pytest.raises(DatabaseRejected) as refusal:
        execute(trial, statement)
    assert re.search(words, database_message(refusal.value).lower())
    trial.verifies()


def test_each_database_s_own_way_round_a_trigger_is_closed(trial, kind):
    statement = {
        "sqlite": "INSERT OR REPLACE INTO trail SELECT * FROM trail WHERE chain = :trial",
        "postgresql": "TRUNCATE trail",
    }
    with pytest.raises(DatabaseRejected) as refusal:
        execute(trial, statement[kind])
    assert "never be changed" in database_message(refusal.value)


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("UPDATE measurements SET superseded = 'retracted' WHERE trial = :trial", "superseded"),
        (ADD_VALUE.format("1, outcome, 2, 'corrected'"), "Participant 'P001': the stored value"),
        (ADD_VALUE.format("3, outcome, 1, NULL"), "value is of nobody"),
        ("UPDATE measurements SET delay = 9 WHERE trial = :trial", "'P001': the stored delay"),
        ("UPDATE participants SET has_outcome = false WHERE trial = :trial", "those awaited"),
        ("UPDATE allocations SET probability = 0.9 WHERE trial = :trial", "probability"),
        ("UPDATE rule_memory SET numbers = '9,9' WHERE trial = :trial", "rule remembers"),
        ("UPDATE trials SET paused = true WHERE key = :trial", "paused"),
        ("UPDATE trials SET seeds = seeds || ' ab' WHERE key = :trial", "seed"),
        (COPY.format("3, 2, 'forged'", "arm"), "not on the trail"),
    ],
)
def test_verification_finds_a_table_changed_behind_the_trail(trial, statement, named):
    execute(trial, statement)
    verification = ok(trial.seen_by("monitor").get("verification"))
    assert not verification["holds"]
    assert named in verification["difference"]


def test_a_trial_on_another_version_of_the_method_is_not_carried_on(trial, monkeypatch):
    monkeypatch.delitem(METHOD_VERSIONS, "guarded")
    refused(trial.enrol("new"), 409, "unknown-method-version")
    assert trial.state()["method_version"] == 1


@pytest.mark.slow
def test_postgresql_reads_few_rows_for_each_enrolment_while_its_statistics_lag(new_database):
    with closing(Database(new_database("postgresql"))) as database:
        migrate(database)
        with database.write() as connection:
            connection.exec_driver_sql("ANALYZE")
            ledger = create_trial(
                connection, SERVICE, Protocol.checked(protocol({"stages": [400]}))
            )
            for number in range(1, 301):
                assert ledger.people.find(str(number)) is None
                person = Person(
                    number, str(number), None, 1, 0, 0, None, None, "imported", ledger.now
                )
                ledger.apply(ParticipantEnrolled(person))
                ledger.apply(OutcomeRecorded(ledger.people.find(str(number)), 1.0))
            rows_read = connection.exec_driver_sql(
                "SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables "
                "WHERE relname IN ('participants', 'measurements')"
            ).scalar()
            ledger.flush()
    assert 300 <= rows_read < 300 * 5

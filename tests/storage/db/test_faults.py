"""Only a fault that may pass tells the caller to send the request again."""

import json
from contextlib import ExitStack, closing

import pytest

from app.common import examples
from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.storage.db import engine
from app.storage.db.engine import Database
from app.storage.db.faults import fault_for_log
from tests.support.api import Api, ok, refused
from tests.support.database import run_sql
from tests.support.process import Server, eventually, lagwise


def raising(condition):
    return f"DO $$ BEGIN RAISE {condition} USING MESSAGE = 'secret'; END $$"


def forbid(database_url, event, when="true"):
    """Add a trigger whose message quotes a trial's data."""
    if database_url.startswith("sqlite"):
        action = "BEGIN SELECT RAISE(ABORT, 'not secret-1'); END"
    else:
        action = "EXECUTE FUNCTION forbid()"
        body = "$$ BEGIN RAISE 'not secret-1'; END $$"
        run_sql(
            database_url, f"CREATE FUNCTION forbid() RETURNS trigger LANGUAGE plpgsql AS {body}"
        )
    run_sql(
        database_url, f"CREATE TRIGGER forbid BEFORE {event} FOR EACH ROW WHEN ({when}) {action}"
    )


@pytest.mark.parametrize(
    ("kind", "statement", "refusal"),
    [
        ("postgresql", "SELECT pg_terminate_backend(pg_backend_pid())", DatabaseUnavailable),
        ("postgresql", "SET statement_timeout = 1; SELECT pg_sleep(9)", DatabaseUnavailable),
        ("postgresql", "SET TRANSACTION READ ONLY; CREATE TABLE t (n int)", DatabaseUnavailable),
        ("postgresql", raising("deadlock_detected"), DatabaseUnavailable),
        ("postgresql", raising("serialization_failure"), DatabaseUnavailable),
        ("postgresql", raising("out_of_memory"), DatabaseUnavailable),
        ("postgresql", raising("check_violation"), DatabaseRejected),
        ("postgresql", raising("insufficient_privilege"), DatabaseRejected),
        ("postgresql", raising("program_limit_exceeded"), DatabaseRejected),
        ("postgresql", "SELECT 'secret'::int", DatabaseRejected),
        ("postgresql", "SELECT * FROM missing", DatabaseRejected),
        ("sqlite", "PRAGMA query_only = 1; CREATE TABLE t (n int)", DatabaseUnavailable),
        ("sqlite", "PRAGMA max_page_count = 1; CREATE TABLE t (n int)", DatabaseUnavailable),
        ("sqlite", "CREATE TABLE t (n CHECK (n)); INSERT INTO t VALUES (0)", DatabaseRejected),
        ("sqlite", "SELECT 'secret' || CAST(x'ff' AS text)", DatabaseRejected),
        ("sqlite", "SELECT * FROM missing", DatabaseRejected),
    ],
)
def test_a_fault_is_passing_or_lasting_and_quotes_no_data(database_url, statement, refusal):
    with (
        closing(Database(database_url)) as database,
        pytest.raises(refusal) as raised,
        database.write() as connection,
    ):
        for step in [statement] if "$$" in statement else statement.split(";"):
            if (result := connection.exec_driver_sql(step)).returns_rows:
                result.all()
    assert "secret" not in fault_for_log(raised.value)


@pytest.mark.slow
def test_waiting_too_long_for_a_lock_or_a_connection_is_passing(database_url, monkeypatch):
    monkeypatch.setattr(engine, "_WAIT_SECONDS", 1)
    with closing(Database(database_url)) as one, closing(Database(database_url)) as other:
        with (
            one.write_exclusively("a"),
            pytest.raises(DatabaseUnavailable),
            other.write_exclusively("a"),
        ):
            pass
        with pytest.raises(DatabaseUnavailable), ExitStack() as held:
            for _ in range(21):
                held.enter_context(one.read())


@pytest.mark.slow
def test_a_lasting_fault_is_a_500_of_its_own_with_a_clean_log_line(database_url):
    with Server(database_url) as server:
        trial = Api(server.url).trial()
        forbid(database_url, "INSERT ON participants", "NEW.id = 'secret-1'")
        reply = trial.enrol("secret-1")
        problem = refused(reply, 500, "database-rejected")
        assert "retry-after" not in reply.headers
        assert ok(trial.enrol("another"), 201)["sequence"] == 1
    [line] = (line for line in server.output.splitlines() if problem["request_id"] in line)
    assert json.loads(line)["fault"].endswith(("P0001", "SQLITE_CONSTRAINT_TRIGGER"))
    assert "secret" not in server.output + reply.text


def test_a_command_gives_the_database_s_words(database_url):
    lagwise("migrate", database_url=database_url)
    forbid(database_url, "INSERT ON access_keys")
    run = lagwise("keys", "create", "Me", "--role", "admin", database_url=database_url)
    assert run.returncode == 2
    assert run.stderr.startswith("Error: The database rejected this command")
    assert "not secret-1" in run.stderr


@pytest.mark.slow
def test_a_job_whose_results_are_rejected_fails_at_once(own_api, database_url):
    api = own_api(database_url)
    forbid(database_url, "UPDATE ON simulations", "NEW.status = 'done'")
    request = {"designs": {"a": examples.DESIGN}, "scenarios": {"b": examples.SCENARIO}}
    ok(api.post("/v1/simulations", json=request | {"id": "job", "replicates": 100, "seed": 1}), 202)
    assert "rejected" in eventually(lambda: ok(api.get("/v1/simulations/job"))["error"])


def test_a_lasting_fault_leaves_the_service_not_ready(own_api, database_url):
    api = own_api(database_url)
    run_sql(database_url, "ALTER TABLE alembic_version RENAME version_num TO other")
    refused(api.get("/readyz"), 503, "database-unavailable")

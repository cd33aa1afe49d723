"""PostgreSQL as hosts set it up: with defaults of their own, and behind a pooler."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from app.storage.db.engine import Database
from tests.support.api import ok
from tests.support.pgbouncer import pgbouncer
from tests.support.process import lagwise

HOSTILE = {
    "extra_float_digits": "0",
    "DateStyle": "SQL, DMY",
    "TimeZone": "Asia/Kathmandu",
    "client_encoding": "LATIN1",
    "standard_conforming_strings": "off",
    "array_nulls": "off",
    "bytea_output": "escape",
    "default_transaction_isolation": "serializable",
    "synchronous_commit": "off",
    "statement_timeout": "500ms",
    "lock_timeout": "1ms",
    "idle_in_transaction_session_timeout": "1ms",
}
RELIED_ON = {
    "extra_float_digits": "3",
    "DateStyle": "ISO, YMD",
    "TimeZone": "UTC",
    "client_encoding": "UTF8",
    "standard_conforming_strings": "on",
    "synchronous_commit": "on",
    "statement_timeout": "0",
    "lock_timeout": "30s",
    "idle_session_timeout": "0",
}


@pytest.fixture(params=["direct", "session", "transaction"])
def hostile_url(request, postgres):
    url = postgres().new_database()
    postgres().set_defaults(url, **HOSTILE, idle_session_timeout="1h")
    with ExitStack() as stack:
        direct = request.param == "direct"
        yield url if direct else stack.enter_context(pgbouncer(url, request.param))


@pytest.mark.slow
def test_a_trial_runs_and_verifies_whatever_the_defaults_and_the_pooler(hostile_url, own_api):
    trial = own_api(hostile_url).trial({"stages": [30, 30, 30]})
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(trial.enrol, [f"Ω\\{number}" for number in range(70)]))
    assert {reply.status_code for reply in replies} == {201}
    outcome = {"value": 71.3 / 1.74**2, "observed_at": ok(replies[-1], 201)["enrolled_at"]}
    first = ok(trial.outcome("Ω\\69", **outcome), 201)
    assert ok(trial.outcome("Ω\\69", **outcome)) == first
    ok(trial.upload("participant,value\nΩ\\1,0.30000000000000004\nΩ\\2,7\n".encode()))
    trial.complete()
    assert trial.verifies()["assignments"] == 70


def test_every_way_in_has_the_settings(hostile_url):
    with closing(Database(hostile_url)) as database:
        for way_in in (database.read, database.write, database.single_query):
            with way_in() as connection:
                shown = {n: connection.exec_driver_sql(f"SHOW {n}").scalar() for n in RELIED_ON}
                isolation = connection.exec_driver_sql("SHOW transaction_isolation").scalar()
            assert shown == RELIED_ON
            assert isolation != "serializable"


@pytest.mark.slow
def test_nothing_is_left_in_a_session_that_a_pooler_lends_to_others(new_database, own_api):
    with pgbouncer(new_database("postgresql"), "transaction") as url:
        own_api(url).trial().fill(8)
        with psycopg.connect(url) as other:
            left = "SELECT current_setting('enable_seqscan'), count(*) FROM pg_prepared_statements"
            assert other.execute(left).fetchone() == ("on", 0)


def test_a_pooler_in_statement_mode_is_refused_at_the_start(new_database):
    with pgbouncer(new_database("postgresql"), "statement") as url:
        run = lagwise("serve", "--port", 0, database_url=url)
    assert (run.returncode, "not allowed in statement pooling mode" in run.stderr) == (2, True)

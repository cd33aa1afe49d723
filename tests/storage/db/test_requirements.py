"""A database on which enrolments would fail is refused at the start."""

import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from app.common.errors import CannotStart
from app.common.settings import Settings
from app.startup import prepare
from tests.support.api import Trial, ok, refused
from tests.support.database import run_sql
from tests.support.postgres import Postgres, free_port
from tests.support.process import eventually, lagwise


def start(url):
    return list(prepare(Settings(database_url=url)))


def refusal_to_serve(url):
    run = lagwise("serve", "--port", 0, database_url=url)
    assert run.returncode == 2
    return run.stderr


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1252", "EUC_JP"])
def test_an_encoding_that_lacks_letters_is_refused(postgres, encoding):
    with pytest.raises(CannotStart, match=f"encoding is {encoding}.*pg_dump"):
        start(postgres().new_database(encoding))


def test_sql_ascii_holds_any_name(postgres, own_api):
    trial = own_api(postgres().new_database("SQL_ASCII")).trial()
    ok(trial.enrol("Ω-中"), 201)
    assert trial.person("ω-中")["id"] == "Ω-中"
    trial.verifies()


@pytest.mark.slow
def test_a_latin1_trial_carries_on_by_the_way_that_the_message_gives(
    postgres, own_api, monkeypatch
):
    old, new, programs = (
        postgres().new_database("LATIN1"),
        postgres().new_database(),
        postgres().binaries,
    )
    with monkeypatch.context() as unchecked:
        unchecked.setattr("app.storage.db.migrate.require_unicode", lambda _: None)
        trial = own_api(old).trial()
    ok(trial.enrol("Zoë"), 201)
    assert "pg_dump OLD_URL | psql NEW_URL" in refusal_to_serve(old)
    dump = subprocess.check_output([programs / "pg_dump", old])
    subprocess.check_output([programs / "psql", new], input=dump)
    moved = Trial(own_api(new), trial.id)
    assert (moved.enrol("Zoë").status_code, moved.enrol("Ω").status_code) == (200, 201)
    moved.verifies()


@pytest.mark.slow
def test_a_user_who_may_not_write_is_refused(new_database):
    url, user = new_database("postgresql"), f"reader_{free_port()}"
    start(url)
    run_sql(url, f"CREATE USER {user}", f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {user}")
    as_user = url.replace("lagwise@", f"{user}@")
    assert "permission denied for table" in refusal_to_serve(as_user)
    run_sql(url, f"GRANT INSERT ON ALL TABLES IN SCHEMA public TO {user}")
    assert "permission denied for table trials" in refusal_to_serve(as_user)
    tables = "trials, allocations, rule_memory, participants, measurements, screening"
    run_sql(url, f"GRANT UPDATE ON {tables} TO {user}")
    start(as_user)


def test_a_read_only_sqlite_file_is_refused(new_database):
    url = new_database("sqlite")
    start(url)
    # Root may write to any file, but SQLite will not if its header names a later format.
    with Path(url.removeprefix("sqlite:///")).open("r+b") as file:
        file.seek(18)
        file.write(b"\3")
    assert "readonly database" in refusal_to_serve(url)


def test_a_read_only_database_is_refused(postgres):
    url = postgres().new_database()
    start(url)
    postgres().set_defaults(url, default_transaction_read_only="on")
    with pytest.raises(CannotStart, match="read-only"):
        start(url)


@pytest.mark.slow
def test_a_standby_is_not_ready_and_says_to_retry_until_it_is_promoted(postgres, own_api):
    with closing(Postgres(postgres().binaries)) as server:
        url = server.new_database()
        trial = own_api(url).trial()
        server.become_standby()
        assert "standby" in refusal_to_serve(url)
        eventually(lambda: trial.get().is_success)
        refused(trial.api.get("/readyz"), 503, "database-unavailable")
        refused(trial.enrol("1"), 503, "database-unavailable")
        server.execute("SELECT pg_promote()")
        ok(trial.enrol("1"), 201)
        ok(trial.api.get("/readyz"))

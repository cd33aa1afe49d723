import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect

from app.common.errors import CannotStart, DatabaseUnavailable
from app.storage.db import handover
from app.storage.db.engine import Database
from app.storage.db.migrate import latest_revision, migrate, require_current_schema
from app.storage.db.tables import metadata
from tests.frozen import dumps
from tests.frozen.release import HERE, Release
from tests.support.api import ok, refused
from tests.support.process import lagwise


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


@pytest.mark.filterwarnings("ignore:Skipped unsupported reflection of expression-based")
def test_the_migrations_give_the_tables_that_the_queries_expect(database):
    with pytest.raises(CannotStart, match="lagwise migrate"):
        require_current_schema(database)
    assert migrate(database) == (None, latest_revision())
    assert migrate(database) == (latest_revision(), latest_revision())
    with database.read() as connection:
        # The trail's indexes are on expressions, which differ between the databases.
        options = {"include_name": lambda name, *_: not str(name).startswith("entries_by_")}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, metadata) == []


def test_of_several_that_migrate_at_once_only_one_does(database_url):
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda _: lagwise("migrate", database_url=database_url), range(3)))
    assert [run.returncode for run in runs] == [0, 0, 0]
    assert sorted("is now at" in run.stdout for run in runs) == [False, False, True]


def test_a_database_from_a_newer_release_is_refused(own_api, database_url, database):
    api = own_api(database_url)
    ok(api.get("/readyz"))
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    refused(api.get("/readyz"), 503, "database-unavailable")
    ok(api.get("/healthz"))
    run = lagwise("serve", "--port", 0, database_url=database_url)
    assert run.returncode == 2
    assert "newer release" in run.stderr
    assert "Traceback" not in run.stderr


def test_a_block_that_raises_leaves_nothing_behind(database):
    migrate(database)
    with pytest.raises(ZeroDivisionError), database.write() as connection:
        connection.exec_driver_sql("INSERT INTO access_keys VALUES ('a', 'b', 'c', NULL, NULL)")
        raise ZeroDivisionError
    with database.single_query() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM access_keys").scalar() == 0


def test_sqlite_is_private_and_durable(new_database):
    with closing(Database(new_database("sqlite"))) as database:
        migrate(database)
        with database.single_query() as connection:
            settings = ("journal_mode", "synchronous", "foreign_keys")
            found = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in settings]
    assert found == ["wal", 2, 1]
    assert stat.S_IMODE(Path(database.place).stat().st_mode) == 0o600


def test_postgresql_commits_synchronously_even_if_set_not_to(new_database):
    url = new_database("postgresql") + "?options=-csynchronous_commit%3Doff"
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"


def test_a_database_that_was_closed_by_a_copy_is_upgraded_and_stays_closed(
    database_url, database, monkeypatch
):
    kind = "sqlite" if database.is_sqlite else "postgresql"
    dumps.load(Release(HERE / "0.2.0").text(f"{kind}.sql.gz"), database_url)
    mark = handover.Handover("token", "left", "elsewhere")
    with database.write() as connection, monkeypatch.context() as as_released:
        old_tables = set(inspect(connection).get_table_names()) - {"handover", "alembic_version"}
        as_released.setattr(handover, "_GUARDED_TABLES", old_tables)
        assert connection.exec_driver_sql("SELECT count(*) FROM redcap_findings").scalar()
        handover.close_to_changes(connection, mark)

    assert migrate(database) == ("0003", latest_revision())
    with database.read() as connection:
        assert handover.handover_of(connection) == mark
    # The first table was rebuilt by the upgrade, and the second is new.
    for change in (
        "UPDATE participants SET has_outcome = has_outcome",
        "UPDATE measurements SET superseded = NULL WHERE superseded IS NULL",
    ):
        with pytest.raises(DatabaseUnavailable, match="moving"), database.write() as connection:
            connection.exec_driver_sql(change)

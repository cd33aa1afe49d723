"""A service on a full disk is not ready, and is ready again once there is room."""

import shutil
from pathlib import Path

import pytest

from tests.support.api import Api, ok, refused
from tests.support.database import run_sql
from tests.support.process import Server


def test_a_full_disk_shows_before_any_change_is_tried(sqlite_api, monkeypatch):
    full = shutil.disk_usage(".")._replace(free=0)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: full)
        assert (
            "disk is full"
            in refused(sqlite_api.get("/readyz"), 503, "database-unavailable")["detail"]
        )
    ok(sqlite_api.get("/readyz"))


@pytest.mark.slow
def test_files_that_cannot_grow_leave_sqlite_not_ready(new_database):
    resource = pytest.importorskip("resource")
    url = new_database("sqlite")
    with Server(url) as server:
        api = Api(server.url)
        trial = api.trial()
        _, most = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        # There is room for one more page, so a smaller write than an enrolment would succeed.
        size = Path(f"{url.removeprefix('sqlite:///')}-wal").stat().st_size + 5000
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, most))
        refused(trial.enrol("1"), 503, "database-unavailable")
        for _ in range(2):
            refused(api.get("/readyz"), 503, "database-unavailable")
        ok(api.get("/healthz"))
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (most, most))
        ok(api.get("/readyz"))
        assert ok(trial.enrol("1"), 201)["sequence"] == 1


@pytest.mark.slow
def test_postgresql_s_full_disk_leaves_it_not_ready(own_api, new_database):
    url = new_database("postgresql")
    trial = own_api(url).trial()
    body = "$$ BEGIN RAISE disk_full; END $$"
    run_sql(url, f"CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS {body}")
    for table in "participants", "drafts":
        run_sql(url, f"CREATE TRIGGER t BEFORE INSERT ON {table} EXECUTE FUNCTION no_room()")
    refused(trial.enrol("1"), 503, "database-unavailable")
    refused(trial.api.get("/readyz"), 503, "database-unavailable")
    run_sql(url, "DROP FUNCTION no_room CASCADE")
    ok(trial.api.get("/readyz"))
    ok(trial.enrol("1"), 201)

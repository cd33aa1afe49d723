import re
import subprocess
import sys

import pytest

from tests.support.api import Api, ok, refused
from tests.support.process import Server, lagwise

pytestmark = pytest.mark.slow


def test_help_loads_no_numerical_or_plotting_library():
    code = "import sys; from app.cli.main import cli; cli(['--help'], standalone_mode=False)"
    run = subprocess.run(
        [sys.executable, "-c", f"{code}; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "serve" in run.stdout and "typer" in run.stdout.split()
    assert not {"numpy", "scipy", "matplotlib", "typst", "sqlalchemy"} & set(run.stdout.split())


def test_a_first_start_shows_the_database_and_a_key_and_a_second_shows_no_key(tmp_path):
    with Server(None, key="", cwd=tmp_path) as server:
        assert str(tmp_path / "lagwise.db") in server.output
        key = re.search(r"lw_\S+", server.output)[0]
        trial = Api(server.url, key).trial()
        taken = lagwise("serve", "--port", server.url.rpartition(":")[2], cwd=tmp_path)
        assert (taken.returncode, "Choose another" in taken.stderr) == (2, True)
    with Server(None, key="another", cwd=tmp_path) as server:
        assert "lw_" not in server.output
        assert "LAGWISE_ADMIN_KEY is ignored" in server.output
        ok(Api(server.url, key).get(trial.path))
        refused(Api(server.url, "another").get(trial.path), 401, "unauthorized")


def test_several_workers_on_sqlite_are_pointed_to_postgresql(tmp_path):
    run = lagwise("serve", "--workers", 2, "--port", 0, cwd=tmp_path)
    assert (run.returncode, "PostgreSQL" in run.stderr) == (2, True)


def test_a_file_that_is_no_database_is_said_so_and_left_alone(tmp_path):
    (tmp_path / "lagwise.db").write_text("a shopping list" * 20)
    run = lagwise("serve", "--port", 0, cwd=tmp_path)
    assert (run.returncode, "not a database" in run.stderr) == (2, True)
    assert (tmp_path / "lagwise.db").read_text() == "a shopping list" * 20


@pytest.mark.any_database
def test_the_command_line_is_the_way_back_in(own_api, database_url):
    api = own_api(database_url)
    trial = api.trial()
    [first] = ok(api.get("/v1/keys"))["items"]
    assert lagwise("keys", "revoke", first["id"], database_url=database_url).returncode == 0
    refused(api.get("/v1/keys"), 401, "unauthorized")
    made = lagwise("keys", "create", "Rescue", "--role", "admin", database_url=database_url)
    entries = ok(Api(api.url, made.stdout.strip()).get("/v1/audit/keys"))["items"]
    assert [entry["actor"]["id"] for entry in entries[1:]] == ["command-line"] * 2
    listed = lagwise("keys", "list", database_url=database_url).stdout
    assert "Rescue\tadmin" in listed and "revoked" in listed
    assert lagwise("verify", "--trial", trial.id, database_url=database_url).returncode == 0


def test_the_paper_s_case_is_one_flag_away(tmp_path):
    run = lagwise("demo", "--paper", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert "is -0.397 for cash" in " ".join(run.stdout.split())

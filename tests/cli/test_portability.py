"""What can be tried of Windows without it: its missing calls, and its code pages."""

import json
import os

import pytest

from tests.stats.simulation.requests import DESIGN, raw_request
from tests.support.api import Api, ok
from tests.support.process import Server, eventually, lagwise

pytestmark = pytest.mark.slow

NAME = "\N{GREEK SMALL LETTER ALPHA} café \N{SEEDLING}"

# Python runs this first in every process, the simulation's workers included.
_LIKE_WINDOWS = """
import getpass, mimetypes, os, signal, socket, subprocess, sys

for module, names in {
    os: "nice setpriority setpgid setsid killpg fork getuid geteuid fchmod chown",
    signal: "SIGKILL SIGHUP SIGALRM SIGUSR1 SIGTTIN SIGTTOU alarm",
    socket: "TCP_USER_TIMEOUT SO_REUSEPORT",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(pwd=None, grp=None, resource=None)
for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
    os.environ.pop(name, None)
mimetypes.add_type("text/plain", ".js")

class Popen(subprocess.Popen):
    def __init__(self, *arguments, **options):
        assert not options.keys() & {"process_group", "start_new_session", "preexec_fn"}
        super().__init__(*arguments, **options)

subprocess.Popen = Popen
"""


def test_the_service_needs_no_call_that_windows_lacks(new_database, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(_LIKE_WINDOWS)
    url = new_database("sqlite")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with Server(url, PYTHONPATH=path, LAGWISE_SIMULATION_WORKERS="2") as server:
        api = Api(server.url)
        ok(api.trial().enrol("1"), 201)
        ok(api.post("/v1/simulations", json=raw_request() | {"id": "job"}), 202)
        eventually(lambda: ok(api.get("/v1/simulations/job"))["status"] in ("done", "failed"))
        assert ok(api.get("/v1/simulations/job"))["error"] is None
        assert "javascript" in api.get("/assets/swagger-ui-bundle.js").headers["content-type"]
        run = lagwise("backup", tmp_path / "copy.db", database_url=url, PYTHONPATH=path)
        assert run.returncode == 0, run.stderr


def printed(*arguments, code_page="cp1252", **options):
    run = lagwise(*arguments, PYTHONIOENCODING=code_page, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture
def request_file(tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(raw_request() | {"designs": {NAME: DESIGN}}))
    return tmp_path / "request.json"


def test_json_reads_back_the_same_in_any_code_page(request_file, sqlite_api):
    simulated = printed("simulate", request_file, "--json")
    trial = sqlite_api.trial(title=NAME)
    report = printed(
        "report", "--trial", trial.id, "--kind", "open", database_url=sqlite_api.database_url
    )
    assert json.loads(simulated)["results"][0]["design"] == NAME
    assert NAME in str(json.loads(report))
    assert (simulated + report).isascii()


@pytest.mark.parametrize("code_page", ["cp1252", "cp932", "ascii"])
def test_a_table_survives_any_code_page(request_file, code_page):
    assert "Coverage" in printed("simulate", request_file, code_page=code_page)


def test_only_the_letters_that_a_code_page_lacks_are_escaped(sqlite_api):
    ok(sqlite_api.post("/v1/keys", json={"name": NAME, "roles": ["monitor"]}), 201)
    listed = printed("keys", "list", database_url=sqlite_api.database_url)
    assert "\\u03b1 café \\ud83c\\udf31" in listed


def test_help_survives_a_narrow_console():
    assert "serve" in printed("--help", code_page="cp437", COLUMNS="24")

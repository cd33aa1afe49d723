"""The OpenAPI document: kept in the repository, true to the service, and fit for generators."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from app.common.settings import Settings
from app.main import create_app
from tests.support.api import DESIGN, Trial, ok
from tests.support.data import ROOT
from tests.support.eventful import eventful_trial
from tests.support.operations import operations
from tests.support.process import eventually
from tests.support.receivers import Mailbox, inbox
from tests.support.redcap import DICTIONARY, READY, TOKEN, StandIn, field, findings

pytestmark = pytest.mark.slow

DOCUMENT = ROOT / "docs" / "openapi.json"
TOOLS = Path(sys.executable).parent
# Its schemas are millions of objects, which Python's default would have the collector walk often.
SCHEMATHESIS = "import gc; gc.set_threshold(50_000); import schemathesis.cli as c; c.schemathesis()"
UPLOADS = {
    "import_outcomes": "participant,value\n001,2.4",
    "import_kits": "code,arm\n1,cash",
    "import_trial": "participant,sex,arm,value\n1,F,cash,2",
}


def test_the_kept_document_is_the_code_s():
    served = create_app(Settings(log_level="error")).openapi()
    assert json.loads(DOCUMENT.read_text()) == served, "if the change is meant, run `make openapi`"


def with_own_systems(operation, api, urls):
    """The examples that call out, with their placeholders filled in as their readers would."""
    if operation.name == "decide_redcap_finding":
        [found] = findings(Trial(api, "practice")).values()
        return operation.example | {"finding": found["id"], "take": False}
    token = {"token": TOKEN} if operation.name == "link_redcap" else {}
    return operation.name in urls and operation.example | {"url": urls[operation.name]} | token


def run_the_examples(api, urls):
    for operation in operations():
        if operation.name == "get_simulation_page":
            eventually(lambda: ok(api.get("/v1/simulations"))["items"][0]["status"] == "done")
        form = None
        if operation.name == "import_trial":
            body = operation.content["multipart/form-data"]["schema"]["$ref"].rpartition("/")[2]
            fields = json.loads(DOCUMENT.read_text())["components"]["schemas"][body]["properties"]
            form = {"trial": fields["trial"]["examples"][0]}
        body = with_own_systems(operation, api, urls) or None
        reply = operation.send(api, body, upload=UPLOADS.get(operation.name), form=form)
        assert reply.is_success, (operation.name, reply.text)


def test_the_examples_work_from_top_to_bottom_unedited(own_api, database_url):
    dictionary = [x if x["field_name"] != "arm" else field("arm", "allocation") for x in DICTIONARY]
    with StandIn(dictionary).served() as redcap, Mailbox().served() as mail, inbox() as box:
        api = own_api(database_url, outbound_hosts="127.0.0.1", **mail.settings)
        redcap.save("1", READY)
        run_the_examples(api, {"add_webhook": box.url, "link_redcap": redcap.url})
    assert ok(api.get("/v1/trials/practice"))["status"] == "complete"


@pytest.mark.parametrize("kind", ["postgresql"])
def test_schemathesis_finds_no_fault_and_no_undocumented_reply(own_api, database_url, tmp_path):
    """PostgreSQL refuses every odd value that SQLite does, and more, such as a NUL in text."""
    api = own_api(database_url)
    # Left to itself it would hardly ever name a trial that exists.
    known = f'[parameters]\n"path.trial" = "{eventful_trial(api).id}"\n"path.participant" = "P001"'
    (tmp_path / "schemathesis.toml").write_text(known)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    command = [
        *(sys.executable, "-c", SCHEMATHESIS, "run", DOCUMENT, "--url", api.url),
        *("--header", f"Authorization: Bearer {api.key}", "--seed", "1"),
        *("--checks", f"{checks},response_schema_conformance", "--phases", "examples,fuzzing"),
        *("--max-examples", os.environ.get("LAGWISE_TEST_EXAMPLES", "4")),
        *("--suppress-health-check", "all", "--generation-database", "none"),
        # It would revoke its own key, as soon as it has read the list of them.
        *("--exclude-operation-id", "revoke_key"),
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]


def test_a_generated_client_runs_a_trial(sqlite_api, tmp_path, monkeypatch):
    command = [TOOLS / "openapi-python-client", "generate", "--path", DOCUMENT, "--meta", "none"]
    options = [
        "--output-path",
        "generated",
        "--config",
        ROOT / "examples" / "client-generator.json",
        "--fail-on-warning",
    ]
    run = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    client = importlib.import_module("generated").AuthenticatedClient(
        sqlite_api.url, sqlite_api.key
    )

    def call(operation, *arguments, **body):
        [file] = tmp_path.glob(f"generated/api/*/{operation}.py")
        module = importlib.import_module(f"generated.api.{file.parent.name}.{operation}")
        return module.sync(*arguments, client=client, **body)

    request = models.Protocol.from_dict(
        {"id": "generated", "design": DESIGN | {"stages": [20, 10]}}
    )
    assert call("create_trial", body=request).status == "enrolling"
    for number in range(30):
        person = models.EnrolmentRequest.from_dict(
            {"id": f"0/{number}", "covariates": {"sex": "F"}}
        )
        arm = call("enrol_participant", "generated", body=person).arm
        outcome = models.OutcomeRequest(person.id, number % 3 + 100 * (arm == "zinc"))
        assert call("record_outcome", "generated", body=outcome).delay == 0
    assert call("get_participant", "generated", "0/7").sequence == 8
    assert call("get_interim", "generated", 1).trigger == "when_full"
    assert call("enrol_participant", "nowhere", body=person).code == "trial-not-found"
    call("complete_trial", "generated", body=models.OptionalReason())
    assert 98 < call("get_report", "generated").effects[0].estimate < 102


def with_published_defaults(given, schema, schemas):
    """Fill in what a generated client's typed objects would send."""
    for option in schema.get("anyOf", [schema]):
        if "$ref" in option and isinstance(given, dict):
            fields = schemas[option["$ref"].rpartition("/")[2]]["properties"]
            sent = {name: field["default"] for name, field in fields.items() if "default" in field}
            for name, value in given.items():
                sent[name] = with_published_defaults(value, fields[name], schemas)
            return sent
    return given


@pytest.mark.parametrize(
    "changes",
    [
        {"allocation": {}, "analysis": {}},
        {"allocation": {"assignment": "balanced"}, "analysis": {"alpha": 0.1}},
        {"arms": ["a", "b", "c"], "allocation": {}, "analysis": {"stopping": {}}},
        {"baseline": {"site": {"type": "site"}}},
        {"outcome": {"type": "binary"}, "analysis": {"margin": 0.1}},
    ],
)
def test_sending_the_published_defaults_changes_no_design(sqlite_api, changes):
    schemas = json.loads(DOCUMENT.read_text())["components"]["schemas"]
    plain = DESIGN | changes
    typed = with_published_defaults(plain, {"$ref": "/Design"}, schemas)
    assert typed != plain
    first, second = (
        sqlite_api.post("/v1/analyses/design", json={"design": x}) for x in (plain, typed)
    )
    assert first.status_code == second.status_code
    assert first.json().get("design") == second.json().get("design")

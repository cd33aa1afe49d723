import csv
from contextlib import closing
from dataclasses import replace

import pytest

from app.common.caller import SERVICE
from app.features.audit.verify import recompute_bundle
from app.features.participants import service
from app.features.participants.schemas import EnrolmentRequest
from app.storage.db.engine import Database
from app.storage.ledger.context import RequestContext
from tests.support.api import invalid, ok
from tests.support.operations import operations

pytestmark = pytest.mark.any_database


def enrol_as(trial, participant, *names):
    return trial.api.post(
        f"{trial.path}/participants",
        json={"id": participant, "covariates": {"sex": "F"}},
        headers=[(b"On-Behalf-Of", name) for name in names],
    )


def enrolling_actors(trial):
    entries = trial.every("audit")
    return [entry["actor"] for entry in entries if entry["action"] == "participant-enrolled"]


def test_the_trail_names_the_person_under_its_hash(api):
    trial = api.trial()
    names_by_header = {
        "Zoë 李 à".encode(): "Zoë 李 à",
        "Zoë".encode("latin-1"): "Zoë",
        b"UTF-8''Zo%C3%AB": "Zoë",
        b'=1+1 %41 ,"at":"9999"': '=1+1 %41 ,"at":"9999"',
    }
    for number, header in enumerate(names_by_header):
        ok(enrol_as(trial, f"P{number}", header), 201)
    ok(enrol_as(trial, "P0", b"someone who retries"))
    ok(enrol_as(trial, "unnamed"), 201)

    *named, unnamed = enrolling_actors(trial)
    assert named == [unnamed | {"on_behalf_of": name} for name in names_by_header.values()]
    assert unnamed.keys() == {"id", "name"}
    assert ok(trial.get("audit", since="9000-01-01T00:00:00Z"))["items"] == []
    rows = csv.DictReader(trial.get("audit.csv").text.splitlines())
    cells = [row["on_behalf_of"] for row in rows if row["action"] == "participant-enrolled"]
    assert cells == ["Zoë 李 à", "Zoë", "Zoë", '\'=1+1 %41 ,"at":"9999"', ""]

    trial.complete()
    trial.verifies()
    bundle = ok(trial.get("bundle"))
    assert recompute_bundle(bundle)[0].holds
    bundle["trail"][1]["actor"]["on_behalf_of"] = "someone else"
    assert "does not match its hash" in recompute_bundle(bundle)[0].difference


def test_a_name_that_cannot_be_kept_refuses_the_change(api):
    trial = api.trial()
    for header in (b"", b"x" * 129, "a\u202eb".encode(), b"UTF-8''a%0Ab", b"UTF-8''%EB"):
        invalid(enrol_as(trial, "A", header), "On-Behalf-Of")
    invalid(enrol_as(trial, "A", b"one", b"another"), "On-Behalf-Of")
    assert trial.state()["enrolled"] == 0


def test_enrolments_that_share_a_transaction_keep_their_own_names(api):
    trial = api.trial()
    names = ["nurse 1", None, "nurse 2"]
    with closing(Database(api.database_url)) as database:
        requests = []
        for number, name in enumerate(names):
            context = RequestContext(database, replace(SERVICE, on_behalf_of=name)).trial(trial.id)
            requests.append((context, EnrolmentRequest(id=f"P{number}", covariates={"sex": "F"})))
        service.enrol_each(requests)
    assert [actor.get("on_behalf_of") for actor in enrolling_actors(trial)] == names


def test_every_change_to_a_trial_documents_the_header(api):
    for operation in operations(ok(api.get("/openapi.json"))):
        if operation.method != "GET" and operation.path.startswith("/v1/trials"):
            names = [parameter["name"] for parameter in operation.spec["parameters"]]
            assert names.count("On-Behalf-Of") == 1, operation.name

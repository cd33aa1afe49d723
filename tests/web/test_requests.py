import http.client
import json
import re
from urllib.parse import urlsplit

import pytest

from app.common.limits import (
    MAX_BODY_BYTES,
    MAX_BULK_BODY_BYTES,
    MAX_JSON_VALUES,
    MAX_LISTED_ERRORS,
)
from tests.support.api import DESIGN, Api, invalid, ok, refused

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"id": ', "line 1, column 8"),
        (b'{"value": 2,4}', "with a point"),
        (b'{"id": "1",\n}', "Remove the comma"),
        (b'{"id": 017}', "text in double quotes"),
        ('{"id": \u201cN-2\u201d}'.encode(), "straight"),
        (b'{"id": "1"\n "site": "x"}', "Put a comma"),
        (b'{"id": "\xe9"}', "UTF-8"),
        (b'{"id": "\\ud800", "\\udfff": 1}', "unicode"),
        (b"[" * 100_000, "nested"),
        (b'{"id": ' + b"9" * 5_000 + b"}", "digits"),
        (b"[]", "JSON object"),
        (b"", "required"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_cannot_be_read_says_why(api, content, words):
    problem = invalid(api.post("/v1/trials", content=content, headers=JSON))
    assert words.lower() in problem["detail"].lower()


def test_json_sent_as_a_form_is_told_what_to_set(api):
    reply = api.post("/v1/trials", data={"id": "x"})
    assert "Content-Type: application/json" in invalid(reply)["detail"]


def test_a_broken_upload_is_bad_input(api):
    path = f"{api.trial().path}/imports/outcomes"
    invalid(api.post(path, content=b"x", headers={"Content-Type": "multipart/form-data"}))
    invalid(api.post(path, json={}), "file")


@pytest.mark.parametrize(
    ("path", "limit"), [("/v1/trials", MAX_BODY_BYTES), ("/v1/analyses/final", MAX_BULK_BODY_BYTES)]
)
def test_a_large_body_is_refused_before_it_is_sent(api, path, limit):
    connection = http.client.HTTPConnection(urlsplit(api.url).netloc, timeout=30)
    headers = JSON | {"Authorization": f"Bearer {api.key}", "Content-Length": str(limit + 1)}
    connection.request("POST", path, headers=headers)
    assert json.load(connection.getresponse())["code"] == "body-too-large"
    connection.close()


def test_a_large_body_of_unstated_size_or_of_countless_values_is_refused(api):
    chunks = iter([b" " * MAX_BODY_BYTES, b"{}"])
    refused(api.post("/v1/trials", content=chunks, headers=JSON), 413, "body-too-large")
    countless = b"[" + b"[]," * (MAX_JSON_VALUES // 2) + b"1]"
    refused(api.post("/v1/analyses/final", content=countless, headers=JSON), 413, "body-too-large")


def test_a_url_past_the_limit_gets_the_documented_400(api):
    connection = http.client.HTTPConnection(urlsplit(api.url).netloc, timeout=30)
    connection.request("GET", f"/v1/trials?cursor={'x' * 2**16}")
    reply = connection.getresponse()
    assert (reply.status, reply.headers.get_content_type()) == (400, "text/plain")
    connection.close()


def test_mistakes_are_listed_up_to_a_limit(api):
    reply = api.post("/v1/analyses/final", json={"design": DESIGN, "records": [{"arm": 1}] * 5_000})
    assert len(invalid(reply, "records[0].arm")["errors"]) == MAX_LISTED_ERRORS


def test_unknown_addresses_methods_and_parameters_are_problems_too(api):
    refused(api.get("/v1/nothing"), 404, "not-found")
    refused(api.delete("/v1/trials/x"), 405, "method-not-allowed")
    assert "limit, cursor" in invalid(api.get("/v1/trials?limt=1"), "limt")["detail"]
    invalid(api.get("/v1/trials/a%00b"), "trial")


def test_the_root_leads_to_the_docs(api):
    assert api.get("/", follow_redirects=True).url.path == "/docs"


def test_a_crash_is_a_problem_with_a_request_id_and_stores_nothing(api, monkeypatch):
    trial = api.trial()
    monkeypatch.setattr("app.features.participants.service.Assignment.of", lambda *_: 1 / 0)
    reply = trial.enrol("1")
    assert refused(reply, 500, "internal-error")["request_id"] == reply.headers["x-request-id"]
    assert trial.state()["enrolled"] == 0


@pytest.mark.parametrize(
    "path",
    ["/healthz", "/readyz", "/", "/docs", "/docs/", "/openapi.json", "/assets/swagger-ui.css"],
)
def test_what_needs_no_key_answers_head_as_it_does_get(sqlite_api, path):
    keyless = Api(sqlite_api.url, None).http
    got, head = keyless.get(path), keyless.head(path)
    assert (head.status_code, head.content) == (got.status_code, b"")
    assert head.headers["content-length"] == got.headers["content-length"]
    assert set(keyless.put(path).headers["allow"].split(", ")) == {"GET", "HEAD"}


def test_allow_lists_every_method_of_an_address(sqlite_api):
    for path, methods in ok(sqlite_api.get("/openapi.json"))["paths"].items():
        if path not in ("/healthz", "/readyz"):
            # A HEAD would cost as much as its GET, and put a read that showed nothing on the trail.
            reply = sqlite_api.http.head(re.sub(r"\{\w+\}", "1", path))
            assert reply.status_code == 405
            assert reply.headers["allow"] == ", ".join(sorted(methods)).upper()

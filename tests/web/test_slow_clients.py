"""Whoever sends or reads slowly holds nobody up, and whoever stops is dropped."""

import http.client
import json
import select
import socket
import time
import tracemalloc
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from app.common import limits
from tests.support.api import DESIGN, ok
from tests.support.process import eventually

BULK = "/v1/analyses/final"
ANALYSIS = {
    "design": DESIGN,
    "records": [
        {"covariates": {"sex": "F"}, "arm": arm, "stage": 1, "value": value, "delay": 0}
        for value, arm in enumerate(DESIGN["arms"] * 3)
    ],
}
FORM = "multipart/form-data; boundary=x"


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connection_to(api, sent=b""):
            address = ("127.0.0.1", urlsplit(api.url).port)
            connection = stack.enter_context(socket.create_connection(address, timeout=20))
            connection.sendall(sent)
            return connection

        yield connection_to


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SILENCE_SECONDS", 0.3)


def head(path, key, length=1_000_000, kind="application/json"):
    size = f"Content-Length: {length}" if length else "Transfer-Encoding: chunked"
    lines = [f"POST {path} HTTP/1.1", f"Authorization: Bearer {key}", f"Content-Type: {kind}", size]
    return "\r\n".join([*lines, "", ""]).encode()


def answer(connection):
    reply = http.client.HTTPResponse(connection)
    reply.begin()
    return reply.status, reply.read()


def trickle(connection):
    """A byte now and then, until the server has something to say."""
    for _ in range(400):
        if select.select([connection], [], [], 0.05)[0]:
            return
        connection.sendall(b"x")
    raise TimeoutError("the server is still listening")


def is_closed(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionResetError:
        return True


def test_quiet_senders_hold_nobody_up(sqlite_api, connect):
    trial = sqlite_api.trial()
    upload = head(f"{trial.path}/imports/outcomes", sqlite_api.key, kind=FORM)
    quiet = [connect(sqlite_api, start) for start in [upload, head(BULK, sqlite_api.key)] * 4]
    ok(trial.enrol("1"), 201)
    ok(sqlite_api.post(BULK, json=ANALYSIS, timeout=20))
    ok(trial.upload(b"participant,value\n1,2"))
    assert select.select(quiet, [], [], 0)[0] == []


@pytest.mark.parametrize("manner", ["silent", "chunked", "stalled", "trickling"])
@pytest.mark.parametrize("route", ["participants", "outcomes", "imports/outcomes"])
def test_a_body_that_does_not_come_gets_408(sqlite_api, connect, impatient, route, manner):
    path, length = f"{sqlite_api.trial().path}/{route}", None if manner == "chunked" else 10**6
    connection = connect(sqlite_api, head(path, sqlite_api.key, length))
    if manner == "stalled":
        connection.sendall(b" " * 500_000)
    elif manner == "trickling":
        trickle(connection)
    status, body = answer(connection)
    assert (status, json.loads(body)["code"]) == (408, "request-timeout")
    assert is_closed(connection)


@pytest.mark.slow
def test_a_slow_but_steady_upload_gets_through(sqlite_api, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SILENCE_SECONDS", 1)

    def slowly():
        for _ in range(40):
            time.sleep(0.05)
            yield b" " * 5_000
        yield json.dumps(ANALYSIS).encode()

    reply = sqlite_api.post(BULK, content=slowly(), headers={"Content-Type": "application/json"})
    assert ok(reply) == ok(sqlite_api.post(BULK, json=ANALYSIS))


def test_bodies_that_are_arriving_stay_out_of_memory(sqlite_api, connect):
    part = b" " * 2**24
    tracemalloc.start()
    try:
        for _ in range(6):
            connect(sqlite_api, head(BULK, sqlite_api.key, 2 * len(part))).sendall(part)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(part)


def test_a_bad_key_is_refused_at_once_and_its_body_is_not_awaited(sqlite_api, connect, impatient):
    connection = connect(sqlite_api, head(BULK, "unknown"))
    assert answer(connection)[0] == 401
    trickle(connection)
    assert is_closed(connection)


def test_headers_that_do_not_end_get_408(sqlite_api, connect, impatient):
    connection = connect(sqlite_api, b"GET /healthz HTTP/1.1\r\n\r\n")
    assert answer(connection)[0] == 200
    connection.sendall(b"GET /healthz HTTP/1.1\r\nX-Slow: ")
    trickle(connection)
    assert answer(connection)[0] == 408
    assert is_closed(connection)


def test_an_unused_connection_is_closed_and_a_used_one_is_kept(sqlite_api, connect, impatient):
    used = connect(sqlite_api, b"GET /healthz HTTP/1.1\r\n\r\n")
    assert answer(used)[0] == 200
    assert is_closed(connect(sqlite_api))
    used.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
    assert answer(used)[0] == 200


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux has this limit")
def test_a_reader_who_stops_holds_nobody_up_and_is_dropped(
    own_api, new_database, connect, monkeypatch, tmp_path
):
    monkeypatch.setattr(limits, "MAX_UNREAD_SECONDS", 0.5)
    api, files = own_api(new_database("sqlite")), []

    def large_export(*_):
        files.append(file := (tmp_path / "export").open("a+b"))
        file.truncate(2**26)
        return file

    monkeypatch.setattr("app.features.transfers.exports.export_participants", large_export)
    trial = api.trial()
    request = f"GET {trial.path}/export.csv HTTP/1.1\r\nAuthorization: Bearer {api.key}\r\n\r\n"
    for _ in range(4):
        connect(api, request.encode())
    assert trial.every("participants") == []
    assert eventually(lambda: [file.closed for file in files] == [True] * 4, seconds=20)

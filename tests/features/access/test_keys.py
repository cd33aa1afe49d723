import hashlib
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from app.common import clock
from app.common.limits import MAX_BAD_KEYS_A_MINUTE
from app.storage.db.engine import Database
from app.storage.db.tables import metadata
from tests.support.api import Api, from_now, invalid, ok, refused


def test_a_key_works_until_it_is_revoked_and_both_go_on_the_trail(own_api, database_url):
    api = own_api(database_url)
    made = ok(api.post("/v1/keys", json={"name": "Ward 4", "roles": ["monitor"]}), 201)
    ok(Api(api.url, made["key"]).get("/v1/trials"))
    revoked = ok(api.delete(f"/v1/keys/{made['id']}"))
    assert ok(api.delete(f"/v1/keys/{made['id']}")) == revoked
    refused(Api(api.url, made["key"]).get("/v1/trials"), 401, "unauthorized")
    refused(api.delete("/v1/keys/nobody"), 404, "key-not-found")
    assert revoked in ok(api.get("/v1/keys"))["items"]
    trail = ok(api.get("/v1/audit/keys"))["items"]
    assert [entry["action"] for entry in trail] == ["key-created", "key-created", "key-revoked"]
    assert [entry["previous"] for entry in trail[1:]] == [entry["hash"] for entry in trail[:-1]]
    with closing(Database(database_url)) as database, database.read() as connection:
        stored = str(
            [connection.execute(select(table)).all() for table in metadata.tables.values()]
        )
    assert hashlib.sha256(made["key"].encode()).hexdigest() in stored
    assert made["key"] not in stored and api.key not in stored


def test_a_key_expires(api, monkeypatch):
    holder = api.with_roles("monitor", expires_at=from_now(hours=1))
    ok(holder.get("/v1/trials", params={"limit": 1}))
    monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(hours=2))
    refused(holder.get("/v1/trials"), 401, "unauthorized")


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"roles": []}, "roles"),
        ({"roles": ["owner"]}, "roles[0]"),
        ({"roles": ["monitor"], "trials": []}, "trials"),
        ({"roles": ["admin"], "trials": ["one"]}, "trials"),
        ({"roles": ["statistician"], "sites": ["north"]}, "sites"),
        ({"roles": ["monitor"], "expires_at": from_now(days=-1)}, "expires_at"),
    ],
)
def test_a_key_that_would_not_do_what_it_says_is_refused(api, fields, field):
    invalid(api.post("/v1/keys", json={"name": "x", **fields}), field)


def test_no_key_can_pass_for_another_on_the_trail(api):
    request = {"name": "x", "roles": ["monitor"]}
    first = ok(api.post("/v1/keys", json=request), 201)
    for taken in (first["id"].upper(), "lagwise", "command-line"):
        refused(api.post("/v1/keys", json=request | {"id": taken}), 409, "key-exists")


def test_bad_keys_are_limited_and_never_lock_a_good_one_out(own_api, database_url):
    api = own_api(database_url)
    stranger = Api(api.url, "wrong")
    statuses = [stranger.get("/v1/trials").status_code for _ in range(MAX_BAD_KEYS_A_MINUTE)]
    assert set(statuses) == {401}
    reply = stranger.get("/v1/trials")
    refused(reply, 429, "too-many-bad-keys")
    assert reply.headers["retry-after"] == "60"
    ok(api.get("/v1/trials"))

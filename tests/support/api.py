"""Short ways to drive the API in tests."""

import json
import random
import secrets
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from tests.support.process import KEY, client

DESIGN = {
    "arms": ["placebo", "zinc"],
    "factors": {"sex": ["F", "M"]},
    "outcome": {"type": "continuous", "better": "lower"},
    "stages": [20, 20, 20],
}
BINARY = {"type": "binary", "better": "higher"}


def ok(reply, status=200):
    assert reply.status_code == status, reply.text
    return reply.json()


def refused(reply, status, code, *fields):
    problem = ok(reply, status)
    assert reply.headers["content-type"] == "application/problem+json"
    assert (problem["code"], problem["status"]) == (code, status)
    assert set(fields) <= {error["field"] for error in problem["errors"]}, problem
    return problem


def invalid(reply, *fields):
    return refused(reply, 422, "invalid-input", *fields)


def from_now(**span):
    return (datetime.now(UTC) + timedelta(**span)).isoformat()


def protocol(design=None, **settings):
    return {"id": f"t-{secrets.token_hex(5)}", "design": DESIGN | (design or {}), **settings}


class Api:
    def __init__(self, url, key=KEY, database_url=None):
        self.url, self.key, self.database_url, self.http = url, key, database_url, client(url, key)
        self.get, self.post, self.delete = self.http.get, self.http.post, self.http.delete

    def trial(self, design=None, **settings):
        """`design` holds only what differs from DESIGN."""
        created = ok(self.post("/v1/trials", json=protocol(design, **settings)), 201)
        return Trial(self, created["id"])

    def with_roles(self, *roles, **limits):
        request = {"name": f"a {' and '.join(roles)}", "roles": roles, **limits}
        return Api(self.url, ok(self.post("/v1/keys", json=request), 201)["key"])


class Trial:
    def __init__(self, api, trial_id):
        self.api, self.id, self.path = api, trial_id, f"/v1/trials/{trial_id}"

    def seen_by(self, *roles, **limits):
        return Trial(self.api.with_roles(*roles, **limits), self.id)

    def get(self, route="", **query):
        return self.api.get(f"{self.path}/{route}".removesuffix("/"), params=query)

    def post(self, route, **body):
        return self.api.post(f"{self.path}/{route}", json=body)

    def state(self):
        return ok(self.get())

    def enrol(self, participant, sex="F", **more):
        return self.post("participants", id=participant, covariates={"sex": sex}, **more)

    def outcome(self, participant, value, **more):
        return self.post("outcomes", participant=participant, value=value, **more)

    def correct(self, kind, participant, **fields):
        fields = {"reason": "A slip.", **fields}
        return self.post(f"corrections/{kind}", participant=participant, **fields)

    def close(self, stage):
        return self.post("interims", stage=stage)

    def complete(self):
        return ok(self.post("complete", reason="Enough."))

    def person(self, participant):
        return ok(self.get(f"participants/{quote(participant, safe='')}"))

    def upload(self, content, **query):
        files = {"file": ("outcomes.csv", content)}
        return self.api.post(f"{self.path}/imports/outcomes", files=files, params=query)

    def every(self, route, limit=1000):
        page = ok(self.get(route, limit=limit))
        items = page["items"]
        while page["next"]:
            page = ok(self.get(route, limit=limit, cursor=page["next"]))
            items += page["items"]
        return items

    def fill(self, count, *, outcomes=0.8, binary=False, **more):
        """Enrol people, most with an outcome at once that varies far more on zinc."""
        first = self.state()["enrolled"] + 1
        chance, people = random.Random(first), []
        for number in range(first, first + count):
            person = ok(self.enrol(f"P{number:03}", "FM"[number % 2], **more), 201)
            people.append(person)
            if chance.random() < outcomes:
                value = chance.gauss(5, 4 if person["arm"] == "zinc" else 1)
                ok(self.outcome(person["id"], int(value > 5) if binary else value), 201)
        return people

    def verifies(self):
        verification = ok(self.get("verification"))
        assert verification["holds"], verification["difference"]
        return verification


def import_export(api, trial, content):
    """As a new trial with the same design and sites."""
    state = trial.state()
    settings = protocol(state["design"], sites=state["sites"], stage_close="manual")
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("export", content)}}
    return api.post("/v1/imports/trial", **form)

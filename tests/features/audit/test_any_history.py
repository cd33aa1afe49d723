"""Random designs, driven through every kind of change in any order, always verify.

LAGWISE_TEST_MINUTES runs it for so long, with one seed after another.
"""

import json
import os
import random
import secrets
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import count

from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from app.common import clock
from app.features.audit.verify import verify_bundle
from app.storage.ledger.changes.registry import CHANGES
from tests.features.audit.random_trials import ARMS, protocols
from tests.support.api import Trial, ok

START = datetime(2031, 1, 6, tzinfo=UTC)
STATUSES = ["active", "withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate"]
WHY = {"reason": "It happened."}
luck = st.integers(0, 2**16).map(random.Random)


class AnyHistory(RuleBasedStateMachine):
    def __init__(self, api, monkeypatch, seen):
        super().__init__()
        self.api, self.monkeypatch, self.seen = api, monkeypatch, seen
        self.trial, self.assigned, self.now, self.names = None, {}, START, count(1)
        monkeypatch.setattr(clock, "now", self.tick)

    def tick(self):
        self.now += timedelta(microseconds=1)
        return self.now

    @initialize(protocol=protocols(START), chance=luck)
    def create(self, protocol, chance):
        for module in ("storage.ledger.creation", "features.recovery.service"):
            self.monkeypatch.setattr(f"app.{module}.new_seed", lambda: chance.randbytes(32).hex())
        self.protocol, self.design = protocol, protocol["design"]
        self.sites = list(protocol["sites"])
        created = self.api.post("/v1/trials", json=protocol | {"id": secrets.token_hex(8)})
        self.trial = Trial(self.api, ok(created, 201)["id"])

    def attempt(self, reply):
        """A change may be refused, for a reason, but may never break the service."""
        assert reply.status_code in (200, 201, 404, 409, 422), reply.text
        return reply.json() if reply.is_success else None

    def post(self, route, **body):
        return self.attempt(self.trial.post(route, **body))

    def newcomer(self, chance):
        site = chance.choice(self.sites) if self.sites else None
        return {"id": f"P{next(self.names)}", "covariates": self.covariates(chance), "site": site}

    def covariates(self, chance):
        return {name: chance.choice(levels) for name, levels in self.design["factors"].items()}

    def someone(self, chance):
        return chance.choice([*self.assigned] or ["nobody"])

    def value(self, chance, name):
        on_zinc = self.assigned.get(name) == "zinc"
        if self.design["outcome"]["type"] == "binary":
            return int(chance.random() < 0.3 + 0.5 * on_zinc)
        return chance.choice([71.3 / 1.74**2, *[chance.gauss(23 + on_zinc, 1 + 3 * on_zinc)] * 4])

    @rule(chance=luck, people=st.sampled_from([1, 5, 25]), at_once=st.sampled_from([0, 0.7, 1]))
    def enrol(self, chance, people, at_once):
        for _ in range(people):
            if not (person := self.post("participants", **self.newcomer(chance))):
                return
            self.assigned[name := person["id"]] = person["arm"]
            if chance.random() < at_once:
                self.post("outcomes", participant=name, value=self.value(chance, name))

    @rule(chance=luck, by_file=st.booleans())
    def record_outcomes(self, chance, by_file):
        pending = [x["id"] for x in self.trial.every("participants") if not x["outcome"]]
        values = {name: self.value(chance, name) for name in pending if chance.random() < 0.6}
        if by_file:
            rows = (f"{name},{value!r}" for name, value in values.items())
            self.attempt(
                self.trial.upload("\n".join(["participant,value", *rows]), decimal="point")
            )
        for name, value in values.items():
            self.post("outcomes", participant=name, value=value)

    @rule(
        chance=luck, kind=st.sampled_from(["baseline", "site", "outcome", "retraction", "status"])
    )
    def correct(self, chance, kind):
        name, status = self.someone(chance), chance.choice(STATUSES)
        fields = {
            "baseline": {"covariates": self.covariates(chance)},
            "site": {"site": chance.choice([*self.sites, "east"])},
            "outcome": {"value": self.value(chance, name)},
            "status": {"status": status, "same_as": "P1" if status == "duplicate" else None},
        }
        self.post(f"corrections/{kind}", participant=name, **fields.get(kind, {}), **WHY)

    @rule(chance=luck)
    def look(self, chance):
        self.post("unblindings", participant=self.someone(chance), **WHY)
        for route in ("allocation", "interim-report/open", "interim-report/closed", "supplement"):
            self.attempt(self.trial.get(route))

    @rule(site=st.sampled_from(["north", "east", "west"]))
    def add_a_site(self, site):
        if trial := self.post("sites", sites=[site], **WHY):
            self.sites = trial["sites"]

    @rule(step=st.sampled_from(["resume", "pause", "resume", "stop", "resume", "complete"]))
    def direct(self, step):
        self.post(step, **WHY)

    @rule()
    def close_the_stage(self):
        self.post("interims", stage=self.trial.state()["stage"])

    @rule(days=st.sampled_from([10, 31, 70]))
    def wait(self, days):
        self.now += timedelta(days=days)

    @rule(chance=luck, unchecked=st.booleans(), later=st.integers(0, 1), resume=st.booleans())
    def restore(self, chance, unchecked, later, resume):
        if not (trial := self.post("restore", **WHY)):
            return
        stage = trial["stage"] + later
        lost = [self.newcomer(chance) | {"arm": chance.choice(ARMS), "stage": stage}]
        lost, name = lost * chance.randrange(2), self.someone(chance)
        outcomes = [{"participant": name, "value": self.value(chance, name), "stage": stage}]
        entries = {"participants": lost, "outcomes": outcomes * chance.randrange(2)}
        if self.post("lost-entries", **entries, unchecked=unchecked, **WHY):
            self.assigned |= {person["id"]: person["arm"] for person in lost}
        if resume:
            self.post("resume")

    @rule()
    def move_to_a_new_trial(self):
        protocol = self.protocol | {"id": secrets.token_hex(8), "sites": self.sites}
        files = {"file": ("export.csv", self.trial.get("export.csv").content)}
        before = self.trial.state()
        reply = self.api.post(
            "/v1/imports/trial", data={"trial": json.dumps(protocol)}, files=files
        )
        if imported := self.attempt(reply):
            self.check()
            self.trial, after = Trial(self.api, protocol["id"]), imported["trial"]
            assert after["status"] == before["status"].replace("complete", "follow_up") or (
                after["stage"] > before["stage"]
            )
            self.seen["import"] += 1

    def check(self):
        people = self.trial.every("participants")
        assert [(x["id"], x["arm"]) for x in people] == list(self.assigned.items())
        assert [person["sequence"] for person in people] == list(range(1, len(people) + 1))
        self.trial.verifies()

    def teardown(self):
        if self.trial:
            self.check()
            self.trial.complete()
            self.trial.verifies()
            bundle = ok(self.trial.get("bundle"))
            assert verify_bundle(bundle).difference is None
            self.seen.update(["trial", *(entry["action"] for entry in bundle["trail"])])


def test_any_history_verifies(own_api, database_url, monkeypatch):
    api, seen = own_api(database_url), Counter()
    until = time.monotonic() + 60 * float(os.environ.get("LAGWISE_TEST_MINUTES", 0))
    chosen = settings(max_examples=25, stateful_step_count=30, derandomize=False)
    for number in count():
        machine = seed(number)(lambda: AnyHistory(api, monkeypatch, seen))
        run_state_machine_as_test(machine, settings=chosen)
        if time.monotonic() > until:
            break
    print(dict(seen))
    assert set(seen) >= {*CHANGES, "import"}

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

import pytest

from app.common import clock
from app.trial.changes.registry import CHANGES
from tests.features.audit.random_trials import (
    give_another_outcome,
    plan_arm_changes,
    random_protocol,
)
from tests.support.api import Trial, ok
from tests.support.bundles import verify_bundle
from tests.support.outcome_types import COUNT, NONE
from tests.support.receivers import subscribe_unserved

START = datetime(2031, 1, 6, tzinfo=UTC)
STATUSES = ["active", "withdrawn", "lost_to_follow_up", "randomized_in_error", "duplicate"]
STEPS = {
    "enrol": 6,
    "amend": 4,
    "close_the_stage": 2,
    "direct": 2,
    "record_outcomes": 2,
    "correct": 4,
} | dict.fromkeys(("look", "add_a_site", "wait", "restore", "move_to_a_new_trial"), 1)
WHY = {"reason": "It happened."}


class AnyHistory:
    def __init__(self, api, monkeypatch, seen):
        self.api, self.monkeypatch, self.seen = api, monkeypatch, seen
        self.trial, self.assigned, self.now, self.names = None, {}, START, count(1)
        monkeypatch.setattr(clock, "now", self.tick)

    def tick(self):
        self.now += timedelta(microseconds=1)
        return self.now

    def run(self, seed):
        # Hypothesis would mostly take the plainest designs and steps, and miss the rare changes.
        self.chance = chance = random.Random(seed)
        self.luck = random.Random(seed)
        protocol = random_protocol(chance, START) | {"kits": seed % 3 == 0}
        if seed >= 20 and seed % 10 < 7:
            give_another_outcome(random.Random(seed), protocol["design"])
        if seed % 4 == 1 and protocol["design"]["outcome"] != NONE:
            protocol["design"]["outcome"] |= {"counts_after_days": 20}
        self.changes_arms = seed >= 20 and seed % 7 in (1, 5)
        if self.changes_arms:
            plan_arm_changes(random.Random(seed), protocol, START)
        self.extra = random.Random(seed)
        if seed % 2 and protocol["design"]["outcome"]["type"] in (
            "continuous",
            "binary",
            "ordinal",
        ):
            self.give_readouts(protocol["design"])
        for module in ("storage.ledger.creation", "features.recovery.service"):
            self.monkeypatch.setattr(f"app.{module}.new_seed", lambda: chance.randbytes(32).hex())
        self.protocol, self.design = protocol, protocol["design"]
        self.sites = list(protocol["sites"])
        created = self.api.post("/v1/trials", json=protocol | {"id": secrets.token_hex(8)})
        self.trial = Trial(self.api, ok(created, 201)["id"])
        if seed % 2 == 0:
            subscribe_unserved(self.trial)
        if self.changes_arms:
            self.run_to_the_first_look()
        for step in chance.choices([*STEPS], STEPS.values(), k=chance.choice([3, 15, 25])):
            getattr(self, step)()
            if seed % 2:
                self.do_something_beside()
            if self.changes_arms:
                self.change_the_arms()
        if self.protocol["kits"]:
            self.run_out_of_kits()
        self.check()
        self.trial.complete()
        self.trial.verifies()
        bundle = ok(self.trial.get("bundle"))
        assert verify_bundle(bundle).difference is None
        self.seen.update(["trial", *(entry["action"] for entry in bundle["trail"])])

    def give_readouts(self, design):
        if design["allocation"].get("method") == "robust":
            readouts = {"early": {"type": "binary", "counts_after_days": 5}}
            design["outcome"] = design["outcome"] | {"readouts": readouts}

    def run_to_the_first_look(self):
        """Fill the first stage, so that its look has enough outcomes to name an arm."""
        if self.protocol["kits"]:
            self.supply()
        for _ in range(self.design["stages"][0]):
            self.enrol_one(outcome_at_once=1)
        self.close_the_stage()

    def change_the_arms(self):
        """Confirm some of the drops that are due, or else perhaps add an arm."""
        extra = self.extra
        due = ok(self.trial.get("interim-report/closed", now=True)).get("arms_to_drop")
        if due and extra.random() < 0.7:
            terms = {"drop_arms": due[: extra.randint(1, 2)]}
        elif extra.random() < 0.25:
            terms = {"add_arm": f"arm {next(self.names)}", "arm_share": extra.choice([None, 1, 2])}
        else:
            return
        if made := self.make_amendment(terms):
            self.seen["by_plan"] += "by_plan" in made
            for stage in range(1, self.trial.state()["stage"]):
                ok(self.trial.get("interim-report/closed", stage=stage))

    def do_something_beside(self):
        """Change what stands beside the outcome. Its draws leave the other steps as they are."""
        extra = self.extra
        name = extra.choice([*self.assigned][:3] or ["nobody"])
        value = {"outcome": extra.choice(["early", "falls"]), "value": extra.randrange(2)}
        if value["outcome"] == "falls":
            value["days"] = extra.choice([1, 40, 200])
        deviation = {"id": f"of {name}", "participant": name, "excludes": extra.random() < 0.5}
        counts = {"not_eligible": extra.randrange(9), "declined": 0, "other": 0}
        requests = [
            ("amendments", {"id": "falls", "add_secondary": {"falls": COUNT}, **WHY}),
            ("outcomes", {"participant": name, **value}),
            ("outcomes", {"participant": name, **value}),
            ("corrections/outcome", {"participant": name, **value, **WHY}),
            ("corrections/retraction", {"participant": name, "outcome": value["outcome"], **WHY}),
            ("corrections/status", {"participant": name, "status": "died", **WHY}),
            ("deviations", deviation | WHY),
            ("corrections/deviation", deviation | WHY),
            ("screening", {"site": next(iter(self.sites), None), **counts, **WHY}),
        ]
        for route, body in extra.sample(requests, 2):
            self.post(route, **body)

    def attempt(self, reply):
        """A change may be refused, for a reason, but may never break the service."""
        assert reply.status_code in (200, 201, 404, 409, 422), reply.text
        return reply.json() if reply.is_success else None

    def post(self, route, **body):
        return self.attempt(self.trial.post(route, **body))

    def newcomer(self):
        site = self.chance.choice(self.sites) if self.sites else None
        return {"id": f"P{next(self.names)}", "covariates": self.covariates(), "site": site}

    def covariates(self):
        ward = self.design["baseline"].get("ward")
        baseline = {"ward": ward["levels"], "pain": [None, 0, 0.1, 1 / 3, 7e5]} if ward else {}
        return {
            name: self.chance.choice(x) for name, x in (self.design["factors"] | baseline).items()
        }

    def someone(self):
        return self.chance.choice([*self.assigned] or ["nobody"])

    def report(self, name):
        """Give the fields of an outcome. Its days may follow, precede or contradict the last."""
        if self.design["outcome"]["type"] in ("count", "time_to_event"):
            return {"value": self.value(name), "days": self.luck.choice([0, 1, 40, 90.5, 200])}
        return {"value": self.value(name)}

    def value(self, name):
        on_zinc = self.assigned.get(name) == "zinc"
        if levels := self.design["outcome"].get("levels"):
            return self.chance.choice(levels[on_zinc:])
        if self.design["outcome"]["type"] != "continuous":
            return int(self.chance.random() < 0.3 + 0.5 * on_zinc)
        return self.chance.choice(
            [71.3 / 1.74**2, *[self.chance.gauss(23 + on_zinc, 1 + 3 * on_zinc)] * 4]
        )

    def enrol(self):
        at_once = self.chance.choice([0, 0.7, 1])
        if self.protocol["kits"]:
            self.supply()
        for _ in range(self.chance.choice([1, 5, 5, 25])):
            if not self.enrol_one(at_once):
                return

    def enrol_one(self, outcome_at_once):
        if person := self.post("participants", **self.newcomer()):
            self.assigned[name := person["id"]] = person["arm"]
            if self.chance.random() < outcome_at_once:
                self.post("outcomes", participant=name, **self.report(name))
        return person

    def supply(self):
        luck, soon = self.luck, (self.now + timedelta(days=20)).date().isoformat()
        kits = [
            {"code": luck.randbytes(6).hex(), "arm": arm, "site": site, "expires_on": expires_on}
            for site in self.sites or [None]
            for arm in self.design["arms"]
            for expires_on in [soon, None] * 8
        ]
        self.post("kits", kits=kits)
        held, damaged, freed, dated = ([kit["code"]] for kit in luck.sample(kits, 4))
        moved = [kits[0]["code"], kits[-1]["code"]]
        self.post("kits/quarantine", codes=[*held, *freed], **WHY)
        self.post("kits/release", codes=freed, **WHY)
        self.post("kits/expiry", codes=dated, expires_on=soon)
        self.post("kits/moves", codes=moved, site=luck.choice([*self.sites, None]))
        self.post("kits/damage", codes=damaged, **WHY)
        if self.assigned:
            self.replace_a_kit()

    def replace_a_kit(self):
        person = self.trial.person(self.luck.choice([*self.assigned]))
        self.post("kits/replacements", participant=person["id"], kit=person["kit"], **WHY)

    def run_out_of_kits(self):
        left = [x["code"] for x in self.trial.every("kits") if x["status"] == "in_stock"]
        if left and self.assigned:
            self.post("kits/quarantine", codes=left, **WHY)
            self.replace_a_kit()

    def record_outcomes(self):
        people = self.trial.every("participants")
        pending = [x["id"] for x in people if not x["outcome"] or "days" in x["outcome"]]
        reports = {name: self.report(name) for name in pending if self.chance.random() < 0.6}
        if self.chance.randrange(2):
            header = ["participant", *next(iter(reports.values()), ["value"])]
            rows = [[name, *report.values()] for name, report in reports.items()]
            content = "\n".join(",".join(map(str, row)) for row in [header, *rows])
            self.attempt(self.trial.upload(content, decimal="point"))
        for name, report in reports.items():
            self.post("outcomes", participant=name, **report)

    def correct(self):
        for kind in self.chance.sample(["baseline", "site", "outcome", "retraction", "status"], 3):
            self.correct_one(kind)

    def correct_one(self, kind):
        name, status = self.someone(), self.chance.choice(STATUSES)
        fields = {
            "baseline": {"covariates": self.covariates()},
            "site": {"site": self.chance.choice([*self.sites, "east"])},
            "outcome": self.report(name),
            "status": {"status": status, "same_as": "P1" if status == "duplicate" else None},
        }
        self.post(f"corrections/{kind}", participant=name, **fields.get(kind, {}), **WHY)

    def look(self):
        self.post("unblindings", participant=self.someone(), **WHY)
        for route in (
            "amendments",
            "allocation",
            "interim-report/open",
            "interim-report/closed",
            "supplement",
        ):
            self.attempt(self.trial.get(route))
        ok(self.trial.get("interim-report/closed", now=True))

    def add_a_site(self):
        site = self.chance.choice(["north", "east", "west"])
        if trial := self.post("sites", sites=[site], **WHY):
            self.sites = trial["sites"]
        self.post("pause", site=site, **WHY)
        if site != "west":
            self.post("resume", site=site, **WHY)

    def amend(self):
        trial, chance = self.trial.state(), self.chance
        design, terms = trial["design"], {}
        stages = design["stages"]
        for kind in chance.sample(["stages", "follow_up_stages", "add_levels", "drop_arm"], 2):
            terms[kind] = {
                "stages": chance.choice([[*stages, 9], [*stages[:-1], 15], stages[:-1] or [3]]),
                "follow_up_stages": chance.randrange(4),
                "add_levels": {
                    name: [f"new {next(self.names)}"]
                    for name in [*design["factors"], *["ward"] * ("baseline" in design)]
                    if chance.random() < 0.5
                },
                "drop_arm": chance.choice([*design["arms"][2:], None]),
            }[kind]
        if ends := trial["stage_ends"]:
            closed = trial["stage"] - 1
            added = len(terms.get("stages", stages)) - len(stages)
            horizon = (max(len(stages), closed) if added > 0 else len(stages)) + added
            horizon += terms.get("follow_up_stages", design["follow_up_stages"])
            start = max([self.now, *map(datetime.fromisoformat, ends[:closed])])
            later = (start + timedelta(days=30 * n) for n in range(1, horizon - closed + 1))
            terms["stage_ends"] = [*ends[:closed], *(end.isoformat() for end in later)]
        self.make_amendment(terms)

    def make_amendment(self, terms):
        if made := self.post("amendments", id=f"A{next(self.names)}", **terms, **WHY):
            self.protocol |= {x: self.trial.state()[x] for x in ("design", "stage_ends")}
            self.design = {"baseline": {}} | self.protocol["design"]
            self.seen.update(name for name, given in terms.items() if given)
        return made

    def direct(self):
        [step] = self.chance.choices(["pause", "resume", "stop", "complete"], [3, 4, 3, 1])
        self.post(step, **WHY)

    def close_the_stage(self):
        self.post("interims", stage=self.trial.state()["stage"])

    def wait(self):
        self.now += timedelta(days=self.chance.choice([10, 31, 70]))

    def restore(self):
        unchecked, later, resume = (self.chance.random() < x for x in (0.5, 0.5, 0.8))
        if not (trial := self.post("restore", **WHY)):
            return
        stage = trial["stage"] + later
        lost = [self.newcomer() | {"arm": self.chance.choice(self.design["arms"]), "stage": stage}]
        lost, name = lost * self.chance.randrange(2), self.someone()
        report = self.report(name)
        outcomes = [{"participant": name, **report, "stage": stage}]
        entries = {"participants": lost, "outcomes": outcomes * self.chance.randrange(2)}
        # Someone may type a lost outcome in again before the list is taken in.
        if self.luck.random() < 0.7:
            self.post("outcomes", participant=name, **report)
        if self.post("lost-entries", **entries, unchecked=unchecked, **WHY):
            self.assigned |= {person["id"]: person["arm"] for person in lost}
        if resume:
            self.post("resume")

    def move_to_a_new_trial(self):
        protocol = self.protocol | {"id": secrets.token_hex(8), "sites": self.sites}
        files = {"file": ("export.csv", self.trial.get("export.csv").content)}
        before = self.trial.state()
        reply = self.api.post(
            "/v1/imports/trial", data={"trial": json.dumps(protocol)}, files=files
        )
        if imported := self.attempt(reply):
            self.check()
            self.seen.update(entry["action"] for entry in self.trial.every("audit"))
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


@pytest.mark.slow
def test_any_history_verifies(own_api, database_url, monkeypatch):
    api, seen = own_api(database_url), Counter()
    until = time.monotonic() + 60 * float(os.environ.get("LAGWISE_TEST_MINUTES", 0))
    for seed in count():
        if seed >= 25 and time.monotonic() > until:
            break
        print("seed", seed)
        AnyHistory(api, monkeypatch, seen).run(seed)
    print(dict(seen))
    amended = {"drop_arm", "add_levels", "stage_ends", "add_arm", "by_plan"}
    assert set(+seen) >= {*CHANGES, "import", *amended}

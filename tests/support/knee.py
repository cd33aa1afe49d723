"""The example trial, run live on a clock of its own, with people drawn from its scenario."""

import json
import random
from datetime import UTC, datetime, timedelta

import yaml

from app.common import clock
from tests.support.api import Trial, ok
from tests.support.data import ROOT

PLAN = yaml.safe_load((ROOT / "examples" / "knee-plan.yaml").read_text())
PROTOCOL = json.loads((ROOT / "examples" / "knee-trial.json").read_text())
START, MONTH = datetime(2027, 1, 4, 9, tzinfo=UTC), timedelta(days=365.25 / 12)


class KneeTrial(Trial):
    def __init__(self, api, monkeypatch, design=None, means=None, **settings):
        self.now, self.chance, self.pending, self.people = START, random.Random(3), [], 0
        monkeypatch.setattr(clock, "now", self._tick)
        monkeypatch.setattr("app.storage.ledger.creation.new_seed", lambda: "5e" * 32)
        self.of_readouts = random.Random(4)
        self.scenario = PLAN["scenarios"]["expected"]
        self.means = means or {arm: x["mean"] for arm, x in self.scenario["arms"].items()}
        self.sites = dict(self.scenario["baseline"]["site"]["levels"])
        protocol = PROTOCOL | {"design": PROTOCOL["design"] | (design or {})} | settings
        self.design = protocol["design"]
        super().__init__(api, ok(api.post("/v1/trials", json=protocol), 201)["id"])

    def _tick(self):
        self.now += timedelta(microseconds=1)
        return self.now

    def run_to_month(self, month, *, enrolling=True):
        end, rate = START + month * MONTH, self.scenario["recruitment_per_month"]
        while enrolling and (turn := START + (self.people + 0.5) / rate * MONTH) < end:
            self._wait_until(turn + self.chance.uniform(-0.4, 0.4) * MONTH / rate)
            self._enrol_someone()
        self._wait_until(end)

    def _wait_until(self, time):
        self.pending.sort(key=lambda due: due[0])
        while self.pending and self.pending[0][0] <= time:
            due, participant, outcome, value = self.pending.pop(0)
            self.now = max(due, self.now)
            if value is None:
                status = self.chance.choice(["withdrawn", "lost_to_follow_up"])
                ok(self.correct("status", participant, status=status))
            else:
                ok(self.outcome(participant, value, outcome=outcome), 201)
        self.now = max(time, self.now)

    def _enrol_someone(self):
        chance, scenario, self.people = self.chance, self.scenario, self.people + 1
        [site] = chance.choices([*self.sites], [x["share"] for x in self.sites.values()])
        pain = min(max(round(chance.gauss(58, 12)), 0), 100)
        known = {"sex": chance.choice("FFM"), "age": chance.choice(["under 65", "65 or over"])}
        known |= {"pain": pain, "site": site}
        named = [*self.design["factors"], *self.design["baseline"]]
        person = {"id": f"K{self.people:03}", "covariates": {x: known[x] for x in named}}
        arm = ok(self.post("participants", site=site, **person), 201)["arm"]
        mean = self.means[arm] + self.sites[site].get("shift", 0) + 0.5 * (pain - 58)
        months = scenario["outcome_after_months"]
        if chance.random() < scenario["dropout"]:
            leaves = self.now + chance.uniform(0, months) * MONTH
            self.pending.append((leaves, person["id"], None, None))
            self._plan_readouts(person["id"], mean + self.of_readouts.gauss(0, 12), until=leaves)
        else:
            months += chance.expovariate(1 / scenario["reporting_lag_months"])
            value = round(chance.gauss(mean, 12))
            comes = self.now + months * MONTH
            self.pending.append((comes, person["id"], None, value))
            self.pending.append(
                (comes, person["id"], "injury", int(self.of_readouts.random() < 0.1))
            )
            self._plan_readouts(person["id"], value, until=comes)

    def _plan_readouts(self, participant, outcome, until):
        for name, readout in self.design["outcome"].get("readouts", {}).items():
            comes = self.now + timedelta(days=readout["due_after_days"])
            if comes < until:
                value = round(self.of_readouts.gauss(outcome, 11))
                self.pending.append((comes, participant, name, value))

    def amend(self, name, reason, **terms):
        return ok(self.post("amendments", id=name, reason=reason, **terms), 201)

"""Running one trial with simulated people, whose outcomes come late."""

import hmac
import random
from dataclasses import dataclass

from tests.frozen.making.staged_server import SEED_BYTES, stream

ARMS = ("placebo", "zinc")


@dataclass(frozen=True)
class Arm:
    mean: float
    sd: float | None = None
    """None for a binary outcome."""
    delays: tuple = (0, 0, 0, 1, 1, 2, None)
    """Equally likely. None is an outcome that never comes."""

    def value(self, chance):
        if self.sd is None:
            return int(chance.random() < self.mean)
        return round(chance.gauss(self.mean, self.sd), 2)


def by_name(*scripts):
    return {script.__name__.replace("_", "-"): script for script in scripts}


class Conduct:
    def __init__(self, name, call):
        self.id, self.call, self.path = name, call, f"/v1/trials/{name}"
        self.chance, self.people, self.due, self.values = random.Random(name), [], {}, {}
        self.truth, self.stage, self.protocol = {}, 1, None
        self.loaded_on_day = 400
        """The day on which its replay begins, which must be after all that is stored."""
        self.repeatable = {}
        """The first request to each route that stores something, for sending again."""

    def get(self, route="", status=200, **options):
        return self.call("GET", f"{self.path}/{route}".removesuffix("/"), status, **options)

    def post(self, route, status=200, /, **body):
        if status == 201 or route.startswith("corrections"):
            self.repeatable.setdefault(route, body)
        return self.call("POST", f"{self.path}/{route}", status, json=body)

    def plan(self, placebo, zinc, design, **settings):
        """Any further arm in the design is like zinc."""
        self.truth = dict.fromkeys(design.get("arms", ARMS), zinc) | {"placebo": placebo}
        outcome = {"type": "continuous"} if zinc.sd else {"type": "binary", "better": "higher"}
        design = {"arms": ARMS, "outcome": outcome, **design}
        self.protocol = {"id": self.id, "design": design, **settings}

    def create(self, placebo, zinc, design, **settings):
        self.plan(placebo, zinc, design, **settings)
        self.call("POST", "/v1/trials", 201, json=self.protocol)

    def newcomer(self):
        factors = self.protocol["design"].get("factors", {})
        covariates = {name: self.chance.choice(levels) for name, levels in factors.items()}
        person = {"id": f"{len(self.people) + 1:03}", "covariates": covariates}
        for name, spec in self.protocol["design"].get("baseline", {}).items():
            if spec.get("type") == "site":
                person["site"] = self.chance.choice(self.protocol["sites"])
            else:
                covariates[name] = self.chance.choice(spec.get("levels") or [None, *range(40, 60)])
        if questions := self.protocol.get("eligibility"):
            person["eligibility"] = dict.fromkeys(questions, True)
        return person

    def enrol_one(self, **given):
        """With no outcome to come."""
        person = self.post("participants", 201, **self.newcomer() | given)
        self.people.append(person)
        self.stage = person["stage"]
        return person

    def enrol(self, count, **given):
        """Then record the outcomes that are due in this stage."""
        for _ in range(count):
            self.expect(self.enrol_one(**given))
        self.collect()

    def expect(self, person):
        arm = self.truth[person["arm"]]
        if (delay := self.chance.choice(arm.delays)) is not None:
            self.due[person["id"]] = person["stage"] + delay, arm.value(self.chance)

    def arrivals(self, by_stage):
        due = [name for name, (stage, _) in self.due.items() if stage <= by_stage]
        return {name: self.due.pop(name)[1] for name in due}

    def collect(self, by_stage=None):
        for name, value in self.arrivals(by_stage or self.stage).items():
            self.outcome(name, value)

    def collect_by_file(self):
        arrivals = self.arrivals(self.stage)
        rows = "".join(f"{name},{value},2025-01-06\n" for name, value in arrivals.items())
        upload = f"participant,value,observed_at\n{rows}"
        self.values |= arrivals
        for query in ("?dry_run=true", "", ""):
            self.call("POST", f"{self.path}/imports/outcomes{query}", upload=upload)

    def outcome(self, name, value, **more):
        self.values[name] = value
        self.post("outcomes", 201, participant=name, value=value, **more)

    def know(self, people, **counts):
        """Record outcomes until exactly so many of these people on each arm have one."""
        for arm, count in counts.items():
            names = [person["id"] for person in people if person["arm"] == arm]
            assert len(names) >= count, f"{self.id} has too few on {arm}"
            for name in names[:count]:
                if name not in self.values:
                    self.outcome(name, self.truth[arm].value(self.chance))

    def correct(self, kind, name, **fields):
        self.post(f"corrections/{kind}", participant=name, reason="A slip.", **fields)

    def close(self):
        self.post("interims", 201, stage=self.stage)
        self.stage += 1

    def run_stages(self, *sizes):
        for size in sizes:
            self.enrol(size)
            self.close()

    def amend(self, **terms):
        request = {"id": str(len(self.people)), "reason": "As agreed.", **terms}
        self.post("amendments?dry_run=true", **request)
        self.post("amendments", 201, **request)
        self.stage += "drop_arm" in terms

    def complete(self, **reason):
        self.post("complete", **reason)

    def lose(self, count):
        """Assignments as the first seed would give them, by docs/reference/verification.md."""
        seed = stream(self.id, SEED_BYTES).randbytes(SEED_BYTES)
        strata = self.get("allocation")["strata"]
        for _ in range(count):
            person = self.newcomer()
            mac = hmac.digest(seed, str(len(self.people) + 1).encode(), "sha256")
            [stratum] = (each for each in strata if each["covariates"] == person["covariates"])
            treated = (int.from_bytes(mac[:8]) >> 11) / 2**53 < stratum["probabilities"]["zinc"]
            self.people.append(person | {"arm": ARMS[treated], "stage": self.stage})
        return self.people[-count:]

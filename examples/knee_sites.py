"""Plays the sites of the made-up knee trial in docs/tutorial.md, up to the end of a month.

It takes the service's address from URL and a coordinator's key from KEY. It sends only what the
trial does not have yet, so it can be run again for a later month.
"""

import argparse
import os
import random
from collections import Counter
from collections.abc import Iterator
from math import inf, sqrt
from typing import Any, NamedTuple

from lagwise_client import Assignment, Lagwise, LagwiseError, Participant, ResultUnknown

Raw = dict[str, Any]

SITES = {
    "Ashby": 26, "Brook": 20, "Carrow": 15, "Dunmore": 12, "Elm": 10, "Fenwick": 8, "Glen": 6,
    "Holt": 3,
}  # fmt: skip
PEOPLE = 300
A_MONTH = 20
DROPOUT = 0.15
NEVER_BEGIN = 0.03
EFFECT = -4
SD = 12
RISK_OF_INJURY = {"usual_care": 0.06, "exercise": 0.1}


class Enrolment(NamedTuple):
    month: float
    participant: str
    site: str
    covariates: Raw


class Measurement(NamedTuple):
    month: float
    participant: str
    outcome: str | None
    """It is None for the primary outcome."""
    value_by_arm: dict[str, int]


class Deviation(NamedTuple):
    month: float
    participant: str


class Withdrawal(NamedTuple):
    month: float
    participant: str


Happening = Enrolment | Measurement | Deviation | Withdrawal


def one_person(chance: random.Random, name: str, month: float) -> Iterator[Happening]:
    """Settle all that will happen to someone, on either arm."""
    pain = min(max(round(chance.gauss(58, 12)), 0), 100)
    age = chance.choice(["under 65", "65 or over"])
    [site] = chance.choices(list(SITES), list(SITES.values()))
    yield Enrolment(month, name, site, {"sex": chance.choice("FM"), "age": age, "pain": pain})
    if chance.random() < NEVER_BEGIN:
        yield Deviation(month + 1, name)

    leaves_after = inf
    if chance.random() < DROPOUT:
        leaves_after = chance.choice([1, 2, 4])
        yield Withdrawal(month + leaves_after, name)

    # Each visit's score is a blurred copy of the next one's, with the plan's correlations.
    at_month_6 = chance.gauss(0, SD)
    at_month_3 = chance.gauss(0.75 * at_month_6, SD * sqrt(1 - 0.75**2))
    at_week_6 = chance.gauss(0.8 * at_month_3, SD * sqrt(1 - 0.8**2))
    visits = [
        ("week_6", 1.4, 54 + at_week_6, 0.5),
        ("month_3", 3, 52 + at_month_3, 0.8),
        (None, 6, 50 + at_month_6, 1),
    ]
    for outcome, after, score, effect_share in visits:
        if after > leaves_after:
            return
        usual = score + 0.5 * (pain - 58)
        scores = {"usual_care": round(usual), "exercise": round(usual + effect_share * EFFECT)}
        reported = month + after + chance.expovariate(2)
        yield Measurement(reported, name, outcome, scores)

    luck = chance.random()
    injuries = {arm: int(luck < risk) for arm, risk in RISK_OF_INJURY.items()}
    yield Measurement(reported, name, "injury", injuries)


def happenings_until(last_month: float) -> list[Happening]:
    chance = random.Random(1)
    happenings: list[Happening] = []
    for number in range(PEOPLE):
        happenings += one_person(chance, f"K{number + 1:03}", (number + 0.5) / A_MONTH)
    happenings.sort(key=lambda happening: happening.month)
    return [happening for happening in happenings if happening.month <= last_month]


class Sites:
    def __init__(self, lagwise: Lagwise) -> None:
        self.lagwise = lagwise
        self.trial = lagwise.trial("knee", practice=True)
        stored = list(self.trial.participants())
        self.people: dict[str, Assignment] = {person.id: person for person in stored}
        self.recorded = {(person.id, name) for person in stored for name in outcomes_of(person)}

    def play(self, happening: Happening) -> None:
        name = happening.participant
        match happening:
            case Enrolment(site=site, covariates=covariates) if name not in self.people:
                self.people[name] = self.trial.enrol(name, site=site, covariates=covariates)
            case Measurement(outcome=outcome) if (name, outcome) not in self.recorded:
                arm = self.people[name].arm
                if arm is None:
                    raise SystemExit("The made-up scores depend on the arm, which this key hides.")
                self.trial.record(name, happening.value_by_arm[arm], outcome=outcome)
            case Deviation():
                reason = "Never began the allocated care"
                self.trial.record_deviation(name, id=name, reason=reason, excludes=True)
            case Withdrawal():
                self.trial.set_status(name, "withdrawn", reason="Asked to leave the trial.")

    def count_screened(self) -> None:
        """Each site is taken to turn one person away for every one that it randomizes."""
        for site, count in Counter(person.site for person in self.people.values()).items():
            declined = count // 3
            counts = {"not_eligible": 2 * declined, "declined": declined, "other": 0}
            body = {"site": site, "practice": True, **counts}
            # These are totals so far, so sending them twice does no harm.
            self.lagwise.request("POST", "/v1/trials/knee/screening", body, repeatable=True)


def outcomes_of(person: Participant) -> list[str | None]:
    """Name the outcomes that the trial has of someone. None stands for the primary one."""
    names: list[str | None] = [*person.readouts, *person.secondary]
    if person.outcome:
        names.append(None)
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("month", type=float)
    last_month = parser.parse_args().month
    if not (os.environ.get("URL") and os.environ.get("KEY")):
        parser.error("set URL to the service's address, and KEY to a coordinator's key")
    happenings = happenings_until(last_month)

    try:
        with Lagwise(os.environ["URL"], os.environ["KEY"]) as lagwise:
            sites = Sites(lagwise)
            for happening in happenings:
                sites.play(happening)
            sites.count_screened()
    except (LagwiseError, ResultUnknown) as error:
        raise SystemExit(str(error)) from None

    values = Counter(each.outcome for each in happenings if isinstance(each, Measurement))
    print(
        f"Month {last_month:g}: {len(sites.people)} randomized, {values['week_6']} seen at six "
        f"weeks, {values[None]} outcomes in."
    )


if __name__ == "__main__":
    main()

"""A live trial with three arms, sites and baseline variables."""

import random

from tests.support.api import ok

SITES = ["Leeds", "Oslo", "Cork"]
DESIGN = {
    "arms": ["placebo", "low", "high"],
    "baseline": {
        "site": {"type": "site"},
        "pain": {"type": "number"},
        "age": {"levels": ["under 65", "65 or over"]},
    },
    "stages": [24, 24, 24],
}
RULES = {
    "coin": {},
    "balanced": {"assignment": "balanced"},
    "minimization": {
        "objective": "fixed",
        "ratio": {"placebo": 2, "low": 1, "high": 1},
        "assignment": "minimization",
    },
    "blocks": {"objective": "equal", "assignment": "blocks", "block_sizes": [3, 12]},
}
PERSON = {"sex": "F", "age": "under 65", "pain": 7.5}


def robust_trial(api, rule="balanced", design=None, **settings):
    return api.trial(
        DESIGN | {"allocation": RULES[rule]} | (design or {}), **{"sites": SITES} | settings
    )


def enrol(trial, participant, site="Leeds", **covariates):
    return trial.post("participants", id=participant, site=site, covariates=PERSON | covariates)


def fill(trial, count):
    """Most get an outcome at once, which follows their pain and varies most on the high dose."""
    first = trial.state()["enrolled"] + 1
    chance = random.Random(first)
    for number in range(first, first + count):
        pain = round(chance.gauss(5, 2), 1)
        covariates = {
            "sex": chance.choice("FM"),
            "age": chance.choice(DESIGN["baseline"]["age"]["levels"]),
            "pain": pain if number % 9 else None,
        }
        person = ok(enrol(trial, f"P{number:03}", chance.choice(SITES), **covariates), 201)
        if chance.random() < 0.85:
            ok(
                trial.outcome(
                    person["id"], pain + chance.gauss(0, 1 + 2 * (person["arm"] == "high"))
                ),
                201,
            )


def as_records(people):
    """For the analyses routes: the stratum as randomized, and all else as corrected."""
    return [
        {
            "covariates": (x["corrected_covariates"] or x["covariates"])
            | {"sex": x["covariates"]["sex"], "site": x["site"]},
            "arm": x["arm"],
            "stage": x["stage"],
            **{name: x["outcome"] and x["outcome"][name] for name in ("value", "delay")},
        }
        for x in people
    ]

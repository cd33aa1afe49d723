"""A live trial with readouts and secondary outcomes of several types."""

import random

from tests.support.api import ok
from tests.support.outcome_types import COUNT, PAIN, SURVIVAL

WITH_VISITS = {
    "outcome": {
        "type": "continuous",
        "better": "lower",
        "max": 1000,
        "due_after_days": 180,
        "readouts": {
            "week_6": {"due_after_days": 42},
            "Grade": PAIN | {"due_after_days": 7},
        },
    },
    # A database may well sort these names otherwise than Python does.
    "secondary": {
        "_death": SURVIVAL,
        "bleed": {"type": "binary", "safety": True, "due_after_days": 30},
        "Falls": COUNT | {"safety": True},
    },
    "stages": [30, 20, 20],
    "follow_up_stages": 1,
}


def fill_with_visits(trial, count, *, outcomes=0.8, **enrolment):
    """Enrol people, and give each a readout and a harm at once. Most get the outcome too."""
    first = trial.state()["enrolled"] + 1
    chance = random.Random(first)
    for number in range(first, first + count):
        name = f"P{number:03}"
        ok(trial.enrol(name, "FM"[number % 2], **enrolment), 201)
        early = chance.gauss(50, 10)
        ok(trial.outcome(name, early, outcome="week_6"), 201)
        ok(trial.outcome(name, int(number % 4 == 0), outcome="bleed"), 201)
        if chance.random() < outcomes:
            ok(trial.outcome(name, chance.gauss(early, 5)), 201)

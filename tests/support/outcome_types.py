"""Live trials of scales, counts, times to an event and ratios, with made-up outcomes."""

import random
from math import ceil, exp

from tests.support.api import ok

RANKIN = {"type": "ordinal", "levels": ["0", "1", "2", "3", "4", "5", "6"], "better": "lower"}
PAIN = {"type": "ordinal", "levels": ["none", "mild", "severe"], "better": "lower"}
COUNT = {"type": "count", "better": "lower"}
SURVIVAL = {"type": "time_to_event", "better": "longer"}
NONE = {"type": "none"}

BY_MEASURE = {
    "binary risk_ratio": {"type": "binary", "better": "lower", "measure": "risk_ratio"},
    "binary odds_ratio": {"type": "binary", "better": "lower", "measure": "odds_ratio"},
    "ordinal odds_ratio": RANKIN,
    "ordinal win_odds": PAIN | {"measure": "win_odds"},
    "count rate_ratio": COUNT,
    "time_to_event hazard_ratio": SURVIVAL | {"planned_events": 55},
    "time_to_event risk_difference": SURVIVAL | {"measure": "risk_difference", "horizon_days": 90},
    "time_to_event restricted_mean": SURVIVAL | {"measure": "restricted_mean", "horizon_days": 90},
}
DAYS_A_STAGE = 100


def run_stages(trial, *, benefit=1.0, stages=None, **enrolment):
    """Fill and close each stage by hand. Every treatment is better by `benefit`, as a logarithm.

    A count or a time to an event is reported in each stage, with 100 more days of follow-up.
    """
    design = trial.state()["design"]
    outcome = design["outcome"]
    sizes = design["stages"] + [0] * design["follow_up_stages"]
    chance = random.Random(1)
    people = []
    for stage, size in enumerate(sizes[:stages], 1):
        for number in range(len(people), len(people) + size):
            person = ok(trial.enrol(f"P{number:03}", "FM"[number % 2], **enrolment), 201)
            is_treated = person["arm"] != design["arms"][0]
            people.append(person | {"harm": exp(-benefit * is_treated), "last": None})
        for person in people:
            report = _next_report(chance, outcome, person["harm"], person["last"])
            if report:
                ok(trial.outcome(person["id"], **report), 201)
                person["last"] = report
        ok(trial.close(stage), 201)
    return people


def _next_report(chance, outcome, harm, last):
    days = last["days"] if last and "days" in last else 0
    if outcome["type"] == "count":
        events = sum(chance.random() < harm / 8 for _ in range(8))
        return {"value": events + (last["value"] if last else 0), "days": days + DAYS_A_STAGE}
    if outcome["type"] == "time_to_event":
        if last and last["value"]:
            return None
        wait = ceil(chance.expovariate(harm / 150))
        return {"value": int(wait <= DAYS_A_STAGE), "days": days + min(wait, DAYS_A_STAGE)}
    if last or outcome["type"] == "none":
        return None
    draw = chance.random()
    badness = harm * draw / (harm * draw + 1 - draw)
    if outcome["type"] == "binary":
        return {"value": int(badness > 0.5)}
    return {"value": outcome["levels"][int(badness * len(outcome["levels"]))]}

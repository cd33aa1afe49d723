"""More requests and commands, as in stateless.py: those of the outcomes that 0.3.0 added."""

import json
import random

from tests.frozen.making.conduct import ARMS
from tests.frozen.making.outcome_trials import COUNT, GRADES, SCALE, SURVIVAL

BINARY = {"type": "binary", "better": "lower"}
WITH_A_READOUT = {
    "type": "continuous",
    "better": "lower",
    "due_after_days": 180,
    "readouts": {"week_6": {"due_after_days": 42}},
}
LOOKING = {"analysis": {"stopping": {"spending": "haybittle_peto"}}}
DROPPING = {"spending": "obrien_fleming", "futility_from": 0.2, "drop_futile_arms": True}


def _design(outcome, **more):
    return {"arms": ARMS, "outcome": outcome, "stages": [40, 40], "follow_up_stages": 1, **more}


def _plan(design, placebo, zinc, **scenario):
    arms = dict.fromkeys(design["arms"], zinc) | {"placebo": placebo}
    return {
        "designs": {"planned": design},
        "scenarios": {"expected": {"arms": arms, "recruitment_per_month": 8, **scenario}},
        "replicates": 200,
        "seed": 1,
        "appendix": False,
    }


PLANS = {
    "scale": _plan(
        _design(SCALE),
        {"shares": [0.2, 0.2, 0.3, 0.3]},
        {"odds_ratio": 2.5},
        outcome_after_months=1,
    ),
    "count": _plan(
        _design(COUNT),
        {"rate_per_year": 3, "dispersion": 0.5},
        {"rate_ratio": 0.6},
        outcome_after_months=6,
        dropout_per_year=0.1,
    ),
    "survival": _plan(
        _design(SURVIVAL | {"planned_events": 50}, **LOOKING),
        {"median_months": 4, "weibull_shape": 1.2},
        {"hazard_ratio": 0.5},
        follow_up_months=9,
    ),
    "restricted-mean": _plan(
        _design(SURVIVAL | {"measure": "restricted_mean", "horizon_days": 90}),
        {"risk": 0.6, "by_months": 3},
        {"risk": 0.35, "by_months": 3},
    ),
    "dropping": _plan(
        _design(
            BINARY | {"measure": "risk_ratio", "due_after_days": 14, "counts_after_days": 14},
            arms=[*ARMS, "iron"],
            stages=[90, 90],
            allocation={"objective": "equal"},
            analysis={"stopping": DROPPING},
        ),
        {"mean": 0.5, "known_after_days": 5},
        {"mean": 0.35},
    ),
    "readout": _plan(
        _design(WITH_A_READOUT),
        {"mean": 5, "sd": 1},
        {"mean": 4.4, "sd": 1.5},
        dropout=0.1,
        readouts={
            "week_6": {
                "correlation": 0.7,
                "effect_share": 0.5,
                "own_effect": 0.1,
                "missed": 0.05,
                "dropout_correlation": 0.2,
            }
        },
    ),
}
ADAPTING = _plan(
    _design({"type": "continuous", "better": "lower"}, baseline={"site": {"type": "site"}}),
    {"mean": 5, "sd": 1},
    {"mean": 4, "sd": 3},
    outcome_after_months=0.5,
    baseline={"site": {"levels": {"north": {"share": 0.7}, "south": {"share": 0.3}}}},
)
TO_PROPOSE = _plan(
    _design({"type": "continuous", "better": "lower"}),
    {"mean": 5, "sd": 1},
    {"mean": 4.3, "sd": 1},
    outcome_after_months=1,
)


def _records(report):
    """`report` gives the fields of an outcome from a person's illness, which is from 0 to 1."""
    chance = random.Random(1)
    records = []
    for at in range(80):
        arm = chance.choice(ARMS)
        illness = chance.random() ** (2 if arm == "zinc" else 1)
        record = {"stage": at // 40 + 1, "arm": arm, "delay": int(at % 5 == 0)}
        records.append(record | report(illness, record["delay"], chance))
    return records


def _failure(illness, _delay, _chance):
    return {"value": int(illness > 0.5)}


def _grade(illness, _delay, _chance):
    return {"value": GRADES[int(4 * illness)]}


def _events(illness, delay, chance):
    report = {"value": int(5 * illness), "days": chance.randint(60, 180)}
    if delay:
        report["earlier"] = [{"value": report["value"] // 2, "days": 30, "delay": 0}]
    return report


def _death(illness, _delay, chance):
    wait = 1 + int(200 * (1 - illness))
    followed = chance.randint(100, 200)
    return {"value": int(wait <= followed), "days": min(wait, followed)}


def _visits(illness, delay, chance):
    return {
        "value": round(illness, 3),
        "readouts": {"week_6": {"value": round(chance.gauss(illness, 0.2), 3), "delay": 0}},
        "secondary": {"falls": _events(illness, delay, chance) | {"delay": delay}},
        "excluded": chance.random() < 0.1,
    }


def analyse(call):
    def ask(route, **body):
        call("POST", f"/v1/analyses/{route}", json=body)

    by_day_90 = SURVIVAL | {"horizon_days": 90}
    for design, report in (
        (_design(BINARY | {"measure": "risk_ratio"}, analysis={"margin": 1.3}), _failure),
        (_design(BINARY | {"measure": "odds_ratio"}), _failure),
        (_design(SCALE, **LOOKING), _grade),
        (_design(SCALE | {"measure": "win_odds"}), _grade),
        (_design(COUNT), _events),
        (_design(SURVIVAL | {"better": "shorter", "planned_events": 60}, **LOOKING), _death),
        (_design(by_day_90 | {"measure": "risk_difference"}), _death),
        (_design(by_day_90 | {"measure": "restricted_mean"}), _death),
        (_design(WITH_A_READOUT, secondary={"falls": COUNT}), _visits),
    ):
        ask("design", design=design)
        ask("interim", design=design, records=_records(report), stage=1)
        ask("final", design=design, records=_records(report))
    # With no failure on zinc there is no ratio to estimate, and the test is exact.
    none_on_zinc = [r | {"value": 0} if r["arm"] == "zinc" else r for r in _records(_failure)]
    ask("final", design=_design(BINARY | {"measure": "risk_ratio"}), records=none_on_zinc)
    ask("boundaries", spending="haybittle_peto", information=[0.3, 0.6, 1], final=True)


def commands():
    """Give each command with the exit code that it must have."""
    rows = [f"{r['arm']},{r['stage']},{r['value']},{r['days']},0" for r in _records(_death)]
    table = "\n".join(["arm,stage,value,time,delay", *rows])
    data = {"design.json": json.dumps(_design(SURVIVAL)), "data.csv": table}
    lines = [
        ("analyze design.json data.csv --json --time-unit weeks", {"files": data}),
        ("report --trial survival-running --kind closed --now --out closed.html", {}),
        ("verify bundle.json", {"bundle": "graded-complete"}),
    ]
    for name, plan in PLANS.items():
        files = {f"{name}.json": json.dumps(plan)}
        line = f"simulate {name}.json --json --csv figures.csv"
        lines.append((line, {"files": files, "random": True}))
    line = "propose plan.json --power 0.8 --max-size 90 --save-design design.json --json"
    lines.append((line, {"files": {"plan.json": json.dumps(TO_PROPOSE)}, "random": True}))
    for line, more in lines:
        yield {"arguments": line.split(), **more}, 0

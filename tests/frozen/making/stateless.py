"""Requests and commands that bring all their data. Designs say little, so that defaults show."""

import json
import random

from tests.frozen.making.conduct import ARMS, Arm

DESIGN = {"arms": ARMS, "outcome": {"type": "continuous"}, "stages": [40, 40, 40]}
BY_SEX = DESIGN | {"factors": {"sex": ["F", "M"]}}
BINARY = BY_SEX | {"outcome": {"type": "binary", "better": "higher"}}
SCENARIO = {
    "strata": [
        {
            "share": 1,
            "arms": {
                "placebo": {"mean": 5, "sd": 1, "delay": [0.7, 0.2]},
                "zinc": {"mean": 4, "sd": 3, "delay": [0.4, 0.3, 0.2]},
            },
        }
    ]
}
LOOKING = {"analysis": {"stopping": {"spending": "obrien_fleming"}}}
SIMULATION = {
    "designs": {
        "default": DESIGN,
        "published": DESIGN | {"allocation": {"method": "published", "assignment": "dbcd"}},
        "looking": DESIGN | LOOKING,
        "robust": DESIGN | {"allocation": {"assignment": "balanced"}},
    },
    "scenarios": {"expected": SCENARIO},
    "replicates": 1000,
    "seed": 1,
    "power_curve": {"effects": [0, -1.5]},
}


def _records(placebo, zinc):
    chance, records = random.Random(1), []
    for at in range(120):
        name, sex = chance.choice(ARMS), chance.choice("FM")
        arm = zinc if name == "zinc" else placebo
        record = {"stage": at // 40 + 1, "arm": name, "covariates": {"sex": sex}}
        if (delay := chance.choice(arm.delays)) is not None:
            record |= {"value": arm.value(chance), "delay": delay}
        records.append(record)
    return records


MEASURED, COUNTED = _records(Arm(5, 1), Arm(4, 3)), _records(Arm(0.1), Arm(0.5))


def analyse(call):
    def ask(route, **body):
        call("POST", f"/v1/analyses/{route}", json=body)

    failures = {"objective": "failures", "keep_power": {"effect": 0.3, "power": 0.8}}
    for design, records in (
        (BY_SEX, MEASURED),
        (BY_SEX | LOOKING, MEASURED),
        (BY_SEX | {"allocation": {"method": "published"}}, MEASURED),
        (BY_SEX | {"analysis": {"estimator": "stage_adjusted"}}, MEASURED),
        (BY_SEX | {"allocation": {"method": "robust"}}, MEASURED),
        (BINARY, COUNTED),
        (BINARY | {"analysis": {"margin": 0.1}}, COUNTED),
        (BINARY | {"allocation": failures}, COUNTED),
    ):
        for stage in (1, 2):
            ask("interim", design=design, records=records, stage=stage)
        ask("final", design=design, records=records)
    ask("final", design=BY_SEX | LOOKING, records=MEASURED[:80], stopped_at=2)
    ask("design", design=BY_SEX)
    ask("oracle", design=DESIGN, scenario=SCENARIO)
    ask("oracle", design=DESIGN, scenario=SCENARIO, first_stage="equal")
    for spending in ("obrien_fleming", "pocock"):
        ask("boundaries", spending=spending, information=[0.3, 0.6, 0.9])
    ask("boundaries", spending="pocock", information=[0.5, 0.8], alpha=0.01, final=True)


def commands():
    """Each with the exit code that it must have. They run with the frozen database at hand."""
    columns = ("sex", "arm", "stage", "value", "delay")
    rows = [[str((r | r["covariates"]).get(name, "")) for name in columns] for r in MEASURED]
    table = "\n".join(map(",".join, [columns, *rows]))
    data = {"design.json": json.dumps(BY_SEX), "data.csv": table}
    simulation = {"files": {"request.json": json.dumps(SIMULATION)}, "random": True}
    for line, exit_code, more in (
        ("analyze design.json data.csv --json", 0, {"files": data}),
        ("analyze design.json data.csv --json --stage 1", 0, {"files": data}),
        ("analyze design.json none.csv --json", 2, {"files": data}),
        ("simulate request.json --json", 0, simulation),
        ("verify bundle.json", 0, {"bundle": "restored"}),
        (f"verify bundle.json --hash {'0' * 64}", 1, {"bundle": "restored"}),
        ("verify --trial eventful", 0, {}),
        ("verify", 2, {}),
        ("copy-database", 2, {}),
        ("report bundle.json", 0, {"bundle": "crossing"}),
        ("report --trial defaults --kind closed", 0, {}),
    ):
        yield {"arguments": line.split(), **more}, exit_code

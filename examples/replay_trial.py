"""Replay the International Stroke Trial against a running Lagwise, as a live trial.

    LAGWISE_KEY=your-key python examples/replay_trial.py ist.csv

People come in the file's order and the service picks each one's arm. Each then gets the outcome
and the delay of a real participant from the same stratum, sex and arm, and the outcome is posted
in the stage when it falls due.

The file has the columns id, stage, consciousness, sex (F or M), arm (none or aspirin), value (1 if
alive and independent at six months) and delay (in stages). docs/guides/integrator.md says where the
data are from.
"""

import argparse
import csv
import json
import os
import random
import secrets
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

from lagwise_client import Lagwise, LagwiseError, ResultUnknown

Row = dict[str, str]
FOLLOW_UP_STAGES = 2
COLUMNS = ("id", "stage", "consciousness", "sex", "arm", "value", "delay")


def grouped(rows: list[Row], *columns: str) -> dict[tuple[str, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return groups


def replay(lagwise: Lagwise, rows: list[Row], limit: int | None) -> Any:
    stages = list(grouped(rows[:limit], "stage").values())
    donors = grouped(rows, "consciousness", "sex", "arm")
    design = {
        "arms": ["none", "aspirin"],
        "factors": {"consciousness": sorted({row["consciousness"] for row in rows})},
        "baseline": {"sex": {"levels": ["F", "M"]}},
        "outcome": {"type": "binary", "better": "higher"},
        "stages": [len(people) for people in stages],
        "follow_up_stages": FOLLOW_UP_STAGES,
        "allocation": {"method": "robust", "assignment": "balanced"},
    }
    name = f"stroke-replay-{secrets.token_hex(3)}"
    trial = lagwise.create_trial(name, design, stage_close="manual", practice=True)

    due = defaultdict(list)
    for stage, people in enumerate(stages + [[]] * FOLLOW_UP_STAGES, 1):
        for row in people:
            covariates = {name: row[name] for name in ("consciousness", "sex")}
            arm = str(trial.enrol(row["id"], covariates=covariates).arm)
            donor = random.choice(donors[row["consciousness"], row["sex"], arm])
            if donor["value"]:
                outcome = {"participant": row["id"], "value": int(donor["value"])}
                due[stage + int(donor["delay"])].append(outcome)
        if due[stage]:
            trial.record_batch(due[stage])
        interim = trial.close_stage(stage)
        chances = [s["probabilities"] for s in interim["strata"] if s["probabilities"]]
        aspirin = " ".join(f"{chance['aspirin']:.2f}" for chance in chances) or "-"
        print(
            f"{name} stage {stage}: {len(people)} enrolled, {len(due[stage])} outcomes; "
            f"next chances of aspirin: {aspirin}",
            file=sys.stderr,
        )
    trial.complete()
    return trial.report()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--limit", type=int, help="replay only the first so many people")
    arguments = parser.parse_args()
    if not (key := os.environ.get("LAGWISE_KEY")):
        parser.error("set LAGWISE_KEY to a key with the roles statistician and coordinator")
    if not arguments.file.is_file():
        parser.error(f"there is no file {arguments.file}")
    rows = list(csv.DictReader(arguments.file.read_text(encoding="utf-8-sig").splitlines()))
    if not rows or not set(COLUMNS) <= rows[0].keys():
        parser.error(f"the file needs the columns {', '.join(COLUMNS)}")
    try:
        with Lagwise(arguments.url, key) as lagwise:
            print(json.dumps(replay(lagwise, rows, arguments.limit), indent=1))
    except (LagwiseError, ResultUnknown) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

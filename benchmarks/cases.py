"""The reference cases of scenarios.json, each a design with a scenario."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

from app.stats.simulation.schemas import SimulationRequest

Raw = dict[str, Any]

_HERE = Path(__file__).parent
CASES: dict[str, Raw] = json.loads((_HERE / "scenarios.json").read_text("utf-8"))
ROBUST_CASES: dict[str, Raw] = json.loads((_HERE / "robust" / "scenarios.json").read_text("utf-8"))
"""Those with several arms, baseline variables, sparse strata or more drift."""
FAILURES: Raw = {"objective": "failures", "keep_power": {"effect": 0.21, "power": 0.9}}


def case_request(
    name: str, replicates: int, *, success_rate: float | None = None, **changes: object
) -> SimulationRequest:
    """`changes` replace fields of the design. `success_rate` replaces every mean."""
    case = (CASES | ROBUST_CASES)[name]
    scenario = deepcopy(case["scenario"])
    if success_rate is not None:
        for stratum in scenario["strata"]:
            for arm in stratum["arms"].values():
                arm["mean"] = success_rate
    design = case["design"] | changes
    request = {"designs": {name: design}, "scenarios": {name: scenario}}
    return SimulationRequest.checked(request | {"replicates": replicates, "seed": 1})

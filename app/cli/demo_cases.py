"""The made-up trials that the demo runs."""

import random
from typing import Any, NamedTuple

from app.common import examples
from app.common.limits import MAX_STAGES


class DemoCase(NamedTuple):
    title: str
    story: str
    design: dict[str, Any]
    scenario: dict[str, Any]


PAPER = DemoCase(
    "Cash transfers and viral load (simulated)",
    "This is the paper's case and its method. Women's outcomes vary most under usual care, and "
    "men's under cash.",
    examples.DESIGN | {"allocation": {"method": "published"}},
    examples.SCENARIO,
)

_SOON, _SLOW = [0.55, 0.3, 0.05], [0.15, 0.35, 0.3]
_SITES = {
    "north": (0.35, 0),
    "south": (0.25, 4),
    "east": (0.2, -3),
    "west": (0.12, 6),
    "isles": (0.08, 2),
}


def _stratum(sex: str, share: float, mean: float) -> dict[str, Any]:
    arms = {
        "usual_care": {"mean": mean, "sd": 14, "delay": _SOON},
        "leaflet": {"mean": mean - 1, "sd": 8, "delay": _SOON},
        "exercise": {"mean": mean - 7, "sd": 8, "delay": _SLOW},
    }
    return {"covariates": {"sex": sex}, "share": share, "arms": arms}


KNEE_PAIN = DemoCase(
    "Exercise for knee pain (simulated)",
    "There are three arms and five uneven sites, and pain falls over the course of the trial. "
    "Outcomes vary most under usual care, and come slowest after exercise.",
    {
        "arms": ["usual_care", "leaflet", "exercise"],
        "arm_labels": {"usual_care": "Usual care", "leaflet": "Leaflet", "exercise": "Exercise"},
        "factors": {"sex": ["F", "M"]},
        "baseline": {"site": {"type": "site"}, "pain_before": {"type": "number"}},
        "outcome": {"type": "continuous", "better": "lower", "name": "Knee pain", "unit": "points"},
        "stages": [100, 100, 100, 100],
        "follow_up_stages": 1,
        "allocation": {"method": "robust", "assignment": "balanced"},
    },
    {
        "strata": [_stratum("F", 0.6, 52), _stratum("M", 0.4, 48)],
        "drift": -2,
        "baseline": {
            "site": {
                "levels": {name: {"share": x[0], "shift": x[1]} for name, x in _SITES.items()}
            },
            "pain_before": {"mean": 60, "sd": 12, "slope": 0.6},
        },
    },
)


class MadeUpPerson(NamedTuple):
    covariates: dict[str, Any]
    site: str | None
    arms: dict[str, Any]
    shift: float

    def request(self, participant: str) -> dict[str, Any]:
        return {"id": participant, "site": self.site, "covariates": self.covariates}


def made_up_person(scenario: dict[str, Any], stage: int) -> MadeUpPerson:
    [stratum] = random.choices(scenario["strata"], [each["share"] for each in scenario["strata"]])
    covariates, shift = dict(stratum["covariates"]), scenario.get("drift", 0) * (stage - 1)
    for name, variable in scenario.get("baseline", {}).items():
        if levels := variable.get("levels"):
            [covariates[name]] = random.choices([*levels], [x["share"] for x in levels.values()])
            shift += levels[covariates[name]]["shift"]
        else:
            covariates[name] = round(random.gauss(variable["mean"], variable["sd"]))
            shift += variable["slope"] * (covariates[name] - variable["mean"])
    site = covariates.pop("site", None)
    return MadeUpPerson(covariates, site, stratum["arms"], shift)


def made_up_outcome(person: MadeUpPerson, arm_name: str) -> tuple[int, float]:
    """Its delay in stages, and its value."""
    arm = person.arms[arm_name]
    chances = [*arm["delay"], 1 - sum(arm["delay"])]
    [delay] = random.choices([*range(len(arm["delay"])), MAX_STAGES], chances)
    return delay, random.gauss(arm["mean"] + person.shift, arm["sd"])

"""The made-up trials that the demo runs, and the made-up people who enrol in them."""

import random
from datetime import timedelta
from typing import Any, NamedTuple

from app.common import examples
from app.common.limits import MAX_STAGES

TRIAL_ID = "demo"
TRIAL_PATH = f"/v1/trials/{TRIAL_ID}"


class DemoCase(NamedTuple):
    title: str
    story: str
    """What the reader is told about the case before it runs."""
    design: dict[str, Any]
    scenario: dict[str, Any]
    """The truth from which people and their outcomes are drawn."""

    @property
    def sites(self) -> list[str]:
        site_variable = self.scenario.get("baseline", {}).get("site", {})
        return list(site_variable.get("levels", ()))


PAPER = DemoCase(
    title="Cash transfers and viral load (simulated)",
    story="This is the paper's case and its method. Women's outcomes vary most under usual care, "
    "and men's under cash.",
    design=examples.DESIGN | {"allocation": {"method": "published"}},
    scenario=examples.SCENARIO,
)

_KNEE_DUE_DAYS = 42
_DAYS_A_DELAY = 21
# These are the chances that an outcome is up to 3, 6 or 9 weeks late. The rest never come.
_SOON = [0.55, 0.3, 0.05]
_SLOW = [0.15, 0.35, 0.3]
# Each site has its share of the people, and shifts their outcomes by so many points.
_SITES = {
    "north": {"share": 0.35, "shift": 0},
    "south": {"share": 0.25, "shift": 4},
    "east": {"share": 0.2, "shift": -3},
    "west": {"share": 0.12, "shift": 6},
    "isles": {"share": 0.08, "shift": 2},
}


def _stratum(sex: str, share: float, mean: float) -> dict[str, Any]:
    arms = {
        "usual_care": {"mean": mean, "sd": 14, "delay": _SOON},
        "leaflet": {"mean": mean - 1, "sd": 8, "delay": _SOON},
        "exercise": {"mean": mean - 7, "sd": 8, "delay": _SLOW},
    }
    return {"covariates": {"sex": sex}, "share": share, "arms": arms}


KNEE_PAIN = DemoCase(
    title="Exercise for knee pain (simulated)",
    story="There are three arms and five uneven sites, and pain falls over the course of the "
    "trial. Outcomes vary most under usual care, and come slowest after exercise.",
    design={
        "arms": ["usual_care", "leaflet", "exercise"],
        "arm_labels": {"usual_care": "Usual care", "leaflet": "Leaflet", "exercise": "Exercise"},
        "factors": {"sex": ["F", "M"]},
        "baseline": {"site": {"type": "site"}, "pain_before": {"type": "number"}},
        "outcome": {
            "type": "continuous",
            "better": "lower",
            "name": "Knee pain",
            "unit": "points",
            "due_after_days": _KNEE_DUE_DAYS,
        },
        "stages": [100, 100, 100, 100],
        "follow_up_stages": 1,
        "allocation": {"method": "robust", "assignment": "balanced"},
    },
    scenario={
        "strata": [_stratum("F", share=0.6, mean=52), _stratum("M", share=0.4, mean=48)],
        "drift": -2,
        "baseline": {
            "site": {"levels": _SITES},
            "pain_before": {"mean": 60, "sd": 12, "slope": 0.6},
        },
    },
)


class MadeUpPerson(NamedTuple):
    covariates: dict[str, Any]
    site: str | None
    arms: dict[str, Any]
    """The mean, SD and delays of the outcome on each arm, in this person's stratum."""
    shift: float
    """What their baseline and the stage of their enrolment add to the mean."""

    def enrolment_request(self, participant_id: str) -> dict[str, Any]:
        return {"id": participant_id, "site": self.site, "covariates": self.covariates}


def made_up_person(scenario: dict[str, Any], stage: int) -> MadeUpPerson:
    strata = scenario["strata"]
    stratum = _draw_one(strata, weights=[stratum["share"] for stratum in strata])
    covariates = dict(stratum["covariates"])
    shift = scenario.get("drift", 0) * (stage - 1)
    for name, variable in scenario.get("baseline", {}).items():
        if levels := variable.get("levels"):
            level = _draw_one(list(levels), weights=[level["share"] for level in levels.values()])
            covariates[name] = level
            shift += levels[level]["shift"]
        else:
            value = round(random.gauss(variable["mean"], variable["sd"]))
            covariates[name] = value
            shift += variable["slope"] * (value - variable["mean"])
    site = covariates.pop("site", None)
    return MadeUpPerson(covariates=covariates, site=site, arms=stratum["arms"], shift=shift)


def made_up_outcome(person: MadeUpPerson, arm_name: str) -> tuple[int, float]:
    """Draw the outcome's delay, as a position in the arm's list, and then its value."""
    arm = person.arms[arm_name]
    delays = list(range(len(arm["delay"])))
    chances = list(arm["delay"])
    # An outcome that never comes is given a delay that outlasts any trial.
    delays.append(MAX_STAGES)
    chances.append(1 - sum(arm["delay"]))
    delay = _draw_one(delays, weights=chances)
    value = random.gauss(arm["mean"] + person.shift, arm["sd"])
    return delay, value


def knee_outcome_wait(delay: int) -> timedelta:
    """Draw the time from enrolment to the report of an outcome that has this delay."""
    days_late = random.randrange(delay * _DAYS_A_DELAY, (delay + 1) * _DAYS_A_DELAY)
    return timedelta(days=_KNEE_DUE_DAYS + days_late)


def _draw_one(options: list[Any], weights: list[float]) -> Any:
    return random.choices(options, weights)[0]

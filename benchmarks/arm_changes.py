"""Do dropping arms by plan and adding one keep the error rates? Prints the tables of
docs/methods/changing-arms.md, and exits 1 if a target is missed.

python -m benchmarks.arm_changes [--replicates 20000] [--part dropping] [--part adding]
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

from app.stats.arrays import Floats
from app.stats.core.population import Population
from app.stats.core.scored_population import make_population
from app.stats.design.added_arm import NewArm, with_arm
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.figures import as_estimate
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary, name_for_arm
from benchmarks.targets import Figure, Row, run_parts

Fields = dict[str, Any]

_MONTHS = {"recruitment_per_month": 20, "outcome_after_months": 3, "follow_up_months": 3}
_CONTINUOUS = {"type": "continuous", "better": "higher"}
_BINARY = {"type": "binary", "better": "higher"}
_SURVIVAL = {"type": "time_to_event", "better": "longer", "planned_events": 300}
_BALANCED = {"objective": "equal", "assignment": "balanced"}
_ADAPTING = {"objective": "power", "assignment": "balanced"}
_JOINS_AFTER = 2


def _summary(design: Design, population: Population, replicates: int) -> Summary:
    study = Study(design, population, replicates, seed=1)
    return reduce(add, (task.run(lambda: None) for task in study.tasks()))


def _figure(summary: Summary, name: str, **limits: float) -> Figure:
    return Figure.of(as_estimate(summary.averages[name]), **limits)


def dropping(replicates: int) -> Iterator[Row]:
    """Try three treatments that do nothing, with futility judged from a fifth of the way."""
    cases: dict[str, tuple[Fields, Fields, Fields, str]] = {
        "continuous": (_CONTINUOUS, {"mean": 0, "sd": 1}, _BALANCED, "obrien_fleming"),
        "continuous, Pocock": (_CONTINUOUS, {"mean": 0, "sd": 1}, _BALANCED, "pocock"),
        "continuous, adapting": (_CONTINUOUS, {"mean": 0, "sd": 1}, _ADAPTING, "pocock"),
        "binary, Pocock": (_BINARY, {"mean": 0.3}, _BALANCED, "pocock"),
        "time to an event, Pocock": (_SURVIVAL, {"median_months": 6}, _BALANCED, "pocock"),
    }
    for name, (outcome, arm, allocation, spending) in cases.items():
        stopping = {"spending": spending, "futility_from": 0.2, "drop_futile_arms": True}
        design = Design.checked(
            {
                "arms": ["control", "a", "b", "c"],
                "outcome": outcome,
                "stages": [160, 80, 80, 80],
                "follow_up_stages": 1,
                "allocation": allocation,
                "analysis": {"stopping": stopping},
            }
        )
        timing = _MONTHS
        if outcome is _SURVIVAL:
            timing = {"recruitment_per_month": 20, "follow_up_months": 12}
        scenario = Scenario.checked({"arms": dict.fromkeys(design.arms, arm), **timing})
        summary = _summary(design, make_population(design, scenario), replicates)
        yield (
            name,
            {
                "false findings": _figure(summary, "any_rejected", high=0.055),
                "false benefits": _figure(summary, "any_better", high=0.0275),
                "coverage": _figure(summary, "covered", low=0.94),
                "people, of 400": _figure(summary, "people"),
            },
        )


@dataclass(frozen=True)
class _JumpingPopulation(Population):
    """Every arm's mean jumps just as the new arm joins."""

    jump: float = 0

    def means_after(self, stages: float) -> Floats:
        return super().means_after(stages) + self.jump * (stages >= _JOINS_AFTER)


def added_arm_figures(
    replicates: int, *, outcome: Fields, arm: Fields, jump: float, **design: Any
) -> dict[str, Figure]:
    """Add a third arm to a trial of 300 people after 120. No treatment has any effect."""
    analysis = {"planned_arms": 3, "stopping": design.pop("stopping", None)}
    first = Design.checked(
        {
            "arms": ["control", "first"],
            "outcome": outcome,
            "stages": [60] * 5,
            "follow_up_stages": 1,
            "allocation": _BALANCED,
            "analysis": analysis,
        }
        | design
    )
    amended = with_arm(first, NewArm("new", label=None, share=None), after_stage=_JOINS_AFTER)
    scenario = Scenario.checked({"arms": dict.fromkeys(amended.arms, arm), **_MONTHS})
    population = replace(_JumpingPopulation.of(amended, scenario), jump=jump)
    summary = _summary(amended, population, replicates)
    return {
        "coverage, new arm": _figure(summary, name_for_arm("covered", 2), low=0.94),
        "coverage, first arm": _figure(summary, name_for_arm("covered", 1), low=0.94),
        "false findings": _figure(summary, "any_rejected", high=0.055),
    }


def adding(replicates: int) -> Iterator[Row]:
    normal: Fields = {"outcome": _CONTINUOUS, "arm": {"mean": 0, "sd": 1}, "jump": 2}
    looks = {"spending": "obrien_fleming", "futility_power": 0}
    cases: dict[str, Fields] = {
        "no jump": normal | {"jump": 0},
        "a jump of 2 SDs": normal,
        "the same, by a coin": normal | {"allocation": {"objective": "equal"}},
        "the same, in blocks": normal | {"allocation": _BALANCED | {"assignment": "blocks"}},
        "the same, adapting": normal | {"allocation": _ADAPTING},
        "the same, with looks": normal | {"stopping": looks},
        "a risk that jumps from 0.2 to 0.5": {
            "outcome": _BINARY,
            "arm": {"mean": 0.2},
            "jump": 0.3,
        },
    }
    for name, case in cases.items():
        yield name, added_arm_figures(replicates, **case)


if __name__ == "__main__":
    run_parts(__doc__, lambda trials: {"dropping": dropping(trials), "adding": adding(trials)})

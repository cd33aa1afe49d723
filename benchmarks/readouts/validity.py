"""What readouts gain, and whether intervals cover and tests keep their error rates with them."""

from collections.abc import Collection, Iterator
from math import ceil, inf

import numpy as np

from app.stats.arrays import by_arm
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.engine import new_simulation
from app.stats.simulation.readout_gains import ReadoutWatch, name_at_stage
from app.stats.simulation.run import simulate
from app.stats.simulation.summary import Average
from benchmarks.cases import Raw
from benchmarks.outcomes.cases import SEED, request_of
from benchmarks.readouts.cases import (
    BINARY,
    CONTINUOUS,
    MONTH_9,
    MONTH_12,
    MONTH_15,
    ORDINAL,
    THE_END,
    Trial,
)
from benchmarks.targets import Figure, Row

_LEAST_COVERAGE = 0.94
_MOST_COVERAGE = 0.97
_MOST_FALSE_FINDINGS = 0.055
_CLOSES = {"month 9": MONTH_9, "month 12": MONTH_12, "month 15": MONTH_15, "the end": THE_END}
_SWINGING_CHANCES = (0.5, 0.85, 0.3, 0.6, 0.4)
_TRIALS_AT_ONCE = 250
_COIN: Raw = {"objective": "equal"}


def _watched(
    trial: Trial, replicates: int, closes: Collection[int], *, swings: bool = False
) -> dict[str, Average]:
    """Run the trials with a coin, and analyse these closes with the readouts and without."""
    allocation = {"objective": "power"} if swings else _COIN
    design = Design.checked(trial.design | {"allocation": allocation})
    population = make_population(design, Scenario.checked(trial.scenario))
    chances = _SWINGING_CHANCES if swings else [0.5] * len(design.stages)
    rng = np.random.default_rng(SEED)

    averages: dict[str, Average] = {}
    for _ in range(ceil(replicates / _TRIALS_AT_ONCE)):
        simulation = new_simulation(rng, design, population, _TRIALS_AT_ONCE)
        watch = ReadoutWatch(design, population)
        for stage in range(design.horizon):
            if stage < len(chances):
                of_treatment = np.full((1, len(design.strata), _TRIALS_AT_ONCE), chances[stage])
                simulation.enrol(by_arm(of_treatment)[0], check_cancelled=lambda: None)
            tally = simulation.close_stage()
            if tally.stage in closes:
                watch(tally)
        for name, average in watch.averages.items():
            averages[name] = averages[name] + average if name in averages else average
    return averages


def gains(replicates: int) -> Iterator[Row]:
    """Give the squared error with readouts over that without, in the same trials."""
    cases = {
        "the knee trial": (CONTINUOUS, {MONTH_12: 0.78}),
        "readouts that tell nothing": (
            CONTINUOUS.with_readouts(correlation=0),
            {MONTH_12: 1.05, MONTH_15: 1.05, THE_END: 1.05},
        ),
        "a binary outcome": (BINARY, {}),
        "a scale": (ORDINAL, {}),
    }
    for name, (trial, targets) in cases.items():
        averages = _watched(trial, replicates, _CLOSES.values())
        figures = {}
        for heading, stage in _CLOSES.items():
            with_them = averages[name_at_stage("squared error with", stage)].mean
            without = averages[name_at_stage("squared error without", stage)].mean
            figures[heading] = Figure(
                float(with_them / without), se=1, high=targets.get(stage, inf)
            )
        yield name, figures

    outcomes = {
        heading: Figure(float(averages[name_at_stage("outcomes", stage)].mean), se=1)
        for heading, stage in _CLOSES.items()
    }
    yield "outcomes in hand", outcomes


def _with_telling_dropout(trial: Trial) -> Trial:
    """Three in ten leave, most of them controls, and mostly after a bad readout."""
    leaving = trial.with_arms(usual_care={"dropout": 0.45}, exercise={"dropout": 0.15})
    return leaving.with_readouts(dropout_correlation=0.7)


def coverage(replicates: int) -> Iterator[Row]:
    cases = {
        "the knee trial": CONTINUOUS,
        "dropout that depends on the last readout": _with_telling_dropout(CONTINUOUS),
        "a quarter of the visits missed": CONTINUOUS.with_readouts(missed=0.25),
        "drift, with swinging probabilities": CONTINUOUS.with_scenario(drift=3),
        "skewed outcomes": CONTINUOUS.with_scenario(shape="skewed"),
        "a binary outcome": BINARY,
        "a binary outcome, with that dropout": _with_telling_dropout(BINARY),
        "a scale": ORDINAL,
        "a scale, with that dropout": _with_telling_dropout(ORDINAL),
    }
    for name, trial in cases.items():
        averages = _watched(trial, replicates, (MONTH_12, THE_END), swings="swinging" in name)
        at_month_12 = averages[name_at_stage("covered with", MONTH_12)]
        at_the_end = averages[name_at_stage("covered with", THE_END)]
        without = averages[name_at_stage("covered without", THE_END)]
        figures = {
            "month 12": _share(at_month_12, _LEAST_COVERAGE, _MOST_COVERAGE),
            "the end": _share(at_the_end, _LEAST_COVERAGE, _MOST_COVERAGE),
            "the end, without readouts": _share(without),
        }
        yield name, figures


def _share(covered: Average, low: float = -inf, high: float = inf) -> Figure:
    return Figure.share(float(covered.mean), covered.count, low, high)


def false_findings(replicates: int) -> Iterator[Row]:
    """The treatment moves each readout by a full SD, and the outcome not at all."""
    fewer_failures = {"objective": "failures", "keep_power": {"effect": 0.2, "power": 0.8}}
    cases = {
        "the knee trial": CONTINUOUS,
        "a binary outcome": BINARY,
        "a binary outcome, for fewer failures": BINARY.with_design(allocation=fewer_failures),
        "a scale": ORDINAL,
    }
    for name, with_effect in cases.items():
        trial = with_effect.with_no_effect().with_readouts(own_effect=-1)
        figures = {"no looks": _false_findings(trial, replicates)}
        for spending in ("obrien_fleming", "pocock"):
            stopping = {"spending": spending, "futility_power": 0}
            figures[spending] = _false_findings(
                trial.with_design(analysis={"stopping": stopping}), replicates
            )
        yield name, figures


def _false_findings(trial: Trial, replicates: int) -> Figure:
    [result] = simulate(request_of(*trial, replicates)).results
    return Figure.of(result.power, high=_MOST_FALSE_FINDINGS)

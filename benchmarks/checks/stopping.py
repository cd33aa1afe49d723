"""The error rates, coverage and size of trials that may stop early."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from app.stats.arrays import total
from app.stats.core.population import Population
from app.stats.design.design import Design
from benchmarks.cases import FAILURES
from benchmarks.checks.trials import SEED, batches, case, simulate
from benchmarks.targets import Figure, Row

_SPENDINGS = ("obrien_fleming", "pocock")
_MOST_FALSE_REJECTIONS = 0.055


def without_effect(population: Population) -> Population:
    return replace(population, means=population.means[[0, 0]])


def stopping_figures(design: Design, population: Population, replicates: int) -> dict[str, Figure]:
    rng, truth, sums = np.random.default_rng(SEED), population.effects.item(), np.zeros(6)
    for trials in batches(replicates):
        stopped = simulate(rng, design, population, trials).stopped
        assert stopped is not None, "the design has a stopping rule"
        result = stopped.reported
        (lower, upper), plain = result.limits, result.effect.interval(design.analysis.alpha)
        rejected = (lower > 0) | (upper < 0)
        figures = [
            rejected,
            rejected | stopped.advised("stop_for_benefit") | stopped.advised("stop_for_harm"),
            (lower <= truth) & (truth <= upper),
            (plain[0] <= truth) & (truth <= plain[1]),
            result.estimate > truth,
            total(stopped.tally.enrolled, (0, 1, 2)) / design.size,
        ]
        sums += np.sum(figures, axis=1)
    names = ("rejected", "ever crossed", "coverage", "unadjusted", "above truth", "share enrolled")
    shares = zip(names, sums / replicates, strict=True)
    return {name: Figure.share(share, replicates) for name, share in shares}


def stopping_level(scale: float) -> Iterator[Row]:
    for name in ("equal", "binary-common", "sex"):
        for spending in _SPENDINGS:
            cells: dict[str, Figure] = {}
            for label, futility in (("", 0), (", futility obeyed", 0.1)):
                rule = {"spending": spending, "futility_power": futility}
                design, population = case(name, analysis={"stopping": rule})
                found = stopping_figures(design, without_effect(population), int(200_000 * scale))
                for key in ("rejected", "ever crossed"):
                    cells[key + label] = replace(found[key], high=_MOST_FALSE_REJECTIONS)
            yield f"{name}, {spending}", cells


def stopping_elsewhere(scale: float) -> Iterator[Row]:
    """Harder cases, for which no target is set."""
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "sex-small": ("sex-small", {}),
        "twelve-strata": ("twelve-strata", {}),
        "skewed": ("skewed", {}),
        "binary": ("binary", {}),
        "binary, failures": ("binary", {"allocation": FAILURES}),
        "sex, 10 stages of 40": ("sex", {"stages": [40] * 10}),
        "sex, published": ("sex", {"allocation": {"method": "published"}}),
        "sex-drift, stage-adjusted": ("sex-drift", {"analysis": {"estimator": "stage_adjusted"}}),
    }
    for label, (name, changes) in cases.items():
        cells: dict[str, Figure] = {}
        for spending in _SPENDINGS:
            rule = {"spending": spending, "futility_power": 0}
            analysis = changes.get("analysis", {}) | {"stopping": rule}
            design, population = case(name, **changes | {"analysis": analysis})
            found = stopping_figures(design, without_effect(population), int(40_000 * scale))
            cells |= {f"{key}, {spending}": found[key] for key in ("rejected", "ever crossed")}
        yield label, cells


def stopping_coverage(scale: float) -> Iterator[Row]:
    for name, effect in (("sex", -0.2), ("sex", -0.4), ("sex", -0.6), ("binary", 0.21)):
        for spending in _SPENDINGS:
            design, population = case(name, analysis={"stopping": {"spending": spending}})
            found = stopping_figures(design, population.with_effect(effect), int(40_000 * scale))
            yield f"{name}, effect {effect:g}, {spending}", found

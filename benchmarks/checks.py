"""Error rates of the checks, of early stopping and of the re-randomization test.

    python -m benchmarks.checks [PART ...] [--scale 0.1]

Prints the tables of docs/checks.md and docs/stopping.md, and exits with 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.stats.core.arrays import Floats, ratio, total
from app.stats.core.delay_tally import DelayTally
from app.stats.core.population import Population
from app.stats.core.student import t_from_z
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.registry import method_for
from app.stats.methods.shared.effect_measures import (
    as_risks,
    compare_strata,
    risk_ratio_limits,
)
from app.stats.methods.shared.score_tests import check_delay, check_drift
from app.stats.rerandomization.run import run_rerandomization
from app.stats.simulation.engine import FinishedTrials, run_trials
from app.stats.stopping.looks import next_looks
from benchmarks.cases import CASES, FAILURES
from benchmarks.null_trial import draw_people, randomize

SPENDINGS = ("obrien_fleming", "pocock")
MOST_FALSE_WARNINGS = 0.06
MOST_FALSE_REJECTIONS = 0.055

_BATCH = 4_000
_SEED = 1


@dataclass(frozen=True)
class Row:
    cells: dict[str, str | float]
    missed: bool = False


def case(name: str, **changes: Any) -> tuple[Design, Population]:
    design = Design.checked(CASES[name]["design"] | changes)
    return design, Population.of(design, Scenario.checked(CASES[name]["scenario"]))


def without_effect(population: Population) -> Population:
    return replace(population, means=population.means[[0, 0]])


def batches(replicates: int) -> Iterator[int]:
    return (min(_BATCH, replicates - done) for done in range(0, replicates, _BATCH))


def simulate(
    rng: np.random.Generator,
    design: Design,
    population: Population,
    trials: int,
    watch: Callable[[Tally], None] | None = None,
) -> FinishedTrials:
    return run_trials(rng, design, population, trials, lambda: None, watch)


class Arrivals:
    """The outcomes by delay, from what each stage adds to the tally."""

    def __init__(self, design: Design, trials: int) -> None:
        shape = (3, design.horizon, design.horizon, 2, len(design.strata), trials)
        self._powers = np.zeros(shape)

    def watch(self, tally: Tally) -> None:
        raw_squares = tally.squares + tally.sums * tally.stage_means
        known = np.stack([tally.observed, tally.sums, raw_squares])
        for stage in range(tally.stage):
            earlier = total(self._powers[:, stage], 1)
            self._powers[:, stage, tally.stage - 1 - stage] = known[:, stage] - earlier

    def tally(self) -> DelayTally:
        observed, sums, raw_squares = self._powers * (self._powers[0] > 0)
        squares = np.maximum(raw_squares - ratio(sums**2, observed), 0) * (observed > 1)
        shape, trials = observed.shape[:4], observed.shape[-1]
        cells = np.flatnonzero(observed.any(axis=-1))
        observed, sums, squares = (x.reshape(-1, trials)[cells] for x in (observed, sums, squares))
        return DelayTally(shape, cells, observed, sums, squares)


def warning_rates(design: Design, population: Population, replicates: int) -> Floats:
    """How often the checks of drift and of delay trip, and the test of heterogeneity rejects."""
    rng, counts = np.random.default_rng(_SEED), np.zeros(3)
    for trials in batches(replicates):
        arrivals = Arrivals(design, trials)
        tally = simulate(rng, design, population, trials, arrivals.watch).tally
        strata = compare_strata(tally, GuardedAnalysis(design, tally).by_stratum())
        tripped = [check(design, arrivals.tally()).tripped for check in (check_drift, check_delay)]
        counts += np.sum([*tripped, (strata.strata > 1) & (strata.p_value < 0.05)], axis=1)
    return counts / replicates


def with_slow_high_outcomes(population: Population) -> Population:
    """A third of the high outcomes that would have come at once come a stage later."""
    delays = population.delays.copy()
    delays[1, :2] += np.array([-1, 1])[:, None, None, None] * delays[1, 0] / 3
    return replace(population, delays=delays)


def checks(scale: float) -> Iterator[Row]:
    """The target is for each case's own design. The published method is shown beside it."""
    replicates = int(40_000 * scale)
    for name in CASES:
        design, population = case(name)
        guarded_rates = warning_rates(design, population, replicates)
        published, _ = case(name, allocation={"method": "published"})
        published_rates = warning_rates(published, population, replicates)
        sound = [not population.drift.any(), True]
        worst = guarded_rates[:2][sound].max()
        yield Row(
            {
                "scenario": name,
                "drift": guarded_rates[0],
                "delay": guarded_rates[1],
                "drift, published": published_rates[0],
                "delay, published": published_rates[1],
                "heterogeneity": guarded_rates[2],
            },
            missed=worst > MOST_FALSE_WARNINGS,
        )


def delay_dependence(scale: float) -> Iterator[Row]:
    for name in ("sex", "sex-small", "binary", "binary-rare"):
        design, population = case(name)
        rates = warning_rates(design, with_slow_high_outcomes(population), int(40_000 * scale))
        yield Row({"scenario": name, "drift": rates[0], "delay": rates[1]})


def risk_ratios(scale: float) -> Iterator[Row]:
    for name in ("binary", "binary-common", "binary-rare"):
        design, population = case(name)
        rng, trials = np.random.default_rng(_SEED), int(40_000 * scale)
        tally = simulate(rng, design, population, trials).tally
        analysis = method_for(design).analyse(design, tally)
        effect, risks = analysis.overall(), as_risks(analysis.standardised_means())
        quantile = t_from_z(np.array([1.959964]), effect.freedom)
        lower, inverse = risk_ratio_limits(tally, analysis.included, risks, effect.se, quantile)
        control, treated = total(population.shares * population.means, (1, 2))
        covered = (lower <= treated / control) & (inverse <= control / treated)
        yield Row({"scenario": name, "coverage of the risk ratio": covered.mean()})


def stopping_figures(design: Design, population: Population, replicates: int) -> dict[str, float]:
    rng, truth, sums = np.random.default_rng(_SEED), population.effects.item(), np.zeros(6)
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
    return dict(zip(names, (sums / replicates).tolist(), strict=True))


def stopping_level(scale: float) -> Iterator[Row]:
    for name in ("equal", "binary-common", "sex"):
        for spending in SPENDINGS:
            cells: dict[str, float] = {}
            for label, futility in (("", 0), (", futility obeyed", 0.1)):
                rule = {"spending": spending, "futility_power": futility}
                design, population = case(name, analysis={"stopping": rule})
                found = stopping_figures(design, without_effect(population), int(200_000 * scale))
                cells |= {key + label: found[key] for key in ("rejected", "ever crossed")}
            missed = max(cells.values()) > MOST_FALSE_REJECTIONS
            yield Row({"scenario": name, "spending": spending, **cells}, missed)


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
        cells: dict[str, float] = {}
        for spending in SPENDINGS:
            rule = {"spending": spending, "futility_power": 0}
            analysis = changes.get("analysis", {}) | {"stopping": rule}
            design, population = case(name, **changes | {"analysis": analysis})
            found = stopping_figures(design, without_effect(population), int(40_000 * scale))
            cells |= {f"{key}, {spending}": found[key] for key in ("rejected", "ever crossed")}
        yield Row({"scenario": label, **cells})


def stopping_coverage(scale: float) -> Iterator[Row]:
    for name, effect in (("sex", -0.2), ("sex", -0.4), ("sex", -0.6), ("binary", 0.21)):
        for spending in SPENDINGS:
            design, population = case(name, analysis={"stopping": {"spending": spending}})
            found = stopping_figures(design, population.with_effect(effect), int(40_000 * scale))
            yield Row({"scenario": name, "effect": f"{effect:g}", "spending": spending, **found})


def rerandomization(scale: float) -> Iterator[Row]:
    published = {"allocation": {"method": "published"}}
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        "sex": ("sex", {}),
        "equal-drift, published": ("equal-drift", published),
        "binary-drift, published, dbcd": (
            "binary-drift",
            {"allocation": {"method": "published", "assignment": "dbcd"}},
        ),
        "equal-drift, published, pocock": (
            "equal-drift",
            published | {"analysis": {"stopping": {"spending": "pocock"}}},
        ),
    }
    rng, trials = np.random.default_rng(_SEED), int(8_000 * scale)
    for label, (name, changes) in cases.items():
        design, population = case(name, **changes)
        counts = np.zeros(2)
        for _ in range(trials):
            people = draw_people(rng, design, population)
            records = randomize(design, people, rng.random(design.size))
            planned = final_p_value(design, records)
            replayed = run_rerandomization(
                method_for(design), design, records, 39, int(rng.integers(2**53))
            ).p_value
            counts += [p_value is not None and p_value <= 0.05 for p_value in (replayed, planned)]
        replayed_rate, planned_rate = counts / trials
        cells = {"re-randomization": replayed_rate, "planned test": planned_rate}
        yield Row({"scenario": label, **cells}, replayed_rate > 0.05 + 3 * (0.0475 / trials) ** 0.5)


def final_p_value(design: Design, records: Records) -> float | None:
    tallies = (tally_records(design, records, stage) for stage in range(1, design.horizon))
    looks = (
        next_looks(method_for(design).analyse, design, tallies) if design.analysis.stopping else []
    )
    return method_for(design).report(design, records, looks).effects[0].p_value


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        checks,
        delay_dependence,
        risk_ratios,
        stopping_level,
        stopping_elsewhere,
        stopping_coverage,
        rerandomization,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="of the usual replicates")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    missed = False
    for name in options.parts or PARTS:
        print(f"\n{name}\n")
        for number, row in enumerate(PARTS[name](options.scale)):
            if number == 0:
                print("|", " | ".join(row.cells), "|\n" + "|---" * len(row.cells) + "|")
            cells = (
                cell if isinstance(cell, str) else f"{cell:.4f}" for cell in row.cells.values()
            )
            print("|", " | ".join(cells), "| MISSED" if row.missed else "|", flush=True)
            missed |= row.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

"""How often a report's checks warn, and its risk ratio's interval covers the truth."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.delay_tally import DelayTally
from app.stats.core.population import Population
from app.stats.core.student import t_from_z
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.registry import method_for
from app.stats.methods.shared.effect_measures import as_risks, compare_strata, risk_ratio_limits
from app.stats.methods.shared.score_tests import check_delay, check_drift
from benchmarks.cases import CASES
from benchmarks.checks.trials import SEED, batches, case, simulate
from benchmarks.targets import Figure, Row

_MOST_FALSE_WARNINGS = 0.06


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
        squares = np.maximum(raw_squares - safe_divide(sums**2, observed), 0) * (observed > 1)
        shape, trials = observed.shape[:4], observed.shape[-1]
        cells = np.flatnonzero(observed.any(axis=-1))
        observed, sums, squares = (x.reshape(-1, trials)[cells] for x in (observed, sums, squares))
        return DelayTally(shape, cells, observed, sums, squares)


def warning_rates(design: Design, population: Population, replicates: int) -> Floats:
    """How often the checks of drift and of delay trip, and the test of heterogeneity rejects."""
    rng, counts = np.random.default_rng(SEED), np.zeros(3)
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
    trials = int(40_000 * scale)
    for name in CASES:
        design, population = case(name)
        drift, delay, heterogeneity = warning_rates(design, population, trials)
        published, _ = case(name, allocation={"method": "published"})
        published_drift, published_delay, _ = warning_rates(published, population, trials)
        most_drift = inf if population.drift.any() else _MOST_FALSE_WARNINGS
        figures = {
            "drift": Figure.share(drift, trials, high=most_drift),
            "delay": Figure.share(delay, trials, high=_MOST_FALSE_WARNINGS),
            "drift, published": Figure.share(published_drift, trials),
            "delay, published": Figure.share(published_delay, trials),
            "heterogeneity": Figure.share(heterogeneity, trials),
        }
        yield name, figures


def delay_dependence(scale: float) -> Iterator[Row]:
    trials = int(40_000 * scale)
    for name in ("sex", "sex-small", "binary", "binary-rare"):
        design, population = case(name)
        drift, delay, _ = warning_rates(design, with_slow_high_outcomes(population), trials)
        yield name, {"drift": Figure.share(drift, trials), "delay": Figure.share(delay, trials)}


def risk_ratios(scale: float) -> Iterator[Row]:
    for name in ("binary", "binary-common", "binary-rare"):
        design, population = case(name)
        rng, trials = np.random.default_rng(SEED), int(40_000 * scale)
        tally = simulate(rng, design, population, trials).tally
        analysis = method_for(design).analyse(design, tally)
        effect, risks = analysis.overall(), as_risks(analysis.standardised_means())
        quantile = t_from_z(np.array([1.959964]), effect.freedom)
        lower, inverse = risk_ratio_limits(tally, analysis.included, risks, effect.se, quantile)
        control, treated = total(population.shares * population.means, (1, 2))
        covered = (lower <= treated / control) & (inverse <= control / treated)
        yield name, {"coverage of the risk ratio": Figure.share(covered.mean(), trials)}

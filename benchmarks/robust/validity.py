"""The robust method's figures, each against its target."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from math import hypot, inf, sqrt

import numpy as np

from app.stats.arrays import total
from app.stats.core.scored_population import make_population
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import run_trials
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest, SimulationResult
from benchmarks.cases import CASES, FAILURES, ROBUST_CASES, Raw
from benchmarks.robust.assignment import RULE_CASES, position_chances, site_figures
from benchmarks.robust.hard_cases import HARD_CASES
from benchmarks.targets import Figure, Row

EVERY_CASE = CASES | ROBUST_CASES | HARD_CASES
BALANCED: Raw = {"assignment": "balanced"}

# N times the mean squared error of `power` with `balanced`, from the method's first prototype.
_PROTOTYPE = {
    **{"sex": 5.924, "sex-small": 6.553, "four-strata": 44.83, "equal": 5.110, "slow-arm": 6.812},
    **{"nothing-early": 8.985, "rare-stratum": 8.122, "twelve-strata": 5.181, "skewed": 5.174},
    **{"binary": 1.019, "binary-common": 0.4606, "binary-rare": 0.2403, "sex-drift": 5.924},
    **{"equal-drift": 5.110, "binary-drift": 1.242, "falling": 10.30, "steep-drift": 11.52},
    **{"drift-in-one": 5.949, "three-alike": 7.468, "three-unequal": 11.57, "four-binary": 2.263},
    **{"four-drift": 18.35, "eight-sites": 5.226, "eight-sites-unequal": 8.433, "sparse": 6.21},
    **{"baseline-value": 5.316, "sparse-unequal": 10.4, "sparse-binary": 1.13},
}
_SUBGROUP_OUTCOMES = 30
_BATCH = 1_000


def request_for(
    name: str,
    replicates: int,
    *,
    effect: float | None = None,
    rate: float | None = None,
    **changes: Raw,
) -> SimulationRequest:
    """`effect` replaces every treatment's in every stratum, and `rate` every mean."""
    design, scenario = EVERY_CASE[name]["design"] | changes, deepcopy(EVERY_CASE[name]["scenario"])
    design["allocation"] = {"method": "robust"} | design.get("allocation", {})
    for stratum in scenario["strata"] * (effect is not None):
        control, *treatments = (stratum["arms"][arm] for arm in design["arms"])
        mean = control["mean"] if rate is None else rate
        arms = [control | {"mean": mean}, *(x | {"mean": mean + (effect or 0)} for x in treatments)]
        stratum["arms"] = dict(zip(design["arms"], arms, strict=True))
    request = {"designs": {name: design}, "scenarios": {name: scenario}}
    return SimulationRequest.checked(request | {"replicates": replicates, "seed": 1})


@dataclass(frozen=True)
class RobustValidity:
    replicates: int
    workers: int = 1

    def precision(self, names: Iterable[str]) -> Iterator[Row]:
        for name in names:
            equal = self._run(name, allocation={"objective": "equal"})
            adaptive = self._run(name, allocation=BALANCED)
            least = 0.935 if "skewed" in name or "sparse" in name else 0.94
            most = inf if "rare" in name and "binary" in name else 0.965
            base = Figure.of(equal.n_mse)
            error = Figure.of(adaptive.n_mse, high=1.03 * _PROTOTYPE.get(name, inf))
            ratio = error.value / base.value
            ratio_se = ratio * hypot(error.se / error.value, base.se / base.value)
            yield (
                name,
                {
                    "equal: error": base,
                    "coverage": Figure.of(equal.coverage, least, most),
                    "power: error": error,
                    "over equal": Figure(ratio, ratio_se, high=1.02),
                    "its coverage": Figure.of(adaptive.coverage, least, most),
                },
            )

    def other_rules(self, names: Iterable[str]) -> Iterator[Row]:
        """Coverage, at equal ratios and with the control at half of each other arm."""
        for name in names:
            arms, figures = EVERY_CASE[name]["design"]["arms"], {}
            ratio = {arm: 1 + (arm != arms[0]) for arm in arms}
            ratios: dict[str, Raw] = {
                "": {"objective": "equal"},
                ", 1:2": {"objective": "fixed", "ratio": ratio},
            }
            for rule, label in product(("minimization", "blocks"), ratios):
                found = self._run(name, allocation=ratios[label] | {"assignment": rule})
                figures[rule + label] = Figure.of(found.coverage, 0.94, 0.965)
            yield name, figures

    def false_rejections(self, names: Iterable[str]) -> Iterator[Row]:
        for name in names:
            figures = {}
            for spending in (None, "obrien_fleming", "pocock"):
                rule = {"stopping": spending and {"spending": spending, "futility_power": 0}}
                found = self._run(name, effect=0, allocation=BALANCED, analysis=rule)
                figures[spending or "no stopping"] = Figure.of(found.any_rejection_rate, high=0.055)
            yield name, figures

    def failures(self) -> Iterator[Row]:
        for assignment in ("coin", "balanced"):
            found = self._run("binary", allocation=FAILURES | {"assignment": assignment})
            yield (
                assignment,
                {
                    "failure rate": Figure.of(found.failure_rate, high=0.265),
                    "power": Figure.of(found.rejection_rate, low=0.88),
                    "coverage": Figure.of(found.coverage, 0.94, 0.965),
                },
            )

    def failures_without_effect(
        self, names: Iterable[str], rates: Iterable[float]
    ) -> Iterator[Row]:
        for name in names:
            found = {
                rate: self._run(name, effect=0, rate=rate, allocation=FAILURES | BALANCED)
                for rate in rates
            }
            yield (
                name,
                {
                    str(rate): Figure.of(x.any_rejection_rate, high=0.0575)
                    for rate, x in found.items()
                },
            )

    def at_the_margin(self, margins: dict[str, float]) -> Iterator[Row]:
        for name, margin in margins.items():
            worst = margin * (
                1 if EVERY_CASE[name]["design"]["outcome"]["better"] == "lower" else -1
            )
            stopping = {"stopping": {"spending": "pocock"}}
            designs: dict[str, tuple[Raw, Raw]] = {
                "equal, coin": ({"objective": "equal"}, {}),
                "power, balanced": (BALANCED, {}),
                "with stopping": (BALANCED, stopping),
            }
            figures = {}
            for label, (allocation, more) in designs.items():
                found = self._run(
                    name, effect=worst, allocation=allocation, analysis={"margin": margin} | more
                )
                figures[label] = Figure.of(found.non_inferiority_rate, high=0.028)
            yield f"{name}, margin {margin:g}", figures

    def subgroups(self, names: Iterable[str]) -> Iterator[Row]:
        """Over each stratum and comparison that has 30 outcomes in a tenth of trials or more."""
        for name in names:
            request = request_for(name, 1, allocation=BALANCED)
            design, rng = request.designs[name], np.random.default_rng(1)
            population = make_population(design, request.scenarios[name])
            means = population.average_means(population.mean_stage)
            covered, counted = np.zeros((2, len(design.treatments), len(design.strata)))
            for _ in range(self.replicates // _BATCH):
                tally = run_trials(rng, design, population, _BATCH, lambda: None).tally
                analysis, outcomes = (
                    method_for(design).analyse(design, tally),
                    total(tally.observed),
                )
                for arm in design.treatments:
                    effect, truth = analysis.by_stratum(arm), means[arm] - means[0]
                    lower, upper = effect.interval(design.analysis.alpha)
                    enough = outcomes[0] + outcomes[arm] >= _SUBGROUP_OUTCOMES
                    covered[arm - 1] += (
                        enough & effect.has_interval & (lower <= truth) & (truth <= upper)
                    ).sum(axis=1)
                    counted[arm - 1] += enough.sum(axis=1)
            often = counted >= self.replicates / 10
            shares, se = covered[often] / counted[often], sqrt(0.0475 / counted[often].min())
            yield (
                name,
                {
                    label: Figure(x, se, 0.935, 0.97)
                    for label, x in (("least", shares.min()), ("most", shares.max()))
                },
            )

    def positions(self) -> Iterator[Row]:
        for case in (each for each in RULE_CASES if each.design.baseline):
            off = np.abs(
                position_chances(case, 240, self.replicates) - np.array(case.targets)
            ).max()
            worst_site, guessed = site_figures(case, 240)
            yield (
                str(case),
                {
                    "a position's chance is off by": Figure(
                        off, sqrt(0.25 / self.replicates), high=0.015
                    ),
                    "the worst site is off by": Figure(worst_site, 0.02),
                    "a site guesses": Figure(guessed, 0.001),
                },
            )

    def _run(
        self, name: str, effect: float | None = None, rate: float | None = None, **changes: Raw
    ) -> SimulationResult:
        request = request_for(name, self.replicates, effect=effect, rate=rate, **changes)
        return simulate(request, workers=self.workers).results[0]

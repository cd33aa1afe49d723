"""What is kept of simulated trials: running means, in the same space for any number of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.core.arrays import Flags, Floats, Integers, ratio, total
from app.stats.core.effect import success_rates
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import INTERIM_FALLBACKS, FinishedTrials
from app.stats.stopping.monitor import Stopped

FALLBACKS = (*INTERIM_FALLBACKS, "stratum-left-out", "no-estimate", "no-interval")
STOPS = ("benefit", "harm", "futility", "futility_after_enrolment", "full_information")
PERCENT = 100


@dataclass(frozen=True)
class Average:
    count: int
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Over the last axis."""
        count = values.shape[-1]
        mean = total(values, -1) / max(count, 1)
        return cls(count, mean, total((values - mean[..., None]) ** 2, -1))

    def __add__(self, other: "Average") -> "Average":
        count, gap = self.count + other.count, other.mean - self.mean
        weight = other.count / max(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * weight
        return Average(count, self.mean + gap * weight, squares)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.squares / max(self.count - 1, 1))


@dataclass(frozen=True)
class Summary:
    averages: dict[str, Average]
    """Errors and widths are in units of `error_unit`."""
    histogram: Integers
    """(stage, stratum, percent): how many trials had each probability of treatment."""

    def __add__(self, other: "Summary") -> "Summary":
        averages = {name: mine + other.averages[name] for name, mine in self.averages.items()}
        return Summary(averages, self.histogram + other.histogram)


def error_unit(population: Population) -> float:
    """Keeps an error's fourth power, which the Monte Carlo error needs, from overflowing."""
    if population.binary:
        return 1.0
    sizes = population.sds.max(), np.ptp(population.means), abs(population.drift)
    return float(max(*sizes, 1e-100))


def summarise(design: Design, population: Population, trials: FinishedTrials) -> Summary:
    tally, truth, unit = trials.tally, population.effect, error_unit(population)
    analysis = method_for(design).analyse(design, tally)
    if stopped := trials.stopped:
        effect, adjusted = stopped.effect, stopped.adjusted
        estimate, lower, upper = adjusted.estimate, adjusted.lower, adjusted.upper
    else:
        effect = analysis.overall()
        estimate, (lower, upper) = effect.estimate, effect.interval(design.analysis.alpha)
    people = total(tally.stratum_sizes) if stopped else np.array(float(design.size))
    errors = (estimate - truth)[effect.has_estimate] / unit
    testable = effect.has_interval & (effect.se > 0)
    left_out = (tally.stratum_sizes * ~analysis.included).any(axis=0)
    fired = [*trials.fallbacks, left_out, ~effect.has_estimate, ~testable]
    values = {
        "error": errors,
        "squared_error": errors**2,
        "width": (upper - lower)[effect.has_interval] / unit,
        "covered": effect.has_interval & (lower <= truth) & (truth <= upper),
        "rejected": testable & ((lower > 0) | (upper < 0)),
        "observed": total(tally.observed, (0, 1, 2)) / people,
        "treated": total(tally.enrolled[:, 1], (0, 1)) / people,
        "fallbacks": np.stack(fired),
        "used": trials.used,
    }
    if design.binary:
        values["failed"] = _failure_rates(design, population, tally.enrolled)
    if stopped:
        values |= {"people": people, **_stops(design, stopped)}
    averages = {name: Average.of(np.asarray(v, dtype=np.float64)) for name, v in values.items()}
    return Summary(averages, _histogram(trials.used))


def _stops(design: Design, stopped: Stopped) -> dict[str, Flags]:
    """(cause, batch) over the whole trial, and (stage, cause, batch), in the order of STOPS."""
    early = stopped.stage < design.horizon
    enrolling = stopped.stage < len(design.stages)
    futile = stopped.for_futility & enrolling, stopped.for_futility & ~enrolling
    decided = np.stack([stopped.for_benefit, stopped.for_harm, *futile])
    causes = np.vstack([decided, early & ~decided.any(axis=0)])
    stages = np.arange(1, design.horizon)[:, None, None]
    return {"stops": causes, "stops_by_stage": causes & (stopped.stage == stages)}


def _failure_rates(design: Design, population: Population, enrolled: Floats) -> Floats:
    """Expected, given who went on which arm, so that outcomes that were never seen count too."""
    means = np.stack([population.means_after(stage) for stage in range(len(enrolled))])
    failures = total(enrolled * (1 - success_rates(design, means)), (0, 1, 2))
    return ratio(failures, total(enrolled, (0, 1, 2)))


def _histogram(used: Floats) -> Integers:
    cells = used[..., 0].size
    starts = (PERCENT + 1) * np.arange(cells).reshape(*used.shape[:2], 1)
    slots = starts + np.rint(used * PERCENT).astype(np.intp)
    return np.bincount(slots.ravel(), None, cells * (PERCENT + 1)).reshape(*used.shape[:2], -1)

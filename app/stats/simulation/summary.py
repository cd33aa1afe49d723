"""What is kept of simulated trials: running means, in the same space for any number of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.stats.arrays import Flags, Floats, Integers, safe_divide, total
from app.stats.core.comparisons import at_boundary, is_non_inferior
from app.stats.core.dunnett import Dunnett
from app.stats.core.effect import Analysis, every_effect, success_rates
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import INTERIM_FALLBACKS, FinishedTrials
from app.stats.stopping.monitor import Reported, Stopped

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
    """Errors and widths are in units of `error_unit`. With several arms, a name alone is the mean
    over the comparisons, and one followed by an arm's number is that arm's."""
    histogram: Integers
    """(stage, series, stratum, percent): how many trials had each of `plotted_probabilities`."""

    def __add__(self, other: "Summary") -> "Summary":
        averages = {name: mine + other.averages[name] for name, mine in self.averages.items()}
        return Summary(averages, self.histogram + other.histogram)


def error_unit(population: Population) -> float:
    """Keeps an error's fourth power, which the Monte Carlo error needs, from overflowing."""
    if not population.outcome.has_scale:
        return 1.0
    sizes = population.sds.max(), np.ptp(population.means), np.abs(population.drift).max()
    return float(max(*sizes, *(x.variance**0.5 for x in population.influences), 1e-100))


def summarise(design: Design, population: Population, trials: FinishedTrials) -> Summary:
    tally, stopped, unit = trials.tally, trials.stopped, error_unit(population)
    analysis = method_for(design).analyse(design, tally)
    reported = stopped.reported if stopped else without_looks(design, analysis)

    def by_arm(values: Floats | Flags) -> Floats:
        return np.asarray(values, np.float64).reshape(len(design.treatments), -1)

    effect, (lower, upper), joint = reported.effect, reported.limits, reported.simultaneous
    truth = np.repeat(population.effects, tally.enrolled.shape[-1])
    errors, everywhere = (reported.estimate - truth) / unit, np.ones_like(effect.has_estimate)
    compared: dict[str, tuple[Floats | Flags, Flags]] = {
        "error": (errors, effect.has_estimate),
        "squared_error": (errors**2, effect.has_estimate),
        "width": ((upper - lower) / unit, effect.has_interval),
        "covered": (effect.has_interval & (lower <= truth) & (truth <= upper), everywhere),
        "rejected": (effect.testable & ((lower > 0) | (upper < 0)), everywhere),
    }
    if design.analysis.margin:
        compared["non_inferior"] = effect.testable & is_non_inferior(design, *joint), everywhere
    values: dict[str, Floats | Flags] = {}
    for name, (found, known) in compared.items():
        each, has = by_arm(found), by_arm(known) > 0
        values[name] = each.mean(axis=0)[has.all(axis=0)]
        values |= {f"{name} {at + 1}": x[has[at]] for at, x in enumerate(each) if len(each) > 1}

    people = total(tally.stratum_sizes) if stopped else np.array(float(design.size))
    left_out = (tally.stratum_sizes * ~analysis.included).any(axis=0)
    lacking = (~by_arm(x).all(axis=0) for x in (effect.has_estimate, effect.testable))
    on_arm, used = total(tally.enrolled, (0, 2)), plotted_probabilities(trials.used)
    values |= {
        "any_rejected": by_arm(effect.testable & ((joint[0] > 0) | (joint[1] < 0))).max(axis=0),
        "observed": total(tally.observed, (0, 1, 2)) / people,
        "treated": total(on_arm[1:]) / people,
        "on_arm": on_arm / people,
        "fallbacks": np.stack([*trials.fallbacks, left_out, *lacking]),
        "used": used,
        **_left_out(population, tally, analysis),
    }
    if trials.site_surplus is not None:
        values["worst_site"] = np.abs(trials.site_surplus).max(axis=(0, 1))
    if design.outcome.kind.mean_is_risk:
        values["failed"] = _failure_rates(design, population, tally.enrolled)
    if stopped:
        values |= {"people": people, **_stops(design, stopped)}
    if stopped and population.timetable:
        # A trial that stops still has its follow-up, for the outcomes that are pending.
        ends = population.timetable.ends
        follow_up = ends[-1] - ends[len(design.stages)]
        values["months"] = np.minimum(ends[stopped.stage] + follow_up, ends[-1])
    averages = {name: Average.of(np.asarray(v, dtype=np.float64)) for name, v in values.items()}
    return Summary(averages, _histogram(used))


def plotted_probabilities(plan: Floats) -> Floats:
    """(stage, series, ...): that of any treatment, and then with several arms each arm's."""
    treated = total(plan[:, 1:], 1)[:, None]
    return treated if plan.shape[1] == 2 else np.concatenate([treated, plan], axis=1)


def without_looks(design: Design, analysis: Analysis) -> Reported:
    effect, alpha = every_effect(design, analysis), design.analysis.alpha
    joint = limits = effect.interval(alpha)
    if len(design.arms) > 2:
        critical = Dunnett(analysis.correlations()).critical(alpha)
        joint = at_boundary(effect, np.tile(critical, len(design.treatments)))
    return Reported(effect, effect.estimate, limits, joint)


def _left_out(population: Population, tally: Tally, analysis: Analysis) -> dict[str, Floats]:
    enrolled, observed, compared = (
        total(x, (0, 1, 2)) for x in (tally.enrolled, tally.observed, analysis.compared())
    )
    counts = {
        "left_out": enrolled - compared,
        "no_outcome": enrolled - observed,
        "not_compared": observed - compared,
    }
    if timetable := population.timetable:
        late = []
        for stage in range(tally.stage):
            low, high = timetable.counted_by(stage)[:, -1]
            # The two differ only for a binary outcome, whose mean is the chance of a 1.
            in_time = low + population.average_means(stage) * (high - low)
            late.append(1 - timetable.dropouts - in_time)
        counts["too_late"] = total(tally.enrolled * np.maximum(late, 0), (0, 1, 2))
    return counts


def _stops(design: Design, stopped: Stopped) -> dict[str, Flags]:
    """(cause, batch) over the whole trial, and (stage, cause, batch), in the order of STOPS."""
    enrolling, futile = stopped.stage < len(design.stages), stopped.advised("stop_for_futility")
    causes = np.stack(
        [
            stopped.advised("stop_for_benefit"),
            stopped.advised("stop_for_harm"),
            futile & enrolling,
            futile & ~enrolling,
            stopped.advised("stop_at_full_information"),
        ]
    )
    stages = np.arange(1, design.horizon)[:, None, None]
    return {"stops": causes, "stops_by_stage": causes & (stopped.stage == stages)}


def _failure_rates(design: Design, population: Population, enrolled: Floats) -> Floats:
    """Expected, given who went on which arm, so that outcomes that were never seen count too."""
    means = np.stack([population.average_means(stage) for stage in range(len(enrolled))])
    failures = total(enrolled * (1 - success_rates(design, means)), (0, 1, 2))
    return safe_divide(failures, total(enrolled, (0, 1, 2)))


def _histogram(used: Floats) -> Integers:
    cells = used[..., 0].size
    starts = (PERCENT + 1) * np.arange(cells).reshape(*used.shape[:-1], 1)
    slots = starts + np.rint(used * PERCENT).astype(np.intp)
    return np.bincount(slots.ravel(), None, cells * (PERCENT + 1)).reshape(*used.shape[:-1], -1)

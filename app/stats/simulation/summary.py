"""What is kept of simulated trials: running means, in the same space for any number of them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Flags, Floats, Integers, all_of, any_of, safe_divide, total
from app.stats.core.comparisons import at_boundary, is_non_inferior
from app.stats.core.dunnett import Dunnett
from app.stats.core.effect import Analysis, Effect, every_effect, success_rates
from app.stats.core.population import Population
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.engine import INTERIM_FALLBACKS, FinishedTrials
from app.stats.stopping.monitor import Limits, ReportedEffects, StoppedTrials
from app.stats.stopping.rule import comparison_alpha

FALLBACKS = (*INTERIM_FALLBACKS, "stratum-left-out", "no-estimate", "no-interval")
STOP_CAUSES = ("benefit", "harm", "futility", "futility_after_enrolment", "full_information")
PERCENT = 100

_SMALLEST_ERROR_UNIT = 1e-100

_Measurements = dict[str, Floats | Flags]
"""What was measured in each trial, by name. The last axis is the batch."""


@dataclass(frozen=True)
class Average:
    """A mean over trials, with the sum of the squared deviations from it."""

    count: int
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Average over the last axis."""
        count = values.shape[-1]
        mean = total(values, -1) / max(count, 1)
        squares = total((values - mean[..., None]) ** 2, -1)
        return cls(count, mean, squares)

    def __add__(self, other: "Average") -> "Average":
        """Pool two averages, by the formula of Chan, Golub and LeVeque."""
        count = self.count + other.count
        gap = other.mean - self.mean
        weight = other.count / max(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * weight
        return Average(count, self.mean + gap * weight, squares)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.squares / max(self.count - 1, 1))


@dataclass(frozen=True)
class Summary:
    """All that is kept of some of a study's trials. Two summaries add up to that of both."""

    averages: dict[str, Average]
    """The measurements by name. Errors and widths are in units of `error_unit`.

    With several treatments, a name alone is the mean over the comparisons, and `name_for_arm` gives
    the name of one arm's.
    """
    histogram: Integers
    """How many trials had each of `plotted_probabilities`, as (stage, series, stratum, percent)."""

    @property
    def trials(self) -> int:
        return self.averages["any_rejected"].count

    def __add__(self, other: "Summary") -> "Summary":
        averages = {name: self.averages[name] + other.averages[name] for name in self.averages}
        return Summary(averages, self.histogram + other.histogram)


class _ComparisonMeasurement(NamedTuple):
    """Both arrays are (comparison times batch,)."""

    values: Floats | Flags
    is_known: Flags


def summarise(design: Design, population: Population, trials: FinishedTrials) -> Summary:
    """Analyse a batch of finished trials, and average what is measured in them."""
    tally = trials.tally
    stopped = trials.stopped
    analysis = method_for(design).analyse(design, tally)
    if stopped:
        reported = stopped.reported
        people = total(tally.stratum_sizes)
    else:
        reported = report_without_looks(design, analysis)
        people = np.array(float(design.size))
    if design.outcome.planned_events:
        # A trial can reach them before it is full.
        people = total(tally.stratum_sizes)
    on_arm = total(tally.enrolled, (0, 2))
    probabilities = plotted_probabilities(trials.used)
    rejected = reported.effect.testable & _excludes_zero(reported.simultaneous)
    exact_z = np.concatenate([analysis.exact_z(arm) for arm in design.treatments])
    exact_p_values = _exact_p_values(exact_z)
    rejected |= exact_p_values <= comparison_alpha(design)

    # A comparison has an estimate or else an exact test, and the other is 0.
    is_better = rejected & (design.benefit_sign * (reported.effect.estimate + exact_z) > 0)
    measurements: _Measurements = {
        "any_rejected": any_of(rejected.reshape(len(design.treatments), -1)),
        "any_better": any_of(is_better.reshape(len(design.treatments), -1)),
        "enrolled": total(on_arm),
        "observed": total(tally.observed, (0, 1, 2)) / people,
        "treated": total(on_arm[1:]) / people,
        "on_arm": on_arm / people,
        "fallbacks": _fallbacks_fired(design, trials, analysis, reported.effect),
        "probabilities": probabilities,
    }
    measurements |= _measure_effects(design, population, reported, exact_p_values)
    measurements |= _count_people_left_out(population, tally, analysis)
    if trials.site_surplus is not None:
        measurements["worst_site"] = np.abs(trials.site_surplus).max(axis=(0, 1))
    if design.has_risks:
        measurements["failed"] = _failure_rates(design, population, tally.enrolled)
    if stopped:
        measurements["people"] = people
        measurements |= _measure_stops(design, population, stopped, trials.stage_ends)
    if trials.dropped is not None:
        measurements["dropped"] = trials.dropped
    if design.outcome.kind.is_followed:
        measurements["events"] = total(tally.sums, (0, 1, 2))
        measurements["events_by_the_end"] = _events_by_the_end(design, trials.unstopped)
        measurements["months"] = np.asarray(tally.people.cut_day) / DAYS_A_MONTH

    averages = {
        name: Average.of(np.asarray(values, dtype=np.float64))
        for name, values in measurements.items()
    }
    return Summary(averages, _histogram(probabilities))


def name_for_arm(name: str, arm: int) -> str:
    """Give the name of one arm's own measurement, which is kept only with several treatments."""
    return f"{name} {arm}"


def error_unit(population: Population) -> float:
    """Give the unit in which errors are kept.

    It keeps an error's fourth power, which the Monte Carlo error needs, from overflowing.
    """
    if not population.outcome.has_scale:
        return 1.0
    sizes = [population.sds.max(), np.ptp(population.means), np.abs(population.drift).max()]
    sizes += [influence.variance**0.5 for influence in population.influences]
    return float(max(max(sizes), _SMALLEST_ERROR_UNIT))


def plotted_probabilities(plan: Floats) -> Floats:
    """Turn a (stage, arm, ...) plan into (stage, series, ...).

    The first series is the probability of any treatment. With several, each arm's own follows.
    """
    any_treatment = total(plan[:, 1:], 1)[:, None]
    if plan.shape[1] == 2:
        return any_treatment
    return np.concatenate([any_treatment, plan], axis=1)


def report_without_looks(design: Design, analysis: Analysis) -> ReportedEffects:
    """Give what the reports would say of trials that have no stopping rule."""
    effect = every_effect(design, analysis)
    limits = effect.interval(design.analysis.alpha)
    simultaneous = limits
    if len(design.arms) > 2:
        critical = Dunnett(analysis.correlations()).critical(design.analysis.alpha)
        simultaneous = at_boundary(effect, np.tile(critical, len(design.treatments)))
    return ReportedEffects(
        effect=effect, estimate=effect.estimate, limits=limits, simultaneous=simultaneous
    )


def _measure_effects(
    design: Design, population: Population, reported: ReportedEffects, exact_p_values: Floats
) -> _Measurements:
    """Measure the comparisons together and, if there are several, each by itself.

    A trial is left out of a measurement that it cannot give.
    """
    comparisons = len(design.treatments)
    measurements: _Measurements = {}
    for name, measured in _compare_with_truth(design, population, reported, exact_p_values).items():
        values = np.asarray(measured.values, np.float64).reshape(comparisons, -1)
        is_known = measured.is_known.reshape(comparisons, -1)
        measurements[name] = values.mean(axis=0)[all_of(is_known)]
        if comparisons > 1:
            for arm in design.treatments:
                measurements[name_for_arm(name, arm)] = values[arm - 1][is_known[arm - 1]]
    return measurements


def _compare_with_truth(
    design: Design, population: Population, reported: ReportedEffects, exact_p_values: Floats
) -> dict[str, _ComparisonMeasurement]:
    effect = reported.effect
    lower, upper = reported.limits
    trials = len(reported.estimate) // len(design.treatments)
    truth = np.repeat(population.effects, trials)
    unit = error_unit(population)
    errors = (reported.estimate - truth) / unit
    covered = effect.has_interval & (lower <= truth) & (truth <= upper)
    rejected = effect.testable & _excludes_zero(reported.limits)
    rejected |= exact_p_values <= design.analysis.alpha
    always = np.ones_like(effect.has_estimate)
    measured = {
        "error": _ComparisonMeasurement(errors, is_known=effect.has_estimate),
        "squared_error": _ComparisonMeasurement(errors**2, is_known=effect.has_estimate),
        "width": _ComparisonMeasurement((upper - lower) / unit, is_known=effect.has_interval),
        "covered": _ComparisonMeasurement(covered, is_known=always),
        "rejected": _ComparisonMeasurement(rejected, is_known=always),
    }
    if design.analysis.margin:
        joint_lower, joint_upper = reported.simultaneous
        non_inferior = effect.testable & is_non_inferior(design, joint_lower, joint_upper)
        measured["non_inferior"] = _ComparisonMeasurement(non_inferior, is_known=always)
    return measured


def _exact_p_values(z: Floats) -> Floats:
    """Give each comparison's p-value where its ratio has no estimate, and 1 everywhere else."""
    p_values = np.ones_like(z)
    p_values[z != 0] = 2 * ndtr(-np.abs(z[z != 0]))
    return p_values


def _excludes_zero(limits: Limits) -> Flags:
    lower, upper = limits
    return (lower > 0) | (upper < 0)


def _fallbacks_fired(
    design: Design, trials: FinishedTrials, analysis: Analysis, effect: Effect
) -> Flags:
    """Say which of FALLBACKS fired in each trial, as (fallback, batch)."""
    comparisons = len(design.treatments)
    stratum_left_out = any_of((trials.tally.stratum_sizes > 0) & ~analysis.included)
    no_estimate = ~all_of(effect.has_estimate.reshape(comparisons, -1))
    no_interval = ~all_of(effect.testable.reshape(comparisons, -1))
    return np.stack([*trials.fallbacks, stratum_left_out, no_estimate, no_interval])


def _count_people_left_out(
    population: Population, tally: Tally, analysis: Analysis
) -> _Measurements:
    enrolled = total(tally.enrolled, (0, 1, 2))
    observed = total(tally.observed, (0, 1, 2))
    compared = total(analysis.compared(), (0, 1, 2))
    counts: _Measurements = {
        "left_out": enrolled - compared,
        "no_outcome": enrolled - observed,
        "not_compared": observed - compared,
    }
    timetable = population.timetable
    if timetable and not population.outcome.is_followed:
        share_late_by_stage = []
        for stage in range(tally.stage):
            # The two differ only for a binary outcome, whose mean is the chance of a 1.
            in_time_if_low, in_time_if_high = timetable.counted_by(stage)[:, -1]
            means = population.average_means(stage)
            in_time = in_time_if_low + means * (in_time_if_high - in_time_if_low)
            share_late_by_stage.append(1 - timetable.dropouts - in_time)
        counts["too_late"] = total(tally.enrolled * np.maximum(share_late_by_stage, 0), (0, 1, 2))
    return counts


def _measure_stops(
    design: Design, population: Population, stopped: StoppedTrials, own_ends: Floats | None
) -> _Measurements:
    """Measure why and when the trials stopped.

    The causes are in the order of STOP_CAUSES, as (cause, batch) and as (stage, cause, batch).
    """
    was_enrolling = stopped.stage < len(design.stages)
    futile = stopped.advised("stop_for_futility")
    causes = np.stack(
        [
            stopped.advised("stop_for_benefit"),
            stopped.advised("stop_for_harm"),
            futile & was_enrolling,
            futile & ~was_enrolling,
            stopped.advised("stop_at_full_information"),
        ]
    )
    stages = np.arange(1, design.horizon)[:, None, None]
    measurements: _Measurements = {
        "stops": causes,
        "stops_by_stage": causes & (stopped.stage == stages),
    }
    if population.timetable:
        # A trial that stops still has its follow-up, for the outcomes that are pending.
        ends = population.timetable.ends
        months = population.timetable.months
        follow_up = months - ends[len(design.stages)]
        measurements["months"] = np.minimum(ends[stopped.stage] + follow_up, months)
        if own_ends is not None:
            last_stage = np.minimum(stopped.stage, len(design.stages))
            enrolment_ends = np.take_along_axis(own_ends, last_stage[None], axis=0)[0]
            measurements["months"] = enrolment_ends + follow_up
    return measurements


def _events_by_the_end(design: Design, unstopped: Tally) -> Floats:
    """Count the events, scaled to the design's planned ones where a drop has lowered a trial's."""
    events = total(unstopped.sums, (0, 1, 2))
    planned = design.outcome.planned_events
    if planned and unstopped.own_openings:
        return events * planned / unstopped.own_openings.planned_events
    return events


def _failure_rates(design: Design, population: Population, enrolled: Floats) -> Floats:
    """Give the expected share with the worse outcome, given who went on which arm.

    Being an expectation, it also counts the outcomes that were never seen.
    """
    means = np.stack([population.risks(stage) for stage in range(len(enrolled))])
    failures = total(enrolled * (1 - success_rates(design, means)), (0, 1, 2))
    return safe_divide(failures, total(enrolled, (0, 1, 2)))


def _histogram(probabilities: Floats) -> Integers:
    """Count the trials at each whole percent, which takes the batch's place as the last axis."""
    cell_shape = probabilities.shape[:-1]
    cell_count = probabilities[..., 0].size
    bins = PERCENT + 1
    first_bins = bins * np.arange(cell_count).reshape(cell_shape)[..., None]
    slots = first_bins + np.rint(probabilities * PERCENT).astype(np.intp)
    return np.bincount(slots.ravel(), minlength=cell_count * bins).reshape((*cell_shape, bins))

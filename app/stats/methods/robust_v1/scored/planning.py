"""What the released planner goes by, when each person is scored.

For an outcome that comes once, an arm's variance is that of its scores. For one that is followed,
it is forecast from the arm's rate of events, and from how long each stage will be followed.
"""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.delays import information_in_time
from app.stats.core.effect import Effect
from app.stats.core.tally import Tally
from app.stats.core.timetable import stage_ends
from app.stats.design.design import Design
from app.stats.measures.interface import EventProcess
from app.stats.measures.sample import weighted_total
from app.stats.methods.robust_v1.planning import estimate_delays
from app.stats.methods.robust_v1.scored.analysis import ScoredAnalysis
from app.stats.methods.robust_v1.scored.participants import Participants
from app.stats.methods.robust_v1.variances import continuous_variances, shrunk_gaps

# Until something is known, any pace gives equal shares.
_FIRST_GUESS_OF_DAYS = 365.0
_LEAST_INFORMATION = 1e-12


@dataclass(frozen=True)
class ScoredBasis:
    """It meets `PlanningAnalysis`. One effect stands for all strata."""

    analysis: ScoredAnalysis
    design: Design
    shares: Floats
    relative: Floats
    scale: Floats
    pooled: Floats
    """The relative variance if all arms were alike, as (stratum, batch)."""

    def overall(self, arm: int = 1) -> Effect:
        return self.analysis.overall(arm)

    @property
    def estimable(self) -> Flags:
        return np.array([self.overall(arm).has_estimate for arm in self.design.treatments])

    @property
    def stratum_effects(self) -> Floats:
        effects = np.array([self.overall(arm).estimate for arm in self.design.treatments])
        return np.repeat(effects[:, None], len(self.shares), axis=1)

    @property
    def between_strata(self) -> Floats:
        return np.zeros((len(self.design.treatments), len(self.scale)))

    def pooled_variances(self) -> Floats:
        return self.pooled


def basis_from_scores(design: Design, tally: Tally, analysis: ScoredAnalysis) -> ScoredBasis:
    """Shrink the variances of the residual scores as those of a continuous outcome are shrunk."""
    participants = analysis.participants
    shape = tally.enrolled.shape[1:]
    _, strata, trials = shape
    places = (participants.arm * strata + participants.strata) * trials + np.arange(trials)[:, None]

    def by_cell(values: Floats) -> Floats:
        sums = np.bincount(places.ravel(), values.ravel(), prod(shape))
        return sums.astype(np.float64).reshape(shape)

    squares = np.zeros(shape)
    freedom = np.zeros(shape)
    for arm in design.treatments:
        comparison = analysis.comparison(arm)
        regression = comparison.regression
        counts = (comparison.sample.weights > 0) & comparison.has_spread[:, None]
        its_freedom: Floats = np.where(counts, np.maximum(1 - regression.leverage, 0), 0)
        squares += by_cell(its_freedom * comparison.whole_residuals**2)
        freedom += by_cell(its_freedom)
    # The controls were counted once for each comparison.
    squares[0] /= len(design.treatments)
    freedom[0] /= len(design.treatments)

    relative, scale = continuous_variances(squares, freedom)
    return ScoredBasis(
        analysis=analysis,
        design=design,
        shares=_stratum_shares(tally),
        relative=relative,
        scale=scale,
        pooled=relative.mean(axis=0),
    )


def delays_with_readouts(design: Design, tally: Tally, analysis: ScoredAnalysis) -> Floats:
    """Give the share of a whole outcome's information that a person gives within each delay.

    It is (delay, arm, stratum, batch). With no readouts it is the chance that the outcome has come.
    """
    of_outcome = estimate_delays(design, tally)
    people = analysis.people
    if not design.readouts or people.readouts is None or people.readout_delays is None:
        return of_outcome

    _, arms, strata, trials = tally.arrivals.shape
    cells = (people.arm * strata + people.stratum) * trials + np.arange(trials)
    of_readouts = []
    for values, delays in zip(people.readouts, people.readout_delays, strict=True):
        places = (delays * (arms * strata * trials) + cells)[~np.isnan(values)]
        arrivals = np.bincount(places, minlength=tally.arrivals.size).astype(np.float64)
        of_readout = replace(tally, arrivals=arrivals.reshape(tally.arrivals.shape))
        of_readouts.append(estimate_delays(design, of_readout))

    # An arm's own shares are too noisy to plan on, so the arms are averaged.
    by_comparison = [analysis.comparison(arm).shares_foretold for arm in design.treatments]
    shares = np.mean(by_comparison, axis=(0, 2))
    return information_in_time(of_outcome, of_readouts, list(shares))


def basis_from_rates(
    design: Design, tally: Tally, analysis: ScoredAnalysis
) -> tuple[ScoredBasis, Floats]:
    """Give the basis, and what stands for the delay curves, as (delay, arm, stratum, batch).

    The curves are the share of their information that people will have given by the end, with the
    last stage's people first.
    """
    information = design.measure.information
    assert information is not None, "every measure of a followed outcome has it"
    by_arm, pooled = _event_processes(design, analysis)
    days = _days_by_the_end(design, tally, analysis.participants)
    # The first stage has the longest follow-up.
    by_stage = np.maximum(information(by_arm, days[:, None]), _LEAST_INFORMATION)
    variances = 1 / by_stage[0]
    if design.measure.needs_horizon:
        variances = 1 / information(by_arm, np.array(design.outcome.horizon_days, np.float64))
    scale = variances.mean(axis=0)
    pooled_variance = 1 / np.maximum(information(pooled, days[0]), _LEAST_INFORMATION)

    def in_each_stratum(values: Floats) -> Floats:
        return np.repeat(values[..., None, :], len(design.strata), axis=-2)

    basis = ScoredBasis(
        analysis=analysis,
        design=design,
        shares=_stratum_shares(tally),
        relative=in_each_stratum(variances / scale),
        scale=scale,
        pooled=in_each_stratum(pooled_variance / scale),
    )
    return basis, in_each_stratum((by_stage * variances)[::-1])


def _stratum_shares(tally: Tally) -> Floats:
    return safe_divide(tally.stratum_sizes, total(tally.stratum_sizes))


def _event_processes(design: Design, analysis: ScoredAnalysis) -> tuple[EventProcess, EventProcess]:
    """Estimate each arm's steady rate, as (arm, batch), and that of all arms together.

    An arm keeps the common rate unless its own stands out from its noise.
    """
    participants = analysis.participants
    assert participants.days is not None, "the outcome is one that has days"
    events = participants.values
    days = participants.days
    horizon = design.outcome.horizon_days
    if design.measure.needs_horizon and horizon:
        events = events * (days <= horizon)
        days = np.minimum(days, horizon)

    on_arms = [participants.arm == arm for arm in range(len(design.arms))]
    arm_events = np.array([weighted_total(events, on_arm) for on_arm in on_arms])
    arm_days = np.array([weighted_total(days, on_arm) for on_arm in on_arms])
    pooled_rate = (total(arm_events) + 1) / np.maximum(total(arm_days), 1)
    dispersions = [analysis.comparison(arm).fit.dispersion for arm in design.treatments]
    dispersion = np.array(dispersions).mean(axis=0)

    # Each arm gets one event more, with the time that it would take at the common rate.
    log_rates = np.log((arm_events + 1) / (arm_days + 1 / pooled_rate))
    events_each = safe_divide(total(arm_events), participants.counts.sum(axis=-1))
    gaps = shrunk_gaps(log_rates, 1 + dispersion * events_each, arm_events)
    return (
        EventProcess(pooled_rate * np.exp(gaps), dispersion, horizon),
        EventProcess(pooled_rate, dispersion, horizon),
    )


def _days_by_the_end(design: Design, tally: Tally, participants: Participants) -> Floats:
    """Forecast how long each stage's people will have been followed, as (stage, batch).

    Recruitment is taken to keep its pace, and each follow-up stage to last as long as the last
    enrolling one. The longest follow-up so far shows how long the trial has run. That is enough to
    share people out, and lets the records alone give the plan. `failures` must also keep a power,
    so it goes by the dates where it has them.
    """
    assert participants.days is not None, "the outcome is one that has days"
    days_run = participants.days.max(axis=-1)
    days_in_trial = tally.people.days_in_trial
    if days_in_trial is not None and design.allocation.objective == "failures":
        days_run = np.maximum(days_run, days_in_trial.max(axis=0, initial=0))
    days_run = np.where(days_run > 0, days_run, _FIRST_GUESS_OF_DAYS)

    ends = stage_ends(design, rate=1, follow_up_months=None)
    middles = (ends[:-1] + ends[1:]) / 2
    waits = np.outer(ends[-1] - middles, days_run / max(ends[tally.stage], 1))
    days: Floats = np.minimum(waits, design.outcome.due_after_days or np.inf)
    return days

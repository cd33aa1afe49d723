"""One trial's Kaplan-Meier curves, with their numbers at risk and their medians."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Floats
from app.stats.design.design import Design
from app.stats.measures.kaplan_meier import is_known_at
from app.stats.measures.risk_sets import later_total
from app.stats.measures.sample import Sample
from app.stats.results.round_days import round_days, round_days_of_any_axis
from app.stats.results.survival_schemas import AtRisk, SurvivalCurve

_MOST_STEPS_KEPT = 400
_ROUNDING = 1e-9


class LifeTable(NamedTuple):
    """Some people's weights, summed for each day on which an event happened."""

    at_risk: Floats
    events: Floats
    at_risk_squares: Floats
    """These two sum the squares of the same weights."""
    event_squares: Floats
    people_at_risk: Floats

    @classmethod
    def of(cls, sample: Sample, weights: Floats, event_days: Floats) -> Self:
        """Tabulate one trial's people. `event_days` are in order, and have all of theirs."""
        assert sample.days is not None, "a time to an event has days"
        had_event = sample.values[0] > 0
        # Someone is at risk on every event day up to their own last day.
        days_at_risk = np.searchsorted(event_days, sample.days[0], side="right")

        def by_last_day(values: Floats) -> Floats:
            return np.bincount(days_at_risk, values, len(event_days) + 1)[1:].astype(np.float64)

        return cls(
            at_risk=later_total(by_last_day(weights)),
            events=by_last_day(weights * had_event),
            at_risk_squares=later_total(by_last_day(weights**2)),
            event_squares=by_last_day(weights**2 * had_event),
            people_at_risk=later_total(by_last_day(np.sign(weights))),
        )


def days_of_events(sample: Sample, weights: Floats) -> Floats:
    """List the different days on which someone with a weight had the event, in order."""
    assert sample.days is not None, "a time to an event has days"
    return np.unique(sample.days[0, (weights > 0) & (sample.values[0] > 0)])


def survival_curves(design: Design, samples: dict[int, Sample]) -> dict[int, SurvivalCurve]:
    """Give the curve of each arm in which anybody was followed. `samples` are by treatment."""
    # The control is weighted as in the comparison that has the most controls.
    fullest = max(samples.values(), key=lambda sample: np.count_nonzero(sample.arm_weights[0]))
    weights_by_arm = {0: fullest.arm_weights[0][0]}
    for arm, sample in samples.items():
        weights_by_arm[arm] = sample.arm_weights[1][0]

    assert fullest.days is not None, "a time to an event has days"
    last_day = float(fullest.days.max())
    ticks = round_days(last_day)
    if design.stages_ended_by_arms:
        # Each arm is plotted beside its own controls, on an axis that may be a shorter one.
        ticks = round_days_of_any_axis(last_day)
    return {
        arm: _curve(design, fullest, weights, ticks)
        for arm, weights in weights_by_arm.items()
        if weights.any()
    }


def _curve(design: Design, sample: Sample, weights: Floats, ticks: list[int]) -> SurvivalCurve:
    assert sample.days is not None, "a time to an event has days"
    followed = sample.days[0, weights > 0]
    last_day = float(followed.max())
    days = days_of_events(sample, weights)
    table = LifeTable.of(sample, weights, days)
    survival = np.cumprod(np.maximum(1 - table.events / table.at_risk, 0), dtype=np.float64)
    lower, upper = _limits(table, survival, design.analysis.alpha)

    risk = None
    restricted_mean = None
    horizon = design.outcome.horizon_days
    if horizon is not None and is_known_at(horizon, sample, weights[None]).item():
        heights = np.append(1, survival[days <= horizon])
        risk = 1 - heights[-1]
        restricted_mean = heights @ np.diff(days[days <= horizon], prepend=0, append=horizon)

    step_count = min(len(days), _MOST_STEPS_KEPT)
    kept = (np.arange(1, step_count + 1) * len(days)) // max(step_count, 1) - 1
    return SurvivalCurve(
        days=days[kept].tolist(),
        survival=survival[kept].tolist(),
        lower=lower[kept].tolist(),
        upper=upper[kept].tolist(),
        last_day=last_day,
        at_risk=[AtRisk(day=day, people=int(np.count_nonzero(followed >= day))) for day in ticks],
        median_days=_median(days, survival, last_day),
        median_lower=_median(days, lower, last_day),
        median_upper=_median(days[survival > 0], upper[survival > 0], last_day),
        risk=risk,
        restricted_mean_days=restricted_mean,
    )


def _limits(table: LifeTable, survival: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Give the pointwise interval on the log-log scale, by Greenwood's variance with weights."""
    is_above_zero = survival > 0
    hazard = table.events / table.at_risk
    others_squares = np.maximum(table.at_risk_squares - table.event_squares, 0)
    noise = table.event_squares * (1 - hazard) ** 2 + others_squares * hazard**2
    survivors = np.where(is_above_zero, table.at_risk - table.events, np.inf)
    log_survival = np.log(np.where(is_above_zero, survival, 0.5))
    spread = ndtri(alpha / 2) * np.sqrt(np.cumsum(noise / survivors**2)) / log_survival
    return survival ** np.exp(spread), survival ** np.exp(-spread)


def _median(days: Floats, curve: Floats, last_day: float) -> float | None:
    """Give the day on which a curve falls to a half. If it rests just there, give the middle."""
    reached = days[curve <= 0.5 + _ROUNDING]
    if not reached.size:
        return None
    passed = days[curve < 0.5 - _ROUNDING]
    left_on = passed[0] if passed.size else last_day
    return float(reached[0] + left_on) / 2

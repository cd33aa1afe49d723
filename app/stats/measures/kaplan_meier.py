"""What the measures at a horizon share: Kaplan and Meier's curves, and the scores from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide
from app.stats.measures.interface import EventProcess
from app.stats.measures.risk_sets import RiskSets, later_total
from app.stats.measures.sample import Fit, Sample, weighted_total

_LEAST_SHARE_WITH_EVENT = 0.75


class CurveFigure(NamedTuple):
    """A figure that is read off one arm's curve."""

    value: Floats
    """It is (trial,)."""
    slopes: Floats
    """How it rises with the cumulative hazard at each person's day, as (trial, person)."""


ReadCurve = Callable[[Floats, Floats, float], CurveFigure]
"""It takes the (trial, person) days in order, the curve just after each, and the horizon."""


def is_known_at(horizon: float, sample: Sample, weights: Floats) -> Flags:
    """Say of each trial whether the curve of the arm with these weights runs to the horizon.

    It does if someone was followed that far, or if it has come down to 0. Early in a trial, one
    event in the person followed longest takes it to 0, so most of the arm must have had one.
    """
    assert sample.days is not None, "a time to an event has days"
    had_event = sample.values > 0
    is_on_arm = weights > 0
    last_event = np.max(sample.days, axis=-1, where=is_on_arm & had_event, initial=-1)
    last_contact = np.max(sample.days, axis=-1, where=is_on_arm & ~had_event, initial=-1)
    least_events = _LEAST_SHARE_WITH_EVENT * weights.sum(axis=-1)
    ends_at_0 = (last_event > last_contact) & (weighted_total(weights, had_event) >= least_events)
    is_known: Flags = ends_at_0 | (np.maximum(last_event, last_contact) >= horizon)
    return is_known


def fit_at_horizon(sample: Sample, read_curve: ReadCurve) -> Fit:
    """Compare the arms by a figure of their curves. Each must be known at the horizon."""
    horizon = sample.horizon
    assert horizon is not None, "the design is checked to have one"
    sets = RiskSets(sample, until=horizon)
    figures = []
    completeness = []
    scores = np.zeros_like(sets.weights)
    for weights, size in zip(sets.arm_weights, sample.sizes, strict=True):
        # Taking tied events one at a time gives the same curve as taking them together.
        at_risk = later_total(weights)
        events = weights * sets.had_event
        hazard = safe_divide(events, at_risk)
        curve = np.cumprod(1 - hazard, axis=-1, dtype=np.float64)
        figure = read_curve(sets.days, curve, horizon)
        figures.append(figure.value)

        survivors = at_risk - events
        pull = safe_divide(figure.slopes * (survivors > 0), survivors)
        pull_of_events = pull * hazard
        influence = sets.had_event * pull - np.cumsum(pull_of_events, axis=-1)
        scores += influence * (size[:, None] * (weights > 0))

        # These are Greenwood's variance now, and that with nobody censored before the horizon.
        variance_parts = pull_of_events * figure.slopes
        share_uncensored = safe_divide(survivors * (curve > 0), curve * size[:, None])
        in_full = weighted_total(variance_parts, share_uncensored)
        now = variance_parts.sum(axis=-1)
        is_finished = sets.had_event | (sets.days >= horizon)
        share_finished = safe_divide(weighted_total(weights, is_finished), size)
        completeness.append(np.where(now > 0, safe_divide(in_full, now), share_finished))

    assert sample.days is not None, "a time to an event has days"
    had_event = (sample.values > 0) & (sample.days <= horizon)
    known_by_arm = [is_known_at(horizon, sample, weights) for weights in sample.arm_weights]
    return Fit(
        estimate=figures[1] - figures[0],
        scores=sets.in_given_order(scores),
        exists=known_by_arm[0] & known_by_arm[1],
        few_events=sample.has_few(had_event) | sample.has_few(~had_event),
        completeness=np.array(completeness),
    )


def share_of_events_seen(process: EventProcess, days: Floats) -> Floats:
    """Give the share of the events up to the horizon that so many days of follow-up would see."""
    assert process.horizon is not None, "the design is checked to have one"
    seen = np.expm1(-process.rates * np.minimum(days, process.horizon))
    share: Floats = seen / np.expm1(-process.rates * process.horizon)
    return share

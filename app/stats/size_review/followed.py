"""Sizing for a count or a time to an event. People are taken to be lost at a steady rate."""

from dataclasses import dataclass
from math import exp, expm1, log
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.roots import root_between
from app.stats.measures.interface import EventProcess
from app.stats.measures.sample import Sample
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.size_review.aim import refuse_effect
from app.stats.size_review.pooled import require_at_least
from app.stats.size_review.schemas import PooledFigures
from app.stats.size_review.variances import Question, Variances

_LEAST_PEOPLE = 10
_LEAST_EVENTS = 5
_EVENTS_TO_SHRINK = 50
_DAYS_A_YEAR = 365.25
_STEPS = 400
# An arm's hazard is sought within this logarithm of the pooled one.
_FARTHEST_LOG_HAZARD = 12.0


@dataclass(frozen=True)
class _FollowUp:
    """The reports so far, and the follow-up that is planned, cut into equal steps."""

    events: Floats
    days: Floats
    edges: Floats
    """The days on which the steps begin and end, from 0 to the end of follow-up."""
    still_followed: Floats
    """The share who have not been lost by each edge."""
    figures: PooledFigures

    @property
    def followed_in_step(self) -> Floats:
        return (self.still_followed[:-1] + self.still_followed[1:]) / 2

    @property
    def is_thin(self) -> bool:
        return bool(np.count_nonzero(self.events) < _EVENTS_TO_SHRINK)


class _CurveFigure(NamedTuple):
    value: float
    slopes: Floats | float
    """How it changes with the hazard of each step."""


def of_counts(question: Question) -> Variances:
    """Use the negative binomial model, with Friede and Schmidli's split of the pooled rate."""
    follow_up = _follow_up(question)
    measure = question.design.measure
    # The measure compares two arms, so each is given everybody.
    sample = Sample(
        treated=np.repeat([False, True], len(follow_up.days))[None],
        weights=np.ones((1, 2 * len(follow_up.days))),
        values=np.tile(follow_up.events, 2)[None],
        days=np.tile(follow_up.days, 2)[None],
    )
    dispersion = float(np.asarray(measure.fit(sample).dispersion).item())
    rate = float(follow_up.events.sum() / follow_up.days.sum())
    follow_up.figures.rate_per_year = rate * _DAYS_A_YEAR
    follow_up.figures.dispersion = dispersion

    edges = follow_up.edges
    last_days = np.append((edges[:-1] + edges[1:]) / 2, edges[-1])
    shares_ending = -np.diff(follow_up.still_followed, append=0)

    def variance_at(arm_rate: float) -> float:
        assert measure.information is not None, "a followed outcome's measures have it"
        process = EventProcess(np.array(arm_rate), dispersion, horizon=None)
        return 1 / float(shares_ending @ measure.information(process, last_days))

    ratio = exp(question.aim.effect)
    control_rate = rate / (question.control_share + (1 - question.control_share) * ratio)
    return Variances(
        control=variance_at(control_rate),
        treated=variance_at(control_rate * ratio),
        distance=question.aim.distance,
        figures=follow_up.figures,
        is_thin=follow_up.is_thin,
    )


def of_hazards(question: Question) -> Variances:
    """Use Schoenfeld's formula for the events, and the pooled curve for the people they take."""
    follow_up = _follow_up(question)
    curve = np.exp(-_cumulative_hazard(follow_up))
    follow_up.figures.risk = 1 - float(curve[-1])
    events_per_person = float(-np.diff(curve) @ follow_up.followed_in_step)
    return Variances(
        control=1 / events_per_person,
        treated=1 / events_per_person,
        distance=question.aim.distance,
        figures=follow_up.figures,
        is_thin=follow_up.is_thin,
        events_per_person=events_per_person,
    )


def of_curves(question: Question) -> Variances:
    """Use Greenwood's variance, on curves with proportional hazards and the planned effect."""
    follow_up = _follow_up(question)
    measure = question.design.measure
    hazard = _cumulative_hazard(follow_up)
    follow_up.figures.risk = -expm1(-hazard[-1])

    def read(curve: Floats) -> _CurveFigure:
        if not measure.in_days:
            return _CurveFigure(value=1 - curve[-1], slopes=curve[-1])
        areas = np.diff(follow_up.edges) * (curve[:-1] + curve[1:]) / 2
        return _CurveFigure(value=areas.sum(), slopes=areas[::-1].cumsum()[::-1] - areas / 2)

    def curve_at(log_ratio: float) -> Floats:
        return np.exp(-np.minimum(hazard * exp(log_ratio), 300))

    def variance_at(figure: float) -> float:
        def excess(log_ratio: float) -> float:
            return read(curve_at(log_ratio)).value - figure

        if excess(-_FARTHEST_LOG_HAZARD) * excess(_FARTHEST_LOG_HAZARD) >= 0:
            refuse_effect(
                f"The events so far, on all arms together, leave no room for this {measure.words}. "
                "Give a smaller effect, or ask again when more have come."
            )
        curve = curve_at(root_between(excess, -_FARTHEST_LOG_HAZARD, _FARTHEST_LOG_HAZARD))
        parts = read(curve).slopes ** 2 * np.diff(1 / curve) / follow_up.followed_in_step
        return float(parts.sum())

    effect = question.aim.effect
    of_control = read(curve_at(0)).value - (1 - question.control_share) * effect
    return Variances(
        control=variance_at(of_control),
        treated=variance_at(of_control + effect),
        distance=question.aim.distance,
        figures=follow_up.figures,
        is_thin=follow_up.is_thin,
    )


def stated_follow_up(question: Question) -> float | None:
    """Give the days for which each person is to be followed, if anything says."""
    outcome = question.design.outcome
    if question.design.measure.needs_horizon:
        return outcome.horizon_days
    return question.aim.follow_up_days or outcome.due_after_days


def _follow_up(question: Question) -> _FollowUp:
    people = question.people
    kind = question.design.outcome.kind
    assert people.days is not None and isinstance(kind, FollowedOutcome), "it is followed"
    is_counted = ~np.isnan(people.value)
    all_days = np.where(is_counted, people.days, 0)
    planned_days = stated_follow_up(question) or float(all_days.max(initial=0))
    all_events = np.where(is_counted, people.value, 0)
    is_finished = all_days >= planned_days
    if kind.ends_with_event:
        is_finished |= all_events > 0
        all_events = all_events * (all_days <= planned_days)
        all_days = np.minimum(all_days, planned_days)
    require_at_least(_LEAST_PEOPLE, int(np.count_nonzero(all_days)), "people with follow-up")
    require_at_least(_LEAST_EVENTS, int(np.count_nonzero(all_events)), "people with an event")

    # Someone whose report is only held back has not been lost.
    is_lost = people.has_left & ~is_finished & (is_counted | ~people.has_come)
    losses_a_day = np.count_nonzero(is_lost) / np.minimum(all_days, planned_days).sum()
    edges = np.linspace(0, planned_days, _STEPS + 1)
    # The floor keeps the arithmetic finite where nearly everyone is lost.
    still_followed = np.exp(np.maximum(-losses_a_day * edges, log(1e-12)))
    figures = PooledFigures(
        outcomes=int(np.count_nonzero(is_counted)),
        waiting=int(np.count_nonzero(~is_finished & ~is_lost)),
        lost=int(np.count_nonzero(is_lost)),
        dropout=1 - still_followed[-1],
        events=int(all_events.sum()),
        follow_up_days=planned_days,
    )
    return _FollowUp(
        events=all_events[is_counted],
        days=all_days[is_counted],
        edges=edges,
        still_followed=still_followed,
        figures=figures,
    )


def _cumulative_hazard(follow_up: _FollowUp) -> Floats:
    """Give Nelson and Aalen's estimate at each edge.

    Past the last day on which enough people were at risk, it goes on at the mean rate so far.
    """
    order = np.lexsort((-follow_up.events, follow_up.days))
    days = follow_up.days[order]
    at_risk = np.arange(len(days), 0, -1)
    so_far = np.append(0, np.cumsum(follow_up.events[order] / at_risk))
    known_until = days[-_LEAST_PEOPLE]
    known_days = np.minimum(follow_up.edges, known_until)
    hazard: Floats = so_far[np.searchsorted(days, known_days, side="right")]
    hazard[0] = 0
    mean_rate = follow_up.events.sum() / days.sum()
    # With no event before that day, the mean rate is all that there is to go by.
    if not hazard[-1]:
        return np.asarray(mean_rate * follow_up.edges)
    return np.asarray(hazard + mean_rate * (follow_up.edges - known_days))

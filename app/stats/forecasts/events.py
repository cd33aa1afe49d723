"""How long it will take until a number of events has been reported.

The hazards of the event and of loss to follow-up are constant, and each has a gamma law from the
data so far (Bagiella and Heitjan's model, with the arms pooled). Given those and the pace of
enrolment, the events to come are close to binomial.
"""

from dataclasses import dataclass
from functools import cache
from math import exp, inf, log
from typing import NamedTuple

import numpy as np
from scipy import special

from app.stats.arrays import Flags, Floats
from app.stats.core.roots import root_between
from app.stats.forecasts.recruitment import Pace
from app.stats.forecasts.wait import LONGEST_WAIT, QUANTILES, Wait

FEWEST_EVENTS = 5
_JEFFREYS_PRIOR = 0.5
_DRAWS = 128
_GROUPS_AT_RISK = 24
_GROUPS_TO_COME = 12
_SHORTEST_WAIT = 0.01


@dataclass(frozen=True)
class Cohorts:
    """Everyone enrolled, in groups that share a day of enrolment and a state. Days are means."""

    people: Floats
    days_enrolled: Floats
    days_reported: Floats
    """The days from enrolment to the event, or else to the last contact."""
    had_event: Flags
    is_active: Flags


class Newcomers(NamedTuple):
    """The people who are still to be enrolled."""

    people: int
    pace: Pace
    closes_in_days: float = inf


@dataclass(frozen=True)
class Experience:
    """The events and losses so far, the time in which they came, and who can still have one."""

    events: float
    losses: float
    person_days: float
    at_risk: Floats
    """The sizes of the groups who are still followed."""
    days_left: Floats
    """How much longer each of those groups is followed."""
    follow_up_days: float
    reporting_lag: float
    """The mean of the latest days of follow-up, whose events have not yet been reported."""
    knows_who_is_event_free: bool
    """It is false if only events are known of, which would make them seem to come to everyone."""


class EventForecast(NamedTuple):
    wait: Wait
    chance: float
    """The chance that the number is ever reached."""


def experience_of(
    cohorts: Cohorts, *, follow_up_days: float | None, event_delay: float | None
) -> Experience:
    """Sum up the follow-up so far.

    `event_delay` is the mean days from an event to its report, or None if that is unknown. If
    events come in sooner than other news, part of the time since a last contact is known to be
    free of them. With no delay, all of it is.
    """
    limit = follow_up_days or inf
    people = cohorts.people
    days = cohorts.days_reported
    is_unfinished = ~cohorts.had_event & (days < limit)
    is_active = is_unfinished & cohorts.is_active
    is_lost = is_unfinished & ~cohorts.is_active

    gaps = np.maximum(np.minimum(cohorts.days_enrolled, limit) - days, 0)
    mean_gap = 0.0
    if is_active.any():
        mean_gap = float(np.average(gaps[is_active], weights=people[is_active]))
    lag = mean_gap if event_delay is None else min(event_delay, mean_gap)
    known_share = 1 - lag / mean_gap if mean_gap else 0
    # The day of a loss is not recorded. It is some time between a contact and the next.
    unreported = is_active * gaps + is_lost * np.minimum(gaps / 2, mean_gap)
    days = days + known_share * unreported

    is_at_risk = is_active & (days < limit)
    days_left = np.minimum(limit - days[is_at_risk], LONGEST_WAIT)
    at_risk, days_left = _in_few_groups(people[is_at_risk], days_left)
    return Experience(
        events=float(people[cohorts.had_event].sum()),
        losses=float(people[is_lost].sum()),
        person_days=float(people @ days),
        at_risk=at_risk,
        days_left=days_left,
        follow_up_days=limit,
        reporting_lag=lag,
        knows_who_is_event_free=bool(cohorts.had_event.all() or days[~cohorts.had_event].any()),
    )


def forecast_events(
    experience: Experience, planned: int, newcomers: Newcomers | None = None
) -> EventForecast:
    """Forecast the wait for the planned events, of which some must still be lacking."""
    future = _Future(experience, newcomers)
    needed = planned - experience.events

    @cache
    def chance_by(log_days: float) -> float:
        return future.chance_of(needed, within_days=exp(log_days))

    soonest = log(_SHORTEST_WAIT)
    latest = log(LONGEST_WAIT)

    def quantile(chance: float) -> float:
        if chance_by(latest) <= chance:
            return inf
        if chance_by(soonest) >= chance:
            return 0
        log_days = root_between(lambda at: chance_by(at) - chance, soonest, latest, tolerance=1e-3)
        return exp(log_days)

    return EventForecast(Wait(*map(quantile, QUANTILES)), chance_by(latest))


class _Future:
    """Fixed draws of the hazards and of the pace. Each array has a row for each draw."""

    def __init__(self, experience: Experience, newcomers: Newcomers | None) -> None:
        self._experience = experience
        for_events, for_losses, for_pace = _lattice()
        events = special.gammaincinv(experience.events + _JEFFREYS_PRIOR, for_events)
        losses = special.gammaincinv(experience.losses + _JEFFREYS_PRIOR, for_losses)
        self._leaving_rate = (events + losses) / experience.person_days
        self._event_share = events / (events + losses)
        self._enrolling_days = np.zeros_like(for_pace)
        self._per_day = np.zeros_like(for_pace)
        if newcomers:
            days_to_fill = newcomers.pace.days_to_enrol(newcomers.people, for_pace)
            self._enrolling_days = np.minimum(days_to_fill, newcomers.closes_in_days)
            self._per_day = newcomers.people / days_to_fill

    def chance_of(self, events: float, *, within_days: float) -> float:
        """Give the chance that at least so many more events are reported in this time."""
        experience = self._experience
        risks = self._risk_in(np.minimum(experience.days_left, within_days))
        mean = risks @ experience.at_risk
        squares = risks**2 @ experience.at_risk

        reported_days = max(within_days - experience.reporting_lag, 0)
        span = np.minimum(self._enrolling_days, reported_days)
        arrivals = span * (np.arange(_GROUPS_TO_COME) + 0.5) / _GROUPS_TO_COME
        risks = self._risk_in(np.minimum(reported_days - arrivals, experience.follow_up_days))
        arrived = (span * self._per_day)[:, 0]
        mean += arrived * risks.mean(axis=1)
        squares += arrived * (risks**2).mean(axis=1)
        return float(_binomial_tail(events, mean, squares).sum()) / _DRAWS

    def _risk_in(self, days: Floats) -> Floats:
        """Give the chance of an event within these days, and before any loss."""
        risks: Floats = -self._event_share * np.expm1(-self._leaving_rate * days)
        return risks


def _binomial_tail(events: float, mean: Floats, squares: Floats) -> Floats:
    """Give the chances of so many events or more, leaving out the draws in which there is none.

    Each is from the binomial law whose risks have the same sum, and the same sum of squares.
    """
    is_possible = mean**2 > (events - 1) * squares
    risk = np.minimum(squares[is_possible] / mean[is_possible], 1)
    spare_people = np.maximum(mean[is_possible] / risk - events + 1, 1e-9)
    return np.asarray(special.betainc(events, spare_people, risk), np.float64)


def _in_few_groups(people: Floats, days_left: Floats) -> tuple[Floats, Floats]:
    """Merge the groups that have about as long left, so that any trial takes the same time."""
    band = (days_left * _GROUPS_AT_RISK / (days_left.max(initial=0) + 1)).astype(np.intp)
    sizes = np.bincount(band, weights=people).astype(np.float64)
    total_days = np.bincount(band, weights=people * days_left)
    return sizes[sizes > 0], total_days[sizes > 0] / sizes[sizes > 0]


@cache
def _lattice() -> list[Floats]:
    """Give three columns of chances that fill the unit cube evenly: a rank-1 lattice."""
    draws = np.arange(_DRAWS)[:, None]
    return [(draws * step % _DRAWS + 0.5) / _DRAWS for step in (1, 25, 49)]

"""How long it will take to enrol more people, at the recent pace.

Enrolment is a Poisson process with a gamma law for its rate (Anisimov and Fedorov's model, with
the sites pooled). Counts are divided by their dispersion, as in quasi-Poisson regression, so that
bursts widen the interval.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from app.stats.arrays import Floats
from app.stats.forecasts.wait import LONGEST_WAIT, QUANTILES, Wait

LONGEST_WINDOW = 364
"""No day before this many days ago tells the pace."""
_USUAL_WINDOW = 182
_PEOPLE_FOR_USUAL_WINDOW = 40
FEWEST_DAYS = 28
FEWEST_PEOPLE = 10
_FEWEST_BURSTS = 3
_WEEK = 7
_FORTNIGHT = 14
_Z_OF_A_CHANGE = 3
# A plan counts as much as four people, so the true pace may well be half of it, or 1.7 times it.
_PLAN_WEIGHT = 4
_LEAST_EARLY_DISPERSION = 2
_MISSED_IN_A_STOP = 10
# Chance alone often puts an estimate below 1. A floor at 1 would make every interval too wide.
_LEAST_DISPERSION = 0.7

Trend = Literal["steady", "rising", "falling"]


@dataclass(frozen=True)
class Pace:
    """What is known of the rate of enrolment."""

    per_day: float
    weight: float
    """The shape of the rate's gamma law: as many Poisson arrivals would tell as much."""
    dispersion: float
    """The variance of a count of enrolments, over its mean."""
    days: int
    """How many of the latest days it goes by."""
    uses_plan: bool = False
    trend: Trend = "steady"

    def days_to_enrol(self, people: int, chances: Floats) -> Floats:
        """Give quantiles of the wait for more people. As a ratio of gammas, it has an F law."""
        bursts = max(people / self.dispersion, 1)
        ratios: Floats = special.fdtri(2 * bursts, 2 * self.weight, chances)
        return ratios * people / self.per_day

    def wait_for(self, people: int) -> Wait:
        days = self.days_to_enrol(people, np.array(QUANTILES))
        return Wait(*np.where(days > LONGEST_WAIT, inf, days).tolist())


def recent_pace(daily: Floats, planned_per_day: float | None = None) -> Pace | None:
    """Estimate the pace, or give None if there is too little to go by and no plan.

    `daily` has the number enrolled on each day up to yesterday. It leaves out the day of the first
    enrolment, which would always have someone.
    """
    window = daily[-_USUAL_WINDOW:]
    if window.sum() < _PEOPLE_FOR_USUAL_WINDOW:
        window = daily[-LONGEST_WINDOW:]
    window = _without_a_pause(window)
    if _is_enough(window):
        window, trend = _since_last_change(window)
        dispersion = _dispersion(window)
        weight = float(window.sum()) / dispersion
        if weight >= _FEWEST_BURSTS:
            return Pace(float(window.mean()), weight, dispersion, len(window), trend=trend)
    if planned_per_day:
        return _pace_from_plan(window, planned_per_day)
    return None


def has_stalled(daily: Floats) -> bool:
    """Say whether nobody has come for weeks, in which the earlier pace would have brought many."""
    if not daily.any():
        return len(daily) >= _USUAL_WINDOW
    stop = _stop_in(daily[-_USUAL_WINDOW:]) or _stop_in(daily)
    return stop is not None and stop.is_still_on


class _Stop(NamedTuple):
    """A spell with no enrolment that chance does not explain."""

    days: slice
    is_still_on: bool


def _stop_in(window: Floats) -> _Stop | None:
    edges = np.concatenate([[-1], np.flatnonzero(window), [len(window)]])
    silences = np.diff(edges) - 1
    if len(silences) < 2 or window.sum() < FEWEST_PEOPLE:
        return None
    second, longest = np.argsort(silences, kind="stable")[-2:]
    days = int(silences[longest])
    missed = days * float(window.sum()) / (len(window) - days)
    # A trial that enrols in monthly batches has many long silences, and none is a stop.
    if days < FEWEST_DAYS or missed < _MISSED_IN_A_STOP or days < 2 * silences[second]:
        return None
    is_last = bool(longest == len(silences) - 1)
    return _Stop(slice(edges[longest] + 1, edges[longest + 1]), is_still_on=is_last)


def _without_a_pause(window: Floats) -> Floats:
    """Leave out a long stop that is over, since it says nothing of the pace."""
    stop = _stop_in(window)
    if stop is None or stop.is_still_on:
        return window
    return np.delete(window, stop.days)


def _is_enough(window: Floats) -> bool:
    return len(window) >= FEWEST_DAYS and float(window.sum()) >= FEWEST_PEOPLE


def _since_last_change(window: Floats) -> tuple[Floats, Trend]:
    """Drop the earlier half of the days, for as long as its pace is clearly not the later's."""
    trend: Trend = "steady"
    while True:
        half = len(window) // _FORTNIGHT * _WEEK
        later = window[len(window) - half :]
        if not _is_enough(later):
            return window, trend
        earlier = window[-2 * half : -half]
        dispersion = max(_dispersion(earlier), _dispersion(later), 1)
        change = later.sum() - earlier.sum()
        if abs(change) < _Z_OF_A_CHANGE * sqrt(dispersion * (later.sum() + earlier.sum())):
            return window, trend
        window = later
        trend = "rising" if change > 0 else "falling"


def _dispersion(window: Floats) -> float:
    """Estimate the dispersion by overlapping batch means.

    A batch is a fortnight, so that quiet weekends do not count as bursts, and busy weeks do.
    """
    days = len(window)
    expected = _FORTNIGHT * float(window.mean())
    if not expected:
        return 1
    fortnights = np.convolve(window, np.ones(_FORTNIGHT), mode="valid")
    variance = float(np.mean((fortnights - expected) ** 2)) * days / (days - _FORTNIGHT)
    # The estimate is itself uncertain, so it is raised as Student's t would widen the interval.
    degrees_of_freedom = 1.5 * (days / _FORTNIGHT - 1)
    upper = QUANTILES[-1]
    widening = float(special.stdtrit(degrees_of_freedom, upper) / special.ndtri(upper))
    dispersion = variance / expected
    # The edges of a batch cut through busy weeks, which hides a sixth of their variance.
    dispersion += max(dispersion - 1, 0) / 5
    return max(dispersion * widening**2, _LEAST_DISPERSION)


def _pace_from_plan(window: Floats, planned_per_day: float) -> Pace:
    """Take the plan as the rate's prior, and update it with the little that has been seen."""
    if len(window) < _WEEK:
        window = window[:0]
    dispersion: float = _LEAST_EARLY_DISPERSION
    if window.any():
        dispersion = max(float(window.var() / window.mean()), dispersion)
    weight = _PLAN_WEIGHT + float(window.sum()) / dispersion
    days = _PLAN_WEIGHT / planned_per_day + len(window) / dispersion
    return Pace(weight / days, weight, dispersion, len(window), uses_plan=True)

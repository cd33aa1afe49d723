"""When people enrol and their outcomes count, for a scenario in months.

Recruitment is steady, so a person's day is uniform within their stage.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Flags, Floats, Integers
from app.stats.design.design import Design

# The spread of the day on which a 1 is known is cut into this many equally likely slices.
_SLICES = 32
# Ninety days are a little under three months, and are meant as the same.
_NEARLY_DUE = 0.95
# A mean lag of 0 is divided by as if it were this.
_SHORTEST_LAG = 1e-12


@dataclass(frozen=True)
class Timetable:
    ends: Floats
    """A 0, and then the month in which each stage ends."""
    months: float
    """When the last stage closes. With no follow-up stage, that can be after its enrolment ends."""
    after: float
    """The months to the outcome's time point."""
    ones_after: Floats
    """The mean of the months until a binary outcome of 1 is known, as (arm, stratum, 1)."""
    lags: Floats
    """The mean of the further wait until a known outcome is entered, as (arm, stratum, 1)."""
    dropouts: Floats
    """The share who never give an outcome, as (arm, stratum, 1)."""
    counts_after: float
    """The months after randomization for which an interim leaves an outcome pending."""

    @property
    def closes(self) -> Floats:
        """The month in which each stage's data are cut."""
        return np.append(self.ends[1:-1], self.months)

    @property
    def ones_come_early(self) -> bool:
        """Say whether an interim can count a 1 well before it could count that person's 0."""
        first_counted = np.maximum(self.ones_after, self.counts_after)
        return bool((first_counted < _NEARLY_DUE * self.after).any())

    def counted_by(self, stage: int) -> Floats:
        """Give the chance that the outcome of someone in this stage counts within each delay.

        The stage is counted from 0. The result is (low or high outcome, delay, arm, stratum, 1),
        up to the horizon.
        """
        low = self._share_counted(stage, self.after)
        high = low
        if (self.ones_after != self.after).any():
            slices = [self._share_counted(stage, months) for months in self._months_to_a_one()]
            high = np.where(self.ones_after == self.after, low, np.mean(slices, axis=0))
        shares = np.clip(np.stack([low, high]), 0, 1)
        counted: Floats = np.maximum.accumulate(shares, axis=1) * (1 - self.dropouts)
        return counted

    def counted_after(self, months: Floats) -> Floats:
        """Give the chance that a value counts so many months after its person's enrolment.

        The result is (arm, stratum, month). It takes no account of 1s that are known early.
        """
        waited = np.maximum(months - self.after, 0)
        entered = -np.expm1(-waited / np.maximum(self.lags, _SHORTEST_LAG))
        counted: Floats = entered * (months >= self.counts_after) * (1 - self.dropouts)
        return counted

    def draw_outcome_entries(
        self, rng: Generator, enrolled: Floats, cells: Integers, is_one: Flags
    ) -> Floats:
        """Draw the month in which each person's outcome is entered, as `counted_by` averages it.

        `enrolled` are their months of enrolment, and `cells` their places in (arm, stratum). The
        month is infinite for someone who drops out.
        """
        slices = self._months_to_a_one().reshape(_SLICES, -1)
        months_to_a_one = slices[rng.integers(_SLICES, size=cells.shape), cells]
        known = enrolled + np.where(is_one, months_to_a_one, self.after)
        entered = self.draw_entries(rng, known, cells)
        drops_out = rng.random(cells.shape) < self.dropouts.ravel()[cells]
        return np.where(drops_out, np.inf, entered)

    def draw_entries(self, rng: Generator, known: Floats, cells: Integers) -> Floats:
        """Draw the months in which values are entered that are `known` in these months."""
        return known + self.lags.ravel()[cells] * rng.standard_exponential(cells.shape)

    def _share_counted(self, stage: int, known_after: Floats | float) -> Floats:
        """Give the share of a stage's outcomes that count at its close, and at each later one.

        They are known `known_after` months after enrolment, and are entered after the lag.
        """
        start, end = self.ends[stage : stage + 2]
        closes = self.closes[stage:, None, None, None]
        last_to_count = np.clip(closes - self.counts_after, start, end)
        # The final analysis counts everything that has come.
        last_to_count[-1] = end
        slack = closes - known_after
        counted = self._lag_integral(slack - start) - self._lag_integral(slack - last_to_count)
        share: Floats = counted / (end - start)
        return share

    def _lag_integral(self, months: Floats) -> Floats:
        """Integrate the exponential lag's distribution function, up to so many months."""
        months = np.maximum(months, 0)
        return months + self.lags * np.expm1(-months / np.maximum(self.lags, _SHORTEST_LAG))

    def _months_to_a_one(self) -> Floats:
        """Give the mean of each slice of the time to a 1, as (slice, arm, stratum, 1).

        An event that makes the outcome 1 happens by the time point, so its time is Beta(1, b) over
        that span, with the b that gives the stated mean. A later mean holds for everyone.
        """
        is_early = self.ones_after < self.after
        power = np.ones_like(self.ones_after)
        power[is_early] = self.after / (self.after - self.ones_after[is_early])
        edges = np.linspace(0, 1, _SLICES + 1)[:, None, None, None]
        share_left = _SLICES * np.diff(edges**power, axis=0) / power
        return np.where(is_early, self.after * (1 - share_left), self.ones_after)


def stage_ends(design: Design, rate: float, follow_up_months: float | None) -> Floats:
    """Give a 0 and then the month in which each stage ends, if `rate` people enrol a month.

    The follow-up stages share `follow_up_months`, or else each lasts as the last enrolling one.
    """
    follow_up: list[float] = [design.stages[-1]] * design.follow_up_stages
    if follow_up and follow_up_months is not None:
        follow_up = [rate * follow_up_months / len(follow_up)] * len(follow_up)
    sizes = [0, *design.stages, *follow_up]
    return np.cumsum(sizes, dtype=np.float64) / rate

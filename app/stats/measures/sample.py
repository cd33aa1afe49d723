"""The people of one comparison, as a measure takes them.

Here arrays are (trial, person), with the batch first: a measure sorts each trial's people and sums
along them, which is quick only where they lie side by side in memory.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, Integers

# With fewer people than this who had an event, an arm's own spread is too uncertain to rely on.
FEW_EVENTS = 30
# OpenBLAS has the quickest dot product. But it shares a longer one among its threads, and the last
# digits would then depend on how many it has.
_MOST_PEOPLE_FOR_BLAS = 10_000


def weighted_total(weights: Floats, values: Floats | Flags) -> Floats:
    """Sum the weights times the values over each trial's people, as (trial,)."""
    if weights.shape[-1] <= _MOST_PEOPLE_FOR_BLAS:
        by_blas: Floats = np.vecdot(weights, values)
        return by_blas
    summed: Floats = np.einsum("tp,tp->t", weights, values)
    return summed


def count_people(flags: Flags) -> Floats:
    """Count the people in each trial whose flag is set, as (trial,)."""
    # Counting bits is three times as quick as `np.count_nonzero` along an axis.
    by_byte = np.bitwise_count(np.packbits(flags, axis=-1))
    counts: Floats = by_byte.sum(axis=-1, dtype=np.float64)
    return counts


@dataclass(frozen=True)
class Sample:
    """One treatment's people and the controls, in a batch of trials."""

    treated: Flags
    weights: Floats
    """They have a mean of 1 on each arm. Someone with nothing to tell has a weight of 0."""
    values: Floats
    """They are finite for everyone, whatever their weight."""
    days: Floats | None = None
    """The days for which each person was followed, if the outcome has them."""
    horizon: float | None = None
    """The day at which a risk is measured, or to which events are meant to be counted."""
    is_unweighted: bool = False
    """Every weight is known to be 0 or 1, as under a fixed ratio."""

    @cached_property
    def on_arm(self) -> tuple[Floats, Floats]:
        """Give a 1 for each person who is not treated, and a 1 for each who is, with 0 for others.

        Numbers multiply more quickly than flags do.
        """
        treated = self.treated.astype(np.float64)
        return 1 - treated, treated

    @cached_property
    def arm_weights(self) -> tuple[Floats, Floats]:
        """Give the controls' weights and the treated's, each with 0 for the other arm."""
        of_treated = self.weights * self.treated
        return self.weights - of_treated, of_treated

    @cached_property
    def sizes(self) -> Floats:
        """Count the people who have a weight, as (arm, trial)."""
        if not self.is_unweighted:
            return np.array([weights.sum(axis=-1) for weights in self.arm_weights])
        takes_part = self.weights > 0
        treated = count_people(takes_part & self.treated)
        return np.array([count_people(takes_part) - treated, treated])

    def totals(self, values: Floats | Flags) -> Floats:
        """Give the weighted sums of these values, as (arm, trial)."""
        return np.array([weighted_total(weights, values) for weights in self.arm_weights])

    def of_own_arm(self, by_arm: Floats) -> Floats:
        """Give each person their own arm's entry of an (arm, trial) array."""
        trials = np.arange(by_arm.shape[-1])[:, None]
        own: Floats = by_arm.T.take(2 * trials + self.treated)
        return own

    def has_few(self, had_event: Flags) -> Flags:
        """Say in which trials either arm has few people with an event."""
        counts = [count_people(had_event & (arm > 0)) for arm in self.arm_weights]
        has_few: Flags = np.minimum(counts[0], counts[1]) < FEW_EVENTS
        return has_few


class Fit(NamedTuple):
    """What a measure makes of a sample, before any adjustment. A ratio is its logarithm."""

    estimate: Floats
    """It is (trial,), and is finite even where `exists` is false."""
    scores: Floats
    """Each person's influence. To first order, the estimate's error is the weighted mean score of
    the treated less that of the controls."""
    exists: Flags
    """By trial, whether the data give an estimate."""
    few_events: Flags | bool = False
    """By trial, whether each arm's variance must be at least what the two would give together."""
    completeness: Floats | float = 1.0
    """The share of their information that the people have given so far, as (arm, trial)."""
    dispersion: Floats | float = 0.0
    """By trial, how far counts vary beyond Poisson's law."""


def level_table(sample: Sample) -> tuple[Integers, Floats]:
    """Tabulate values that are the numbers of levels, with each trial's empty levels moved last.

    Give each person's place in the table, flattened, and the weights as (trial, arm, level).
    """
    levels = sample.values.astype(np.intp)
    level_count = max(int(levels.max(initial=0)) + 1, 2)
    trials = np.arange(len(levels))[:, None]
    size = len(levels) * level_count

    by_level = np.bincount((trials * level_count + levels).ravel(), sample.weights.ravel(), size)
    is_occupied = by_level.reshape(-1, level_count) > 0
    new_numbers = np.maximum(np.cumsum(is_occupied, axis=-1) - 1, 0)
    levels = new_numbers.take(trials * level_count + levels)

    places = (2 * trials + sample.treated) * level_count + levels
    table = np.bincount(places.ravel(), sample.weights.ravel(), 2 * size).astype(np.float64)
    return places, table.reshape(-1, 2, level_count)

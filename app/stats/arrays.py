"""Array types and the few helpers that the whole method shares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.intp]
Chances = tuple[float, ...]
"""One for each arm."""

_SMALLEST = 1e-300


def safe_divide(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, for a bottom that is never negative and is 0 only where the top is."""
    return top / np.maximum(bottom, _SMALLEST)


def total(values: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """The sum over the first axis, or over those given."""
    summed: Floats = np.add.reduce(values, axis)
    return summed


def all_of(flags: Flags) -> Flags:
    """Over the first axis."""
    found: Flags = np.logical_and.reduce(flags)
    return found


def any_of(flags: Flags) -> Flags:
    """Over the first axis."""
    found: Flags = np.logical_or.reduce(flags)
    return found


def running_total(values: Floats) -> Floats:
    """The cumulative sum over the first axis; numpy's own is slow along a short axis."""
    running = values.copy()
    for position in range(1, len(running)):
        running[position] += running[position - 1]
    return running


def by_arm(plan: Floats) -> Floats:
    """(stage, stratum, batch) probabilities of treatment as (stage, arm, stratum, batch)."""
    return np.stack([1 - plan, plan], axis=1)


def bounded(probabilities: Floats, floor: float) -> Floats:
    """Keep both arms' probabilities at or above `floor`."""
    return np.minimum(np.maximum(probabilities, floor), 1 - floor)


class SparseArray(NamedTuple):
    """An array that is 0 but at a few places."""

    shape: tuple[int, ...]
    at: Integers
    """Rising positions in the flattened array."""
    values: Floats

    def dense(self) -> Floats:
        whole = np.zeros(self.shape)
        whole.flat[self.at] = self.values
        return whole


def group_totals(values: Floats, groups: Integers, count: int) -> Floats:
    """(group, batch) sums of (member, batch) values, from each member's group."""
    batch = values.shape[-1]
    slots = (groups[:, None] * batch + np.arange(batch)).ravel()
    return np.bincount(slots, values.ravel(), count * batch).astype(np.float64).reshape(-1, batch)

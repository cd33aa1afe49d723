"""Array types and the few helpers that all the statistics share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.intp]
Chances = tuple[float, ...]
"""One probability for each arm."""

_SMALLEST_DIVISOR = 1e-300


def safe_divide(top: Floats, bottom: Floats) -> Floats:
    """Divide, taking 0 / 0 as 0. `bottom` must never be negative, and be 0 only where `top` is."""
    return top / np.maximum(bottom, _SMALLEST_DIVISOR)


def total(values: Floats, axis: int | tuple[int, ...] = 0) -> Floats:
    """Sum over the first axis, or over those given."""
    summed: Floats = np.add.reduce(values, axis)
    return summed


def all_of(flags: Flags) -> Flags:
    """Say whether every flag along the first axis is set."""
    all_are_set: Flags = np.logical_and.reduce(flags)
    return all_are_set


def any_of(flags: Flags) -> Flags:
    """Say whether any flag along the first axis is set."""
    any_is_set: Flags = np.logical_or.reduce(flags)
    return any_is_set


def running_total(values: Floats) -> Floats:
    """Give the cumulative sum over the first axis. Numpy's own is slow along a short axis."""
    running = values.copy()
    for position in range(1, len(running)):
        running[position] += running[position - 1]
    return running


def by_arm(plan: Floats) -> Floats:
    """Turn (stage, stratum, batch) probabilities of treatment into (stage, arm, stratum, batch)."""
    return np.stack([1 - plan, plan], axis=1)


def bounded(probabilities: Floats, floor: float) -> Floats:
    """Keep both arms' probabilities at or above `floor`."""
    return np.minimum(np.maximum(probabilities, floor), 1 - floor)


class SparseArray(NamedTuple):
    """An array that is 0 except at a few places."""

    shape: tuple[int, ...]
    at: Integers
    """The positions of `values` in the flattened array, in rising order."""
    values: Floats

    def dense(self) -> Floats:
        whole = np.zeros(self.shape)
        whole.flat[self.at] = self.values
        return whole


def group_totals(values: Floats, groups: Integers, count: int) -> Floats:
    """Sum (member, batch) values by each member's group, into (group, batch) for `count` groups."""
    batch = values.shape[-1]
    slots = (groups[:, None] * batch + np.arange(batch)).ravel()
    sums = np.bincount(slots, weights=values.ravel(), minlength=count * batch)
    return sums.astype(np.float64).reshape(-1, batch)

"""A sample's people in the order of their days, which every analysis of time to an event needs."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.stats.arrays import Flags, Floats, Integers
from app.stats.measures.sample import Sample


def later_total(values: Floats) -> Floats:
    """Sum each entry with all that follow it along the last axis."""
    summed = np.empty_like(values)
    np.cumsum(values[..., ::-1], axis=-1, out=summed[..., ::-1])
    return summed


def _later_count(flags: Flags) -> Floats:
    """Count the flags that are set at each place or later, along the last axis."""
    counts = flags.astype(np.int32)
    np.cumsum(counts[..., ::-1], axis=-1, dtype=np.int32, out=counts[..., ::-1])
    return counts.astype(np.float64)


def _side_by_side(one: Floats, other: Floats) -> NDArray[np.complex128]:
    """Hold two arrays as one of complex numbers, whose running total costs no more than one's."""
    both = np.empty(one.shape, np.complex128)
    both.real = one
    both.imag = other
    return both


def _sort_keys(days: Floats, had_event: Flags, place_bits: int) -> NDArray[np.uint64]:
    """Pack each person's day, whether it was a last contact, and their place into one number.

    Sorting those is four times as quick as finding the order of the days. Floats that are not
    negative sort as their bits do. A day gives up its last bits, so days that agree to about ten
    digits are tied.
    """
    keys: NDArray[np.uint64] = days.view(np.uint64) >> np.uint64(place_bits)
    keys <<= np.uint64(1)
    keys |= ~had_event
    keys <<= np.uint64(place_bits)
    keys |= np.arange(days.shape[-1], dtype=np.uint64)
    return keys


class RiskSets:
    """Its arrays are (trial, person), in order of time.

    On one day the events come before the last contacts, since someone who was last seen on that
    day was still at risk on it. With `until`, follow-up ends on that day.
    """

    def __init__(self, sample: Sample, until: float | None = None) -> None:
        assert sample.days is not None, "the outcome is one that has days"
        days = sample.days
        had_event = sample.values > 0
        if until is not None:
            had_event &= days <= until
            days = np.minimum(days, until)

        trials, people = days.shape
        place_bits = people.bit_length()
        keys = _sort_keys(days, had_event, place_bits)
        keys.sort(axis=-1)
        self._order: Integers = (keys & np.uint64(2**place_bits - 1)).view(np.intp)
        self._order += people * np.arange(trials)[:, None]
        self._day_keys = keys >> np.uint64(place_bits + 1)

        self._days = days
        self.had_event: Flags = had_event.take(self._order)
        self.treated: Flags = sample.treated.take(self._order)
        self.weights: Floats = sample.weights.take(self._order)
        self._is_unweighted = sample.is_unweighted

    @cached_property
    def arm_weights(self) -> tuple[Floats, Floats]:
        of_treated = self.weights * self.treated
        return self.weights - of_treated, of_treated

    @cached_property
    def days(self) -> Floats:
        in_order: Floats = self._days.take(self._order)
        return in_order

    @cached_property
    def _ties(self) -> tuple[Integers, Integers] | None:
        """Give the first and the last place of each event's day, or None if no events tie."""
        days = self._day_keys
        follows_a_tie = self.had_event[:, 1:] & (days[:, 1:] == days[:, :-1])
        if not follows_a_tie.any():
            return None
        places = np.arange(days.size).reshape(days.shape)
        first = places.copy()
        first[:, 1:][follows_a_tie] = 0
        last = places.copy()
        last[:, :-1][follows_a_tie] = days.size
        last = np.minimum.accumulate(last[:, ::-1], axis=-1)[:, ::-1]
        return np.maximum.accumulate(first, axis=-1), last

    def at_risk(self) -> tuple[Floats, Floats]:
        """Give the controls' weight at risk when each person's day began, and the treated's."""
        if self._is_unweighted:
            # Whole numbers add up in a running total several times as quickly as floats do.
            takes_part = self.weights > 0
            controls = _later_count(takes_part & ~self.treated)
            treated = _later_count(takes_part & self.treated)
        else:
            summed = _side_by_side(*self.arm_weights)
            np.cumsum(summed[:, ::-1], axis=-1, out=summed[:, ::-1])
            controls = summed.real.copy()
            treated = summed.imag.copy()
        if self._ties is None:
            return controls, treated
        return controls.take(self._ties[0]), treated.take(self._ties[0])

    def so_far(self, one: Floats, other: Floats) -> tuple[Floats, Floats]:
        """Sum each of two numbers over the events up to the end of each person's day."""
        summed = _side_by_side(one, other)
        np.cumsum(summed, axis=-1, out=summed)
        if self._ties is not None:
            summed = summed.take(self._ties[1])
        return summed.real, summed.imag

    def in_given_order(self, values: Floats) -> Floats:
        """Put (trial, person) values back in the sample's own order."""
        restored = np.empty(values.size)
        restored[self._order] = values
        return restored.reshape(values.shape)

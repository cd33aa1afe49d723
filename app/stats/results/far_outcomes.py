"""Outcomes so far from the rest that they may be slips, or codes for a missing value.

A value is judged by the gap between it and the other values, in multiples of their range. A long
tail has no such gap, so skewed outcomes pass. Stored reports are verified by this rule: once it is
released, a change to it needs a new note code.
"""

import re
from collections.abc import Sequence

import numpy as np

from app.common.wording import listed
from app.stats.arrays import Floats
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.design import Design

_LEAST_OTHERS = 5
# More far values than these are a group of their own in the data, and no slip.
_MOST_DIFFERENT_FAR_VALUES = 5
_LEAST_SHARE_OF_OTHERS = 0.6
# The range of a few different values says little of what else is possible.
_VERY_FEW_VALUES = 10
_FEW_VALUES = 16
# A side that has this share of the range, counted from the median, is a long tail.
_LONG_TAIL = 0.65
_LIKE_A_CODE = re.compile(r"-?(9{2,}|8{3,}|7{3,})")


def is_far_outcome(value: float, others: Sequence[float] | Floats) -> bool:
    """Say whether a new value is far from the trial's other outcomes, pooled over the arms."""
    return value in far_outcomes(np.append(others, value))


def far_outcomes(values: Sequence[float] | Floats) -> list[float]:
    """List the different values that are far from the rest, the farthest first."""
    outcomes = np.asarray(values, dtype=np.float64)
    if len(outcomes) <= _LEAST_OTHERS:
        return []
    median = float(np.median(outcomes))
    different, counts = np.unique(outcomes, return_counts=True)
    farthest_first = np.argsort(-np.abs(different - median), kind="stable")
    different = different[farthest_first]
    counts = counts[farthest_first]
    least_others = max(_LEAST_OTHERS, _LEAST_SHARE_OF_OTHERS * len(outcomes))

    # Several are set aside at once, so that one far value cannot hide another.
    for set_aside in range(_MOST_DIFFERENT_FAR_VALUES, 0, -1):
        if counts[set_aside:].sum() < least_others:
            continue
        suspects = different[:set_aside].tolist()
        far = [value for value in suspects if _is_far(value, different[set_aside:], median)]
        if suspects[-1] in far:
            return far
    return []


def far_outcome_notes(design: Design, records: Records, stage: int) -> list[Note]:
    """Give one note if any outcome known by the close of `stage` is far, and otherwise none."""
    if not design.outcome.kind.can_be_far:
        return []
    known = records.value[records.has_come_by(stage)]
    far = far_outcomes(known)
    if not far:
        return []
    is_far = np.isin(known, far)
    others = known[~is_far]
    far_values = []
    for value in far:
        times = np.count_nonzero(known == value)
        far_values.append(f"{value:.15g}" if times == 1 else f"{value:.15g} ({times:,} times)")
    subject = "One outcome is" if is_far.sum() == 1 else f"{is_far.sum():,} outcomes are"
    detail = (
        f"{subject} far from the rest: {listed(far_values)}, where the others run from "
        f"{others.min():.6g} to {others.max():.6g}. The result counts every value as it was "
        "entered, so a slip or a code for a missing value makes it wrong."
    )
    return [Note(code="far-outcome", detail=detail)]


def _is_far(value: float, others: Floats, median: float) -> bool:
    """Say whether the gap to the other values is too wide. `others` holds each of them once."""
    lowest = float(others.min())
    highest = float(others.max())
    # Values that all tie have no range, so their size stands in for it.
    spread = (highest - lowest) or abs(highest)
    if not spread:
        return False
    nearest = highest if value > highest else lowest
    is_like_a_code = _LIKE_A_CODE.fullmatch(f"{value:.15g}") is not None

    if len(others) < _VERY_FEW_VALUES:
        ranges_allowed = 5.0 if is_like_a_code else 100.0
    elif is_like_a_code:
        ranges_allowed = 1.0
    elif len(others) < _FEW_VALUES or abs(nearest - median) > _LONG_TAIL * spread:
        ranges_allowed = 20.0
    else:
        ranges_allowed = 4.0
    return abs(value - nearest) > ranges_allowed * spread

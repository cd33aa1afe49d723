"""What every measure of an effect declares."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from math import log
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats
from app.stats.measures.sample import Fit, Sample

# The limits of a ratio are held within this logarithm, so that they stay finite numbers.
LARGEST_LOG_RATIO = 200.0


class Scale(Enum):
    """How two arms are compared. A ratio is analysed as its logarithm, and reported as it is."""

    DIFFERENCE = "difference"
    RATIO = "ratio"


class EventProcess(NamedTuple):
    """How events come on each arm, as a plan assumes it. Its arrays broadcast together."""

    rates: Floats
    """The events a day, taken to be steady."""
    dispersion: Floats | float
    """A count with the mean m has the variance m + dispersion x m x m."""
    horizon: float | None


@dataclass(frozen=True)
class Measure:
    name: str
    words: str
    """What a report calls it, such as "risk difference"."""
    scale: Scale
    fit: Callable[[Sample], Fit]
    """It gives the plain estimate, and turns each person into a score."""
    largest: float = np.inf
    """No effect can be further from 0 than this, as it is analysed."""
    information: Callable[[EventProcess, Floats], Floats] | None = None
    """For outcomes that are followed: what one person tells, if followed for so many days. It is
    1 over the variance of their score."""
    needs_horizon: bool = False
    """It is measured on, or up to, the design's `horizon_days`."""
    in_days: bool = False
    """It is a length of time, so it falls as events become more likely."""
    in_risks: bool = False
    """It is a difference of two risks, which a report prints in percentage points."""
    long_tailed: bool = False
    """A few people can have far larger scores than the rest, so its variance is less certain."""
    goes_by_events: bool = False
    """Its information is the number of events, so a stopping rule needs `planned_events`."""

    @property
    def is_ratio(self) -> bool:
        return self.scale is Scale.RATIO

    @property
    def null_value(self) -> float:
        """The reported effect of a treatment that does nothing. As analysed, that is always 0."""
        return 1.0 if self.is_ratio else 0.0

    def as_reported(self, analysed: Floats) -> Floats:
        """Turn estimates, or the limits of intervals, into what a reader is shown."""
        return np.exp(analysed) if self.is_ratio else analysed

    def as_analysed(self, reported: float) -> float:
        """Turn one reported effect back into what is analysed."""
        return log(reported) if self.is_ratio else reported

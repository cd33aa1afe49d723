"""What every measure of an effect declares."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from app.stats.arrays import Floats


class Scale(Enum):
    """How two arms are compared. A ratio is analysed as its logarithm, and reported as it is."""

    DIFFERENCE = "difference"
    RATIO = "ratio"


@dataclass(frozen=True)
class Measure:
    name: str
    words: str
    """What a report calls it, such as "risk difference"."""
    scale: Scale
    largest: float = np.inf
    """No effect can be further from 0 than this, as it is analysed."""

    @property
    def null_value(self) -> float:
        """The reported effect of a treatment that does nothing. As analysed, that is always 0."""
        return 1.0 if self.scale is Scale.RATIO else 0.0

    def as_reported(self, analysed: Floats) -> Floats:
        """Turn estimates, or the limits of intervals, into what a reader is shown."""
        return np.exp(analysed) if self.scale is Scale.RATIO else analysed

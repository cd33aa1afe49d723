"""When people enrol and their outcomes arrive, for a scenario in months.

Recruitment is steady, so a person's day is uniform within their stage.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.core.arrays import Floats
from app.stats.design.design import Design


@dataclass(frozen=True)
class Timetable:
    ends: Floats
    """(stage + 1,): the month in which each stage ends, after a 0."""
    after: float
    """The months to the outcome."""
    lags: Floats
    """(arm, stratum, 1): the mean of the further wait."""
    dropouts: Floats

    def known_by(self, stage: int) -> Floats:
        """(delay, arm, stratum, 1), up to the horizon, for the people of this stage, from 0."""
        start, end = self.ends[stage : stage + 2]
        slack = (self.ends[stage + 1 :] - self.after)[:, None, None, None]
        share = (self._arrived(slack - start) - self._arrived(slack - end)) / (end - start)
        known: Floats = np.maximum.accumulate(np.clip(share, 0, 1)) * (1 - self.dropouts)
        return known

    def _arrived(self, months: Floats) -> Floats:
        """The integral of the lag's distribution function, up to so many months."""
        months = np.maximum(months, 0)
        return months + self.lags * np.expm1(-months / np.maximum(self.lags, 1e-12))


def stage_ends(design: Design, rate: float) -> Floats:
    """Each follow-up stage lasts as long as the last enrolling one."""
    sizes = [0, *design.stages, *design.stages[-1:] * design.follow_up_stages]
    return np.cumsum(sizes, dtype=np.float64) / rate

"""The known outcomes by delay as well as by stage, which only the checks need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.tally import Records, origin_of
from app.stats.design.design import Design


@dataclass(frozen=True)
class DelayTally:
    """Arrays are (cell, batch). Of the millions of cells in a large design, most are empty."""

    shape: tuple[int, int, int, int]
    """Stage of enrolment, delay, arm and stratum. Delays may end at the longest that was seen."""
    cells: Integers
    """Where in that shape, flattened, each cell that has outcomes stands."""
    observed: Floats
    sums: Floats
    """Of the known outcomes, each less `origin`."""
    squares: Floats
    """Of the known outcomes' deviations from their cell's mean."""
    origin: float = 0.0

    @cached_property
    def places(self) -> tuple[Integers, ...]:
        """Each cell's stage (from 0), delay, arm and stratum."""
        return np.unravel_index(self.cells, self.shape)


def tally_by_delay(design: Design, records: Records, stage: int) -> DelayTally:
    """A batch of one: what `records` had shown by the close of `stage`."""
    known = records.stage + records.delay <= stage
    values, delays = records.value[known], records.delay[known].astype(np.intp)
    origin = origin_of(design, values)
    values = values - origin
    waits = int(delays.max(initial=0)) + 1
    shape = (min(stage, len(design.stages)), waits, len(design.arms), len(design.strata))
    slots = np.ravel_multi_index(
        (records.stage[known] - 1, delays, records.arm[known], records.stratum[known]), shape
    )
    filled = np.zeros(np.prod(shape), dtype=np.bool_)
    filled[slots] = True
    cells = np.flatnonzero(filled)
    own = (np.cumsum(filled, dtype=np.int32) - 1)[slots]

    def add_up(weights: Floats | None) -> Floats:
        return np.bincount(own, weights, len(cells)).astype(np.float64)

    observed, sums = add_up(None), add_up(values)
    squares = add_up((values - safe_divide(sums[own], observed[own])) ** 2)
    return DelayTally(shape, cells, observed[:, None], sums[:, None], squares[:, None], origin)

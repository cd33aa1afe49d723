"""The known outcomes by delay as well as by stage, which only the checks need."""

from dataclasses import dataclass

import numpy as np

from app.stats.core.arrays import Floats, ratio
from app.stats.core.tally import Records
from app.stats.design.design import Design


@dataclass(frozen=True)
class DelayTally:
    """Arrays are (stage of enrolment, delay, arm, stratum, batch).

    The delay axis may end at the longest delay seen.
    """

    observed: Floats
    sums: Floats
    """Of the known outcomes, each less `origin`."""
    squares: Floats
    """Of the known outcomes' deviations from their cell's mean."""
    origin: float = 0.0


def tally_by_delay(design: Design, records: Records, stage: int) -> DelayTally:
    """A batch of one: what `records` had shown by the close of `stage`."""
    known = records.stage + records.delay <= stage
    values, delays = records.value[known], records.delay[known].astype(np.intp)
    origin = float(np.median(values)) if values.size and not design.binary else 0.0
    values = values - origin
    shape = (min(stage, len(design.stages)), delays.max(initial=0) + 1, 2, len(design.strata))
    cells = np.ravel_multi_index(
        (records.stage[known] - 1, delays, records.arm[known], records.stratum[known]), shape
    )

    def add_up(weights: Floats | None) -> Floats:
        return np.bincount(cells, weights, int(np.prod(shape))).astype(np.float64)

    observed, sums = add_up(None), add_up(values)
    squares = add_up((values - ratio(sums[cells], observed[cells])) ** 2)
    observed, sums, squares = (part.reshape(*shape, 1) for part in (observed, sums, squares))
    return DelayTally(observed, sums, squares, origin)

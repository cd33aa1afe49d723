"""A tally of the known outcomes by delay as well as by stage, which only the checks need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.records import Records
from app.stats.core.tally import origin_of
from app.stats.design.design import Design


@dataclass(frozen=True)
class DelayTally:
    """It keeps only the cells that have outcomes, and its arrays are (cell, batch).

    A large design has millions of cells, and most are empty.
    """

    shape: tuple[int, int, int, int]
    """It is (stage of enrolment, delay, arm, stratum). Delays may end at the longest seen."""
    cells: Integers
    """Where in that shape, flattened, each cell that has outcomes stands."""
    observed: Floats
    sums: Floats
    """The sums of the known outcomes, each less `origin`."""
    squares: Floats
    """The sums of the known outcomes' squared deviations from their cell's mean."""
    origin: float = 0.0

    @cached_property
    def places(self) -> tuple[Integers, ...]:
        """Each cell's stage (from 0), delay, arm and stratum."""
        return np.unravel_index(self.cells, self.shape)


def tally_by_delay(design: Design, records: Records, stage: int) -> DelayTally:
    """Tally what `records` had shown by the close of `stage`, as a batch of one."""
    known = records.stage + records.delay <= stage
    delays = records.delay[known].astype(np.intp)
    values = records.value[known]
    origin = origin_of(design, values)
    values = values - origin

    stage_count = min(stage, len(design.stages))
    delay_count = int(delays.max(initial=0)) + 1
    shape = (stage_count, delay_count, len(design.arms), len(design.strata))
    places = np.ravel_multi_index(
        (records.stage[known] - 1, delays, records.arm[known], records.stratum[known]), shape
    )
    has_outcomes = np.zeros(np.prod(shape), dtype=np.bool_)
    has_outcomes[places] = True
    cells = np.flatnonzero(has_outcomes)
    # For each outcome, the position of its cell among `cells`.
    rows = (np.cumsum(has_outcomes, dtype=np.int32) - 1)[places]

    def sum_by_cell(weights: Floats | None = None) -> Floats:
        return np.bincount(rows, weights=weights, minlength=len(cells)).astype(np.float64)

    observed = sum_by_cell()
    sums = sum_by_cell(values)
    deviations = values - safe_divide(sums[rows], observed[rows])
    squares = sum_by_cell(deviations**2)
    return DelayTally(
        shape=shape,
        cells=cells,
        observed=observed[:, None],
        sums=sums[:, None],
        squares=squares[:, None],
        origin=origin,
    )

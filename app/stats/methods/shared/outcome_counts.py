"""The counts that sum up one trial's outcomes where a mean would not: levels, events and days."""

from math import prod

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.results.measure_schemas import OutcomeCounts


class CountsByCell:
    def __init__(self, design: Design, tally: Tally) -> None:
        self._levels = design.outcome.levels
        self._by_level: Floats | None = None
        self._events_and_days: Floats | None = None
        if not design.is_scored:
            return

        people = tally.people
        known = people.has_outcome
        shape = (len(design.arms), len(design.strata))
        cells = people.arm[known] * len(design.strata) + people.stratum[known]
        values = people.value[known]
        if self._levels:
            places = cells * len(self._levels) + values.astype(np.intp)
            counts = np.bincount(places, minlength=prod(shape) * len(self._levels))
            self._by_level = counts.astype(np.float64).reshape(*shape, -1)
        if people.days is not None:
            events = np.bincount(cells, values, prod(shape))
            days = np.bincount(cells, people.days[known], prod(shape))
            by_cell = np.stack([events, days], axis=-1).astype(np.float64)
            self._events_and_days = by_cell.reshape(*shape, 2)

    def of(self, arm: int, stratum: int | None = None) -> OutcomeCounts:
        """Give an arm's counts in one stratum, or over all of them."""
        strata = slice(None) if stratum is None else slice(stratum, stratum + 1)
        counts = OutcomeCounts()
        if self._levels and self._by_level is not None:
            people = self._by_level[arm, strata].sum(axis=0).astype(np.intp)
            counts.levels = dict(zip(self._levels, people.tolist(), strict=True))
        if self._events_and_days is not None:
            events, days = self._events_and_days[arm, strata].sum(axis=0).tolist()
            counts.events = round(events)
            counts.person_days = float(days)
        return counts

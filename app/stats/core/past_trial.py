"""An earlier trial's records as arrays, for a scenario that draws its people from them."""

from typing import NamedTuple

import numpy as np

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.influences import Influence, fitted_influences
from app.stats.core.records import baseline_by_variable
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.design.scenario import PastRecord, Scenario
from app.stats.outcomes.drawing import Pool
from app.stats.outcomes.interface import AveragedOutcome


class PastCell(NamedTuple):
    """The records of one arm in one stratum."""

    values: Floats
    """The outcomes, with NaN for one that never came."""
    net_values: Floats
    """The same, less what the baseline variables added to them."""
    delays: Integers
    """The design's horizon stands for an outcome that did not come in time."""


class PastTrial:
    def __init__(self, design: Design, scenario: Scenario) -> None:
        self._design = design
        records_by_cell = dict(sorted(scenario.records_by_cell(design).items()))
        self.cells = {
            cell: _as_arrays(records, design.horizon) for cell, records in records_by_cell.items()
        }
        """Each (arm, stratum) that has records, in that order."""
        self.influences: list[Influence] = []
        """Those of the design's baseline variables, as fitted to the records."""
        if design.baseline:
            self._take_out_baseline(records_by_cell)

    def delay_chances(self, cell: PastCell) -> Floats:
        """Give the chance of each delay, as (low or high outcome, delay).

        Outcomes that never came are taken to be like the others.
        """
        design = self._design
        share_known = (~np.isnan(cell.values)).mean()
        kind = design.outcome.kind
        assert isinstance(kind, AveragedOutcome), "no other type is drawn from records"
        low, high = kind.low_and_high(cell.values)
        counts = np.array(
            [
                np.bincount(cell.delays[low], minlength=design.horizon + 1),
                np.bincount(cell.delays[high], minlength=design.horizon + 1),
            ]
        )
        in_time = counts[:, :-1]
        return safe_divide(in_time * share_known, counts.sum(axis=1, keepdims=True))

    def pool(self, means: Floats) -> Pool:
        """Pool the outcomes for resampling, as deviations from these (arm, stratum, 1) means."""
        sizes = np.zeros(means.shape[:2], dtype=np.intp)
        deviations = []
        delays = []
        for (arm, stratum), cell in self.cells.items():
            sizes[arm, stratum] = len(cell.values)
            deviations.append(np.nan_to_num(cell.net_values - means[arm, stratum]))
            delays.append(cell.delays)
        return Pool(sizes.ravel(), np.concatenate(deviations), np.concatenate(delays))

    def _take_out_baseline(self, records_by_cell: dict[tuple[int, int], list[PastRecord]]) -> None:
        """Fit `influences`, and set each cell's `net_values`."""
        sites = SiteNumbers()
        by_person = []
        for records in records_by_cell.values():
            by_person += [record.profile(self._design, sites).baseline for record in records]
        baseline = baseline_by_variable(by_person)
        assert baseline is not None, "a scenario has records, and this design has variables"
        outcomes = np.concatenate([cell.values for cell in self.cells.values()])
        sizes = [len(cell.values) for cell in self.cells.values()]
        cell_numbers = np.repeat(np.arange(len(sizes)), sizes)
        self.influences, net_values = fitted_influences(
            self._design, cells=cell_numbers, outcomes=outcomes, baseline=baseline
        )
        for number, place in enumerate(records_by_cell):
            in_cell = net_values[cell_numbers == number]
            self.cells[place] = self.cells[place]._replace(net_values=in_cell)


def _as_arrays(records: list[PastRecord], horizon: int) -> PastCell:
    values = np.array([record.value for record in records], dtype=np.float64)
    delays = [horizon if record.delay is None else min(record.delay, horizon) for record in records]
    return PastCell(values=values, net_values=values, delays=np.array(delays, dtype=np.intp))

"""The tallies of a batch of replicates, which share a trial's people but not their arms."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from app.stats.arrays import Floats, Integers, safe_divide
from app.stats.core.baseline_sums import BaselineSums, as_terms, terms_for
from app.stats.core.people import People
from app.stats.core.records import Records
from app.stats.core.tally import Tally, level_counts, origin_of, tally_people
from app.stats.design.design import Design

# Squares are found by subtraction, which leaves this much where the outcomes are all equal.
_ROUNDING = 1e-13

ReplicateArms = NDArray[np.int8]
"""Each person's arm in each replicate, as (person, batch)."""


class SharedRecords:
    """All that is the same in every replicate, worked out once. Stages are counted from 0."""

    def __init__(self, design: Design, records: Records) -> None:
        self.design = design
        self.records = records
        self.stages_enrolled = int(records.stage.max(initial=0))
        self._stage_starts = np.searchsorted(records.stage, np.arange(1, design.horizon + 2))
        # A person's cell is their place in (stage, stratum).
        self._cells = (records.stage - 1) * len(design.strata) + records.stratum

        due = records.stage + records.delay
        self.arriving_in = [np.flatnonzero(due == stage + 1) for stage in range(design.horizon)]
        is_known = due <= design.horizon
        values = np.where(is_known, records.value, 0)
        self.origin = origin_of(design, values[is_known])
        self.values = (values - self.origin) * is_known

        # Squares are taken about each cell's own mean, to keep their digits.
        cell_count = design.horizon * len(design.strata)
        centres = np.zeros(cell_count)
        if design.outcome.kind.has_scale:
            sums = np.bincount(self._cells, weights=self.values, minlength=cell_count)
            counts = np.bincount(self._cells, weights=is_known, minlength=cell_count)
            centres = safe_divide(sums.astype(np.float64), counts.astype(np.float64))
        self.centres = centres.reshape(design.horizon, 1, -1, 1)
        self._deviations = self.values - centres[self._cells]

        self.baseline = np.empty((0, len(values))) if records.baseline is None else records.baseline
        levels = level_counts(design, self.baseline)
        # A scored analysis reads the people themselves, and has no use for sums of their terms.
        self.terms = terms_for(() if design.is_scored else levels)
        self.baseline_terms = as_terms(self.baseline, levels)

    def enrolled_in(self, stage: int) -> range:
        return range(self._stage_starts[stage], self._stage_starts[stage + 1])

    def power_sums(
        self, people: Integers, arms: ReplicateArms, *, stages: int, powers: int
    ) -> Floats:
        """Sum these people's deviations to the powers 0, 1..., of which the first is their count.

        The result is (power, stage, arm, stratum, batch).
        """
        strata = len(self.design.strata)
        exponents = np.arange(powers)
        # The matrix has a row for each (power, stage, stratum), and a column for each person.
        entries = self._deviations[people, None] ** exponents
        rows = self._cells[people, None] + exponents * stages * strata
        columns = np.repeat(np.arange(len(people)), powers)
        matrix = csr_array(
            (entries.ravel(), (rows.ravel(), columns)),
            shape=(powers * stages * strata, len(people)),
        )
        their_arms = arms[people]
        shape = (powers, stages, strata, arms.shape[-1])
        sums_by_arm = [
            (matrix @ (their_arms == arm)).reshape(shape) for arm in range(len(self.design.arms))
        ]
        return np.stack(sums_by_arm, axis=2)


class ReplicateTally:
    """The running tally of a batch. A stage's `arms` may be filled in until that stage closes."""

    def __init__(
        self, shared: SharedRecords, arms: ReplicateArms, plan: Floats | None = None
    ) -> None:
        """Take the replicates' `plan`, which may also be filled in. The trial's own needs none."""
        self._plan = plan
        design = shared.design
        self._shared = shared
        self._arms = arms
        self._closed = 0
        stage_shape = (len(design.arms), len(design.strata), arms.shape[-1])
        self._enrolled = np.zeros((design.horizon, *stage_shape))
        self._arrivals = np.zeros((design.horizon, *stage_shape))
        self._power_sums = np.zeros((3, design.horizon, *stage_shape))
        self._baseline_sums = BaselineSums(shared.terms, (len(design.stages), *stage_shape))

    def close_stage(self) -> Tally:
        """Give a tally that holds until the next stage closes, which writes to the same arrays."""
        shared = self._shared
        stage = self._closed
        self._closed += 1
        if shared.design.outcome.kind.is_followed:
            return tally_people(shared.design, self._people(self._closed), self._closed)
        if stage < shared.stages_enrolled:
            newcomers = shared.enrolled_in(stage)
            people = np.arange(newcomers.start, newcomers.stop)
            [counts] = shared.power_sums(people, self._arms, stages=self._closed, powers=1)
            self._enrolled[stage] = counts[stage]
        self._receive_outcomes(shared.arriving_in[stage])
        return self._tally()

    def _receive_outcomes(self, people: Integers) -> None:
        arrived = self._shared.power_sums(people, self._arms, stages=self._closed, powers=3)
        self._power_sums[:, : self._closed] += arrived
        # Reversed, the counts by stage of enrolment are counts by delay.
        self._arrivals[: self._closed] += arrived[0, ::-1]
        if self._shared.terms.size:
            self._add_to_baseline_sums(people)

    def _add_to_baseline_sums(self, people: Integers) -> None:
        shared = self._shared
        batch = self._arms.shape[-1]
        arms = self._arms[people].astype(np.intp)
        cells = arms * len(shared.design.strata) + shared.records.stratum[people, None]
        self._baseline_sums.add(
            np.repeat(shared.records.stage[people] - 1, batch),
            (cells * batch + np.arange(batch)).ravel(),
            np.repeat(shared.values[people], batch),
            np.repeat(shared.baseline_terms[:, people], batch, axis=1),
        )

    def _tally(self) -> Tally:
        shared = self._shared
        closed = self._closed
        counts, sums, raw_squares = self._power_sums[:, :closed]
        squares = raw_squares - safe_divide(sums * sums, counts)
        return Tally(
            enrolled=self._enrolled[:closed],
            observed=counts,
            sums=sums + counts * shared.centres[:closed],
            squares=squares * (squares > _ROUNDING * raw_squares),
            arrivals=self._arrivals[:closed],
            origin=shared.origin,
            baseline=self._baseline_sums if shared.terms.size else None,
            read_people=partial(self._people, closed),
        )

    def _people(self, closed: int) -> People:
        records = self._shared.records.known_by(self._shared.design, closed)
        arms = self._arms[records.stage <= closed].astype(np.intp)
        people = records.people_at(closed, self._shared.design.readouts).with_arms(arms)
        return people if self._plan is None else people.with_plan(self._plan)

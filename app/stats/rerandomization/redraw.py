"""A trial's own allocation rule, run again on the same people, outcomes and delays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from app.stats.arrays import Flags, Floats, Integers, any_of, safe_divide
from app.stats.assignment.batch import BatchAssignment
from app.stats.core.baseline_sums import BaselineSums, as_terms, terms_for
from app.stats.core.effect import every_effect
from app.stats.core.people import People
from app.stats.core.tally import Records, Tally, level_counts, origin_of
from app.stats.design.design import Design
from app.stats.methods.interface import Method, unadapted_plan
from app.stats.stopping.monitor import Monitor, first_stage

# Squares are found by subtraction, which leaves this much where the outcomes are all equal.
_ROUNDING = 1e-13
_TIE = 1e-9

_Arms = NDArray[np.int8]
"""(person, batch)"""


@dataclass(frozen=True)
class Extremity:
    """Arrays are (batch,). Crossing a boundary sooner is more extreme, and then a larger z."""

    stage: Integers
    """Of the first crossing; the horizon if there was none."""
    z: Floats
    testable: Flags

    def at_least(self, other: "Extremity") -> Flags:
        as_large = np.abs(self.z) >= np.abs(other.z) * (1 - _TIE) - _TIE
        found: Flags = (self.stage < other.stage) | ((self.stage == other.stage) & as_large)
        return found


class Redraw:
    """`records` are in order of enrolment. The first `fixed` keep their arms.

    `used` gives the probabilities in force in the stages that hold those people, where the rule
    did not set them. `as_randomized` is the baseline that the rule saw, if any was corrected since.
    `as_planned` is the design at each stage's close, if it was amended.
    """

    def __init__(
        self,
        method: Method,
        design: Design,
        records: Records,
        fixed: int = 0,
        used: Floats | None = None,
        as_randomized: Floats | None = None,
        as_planned: Sequence[Design] = (),
    ) -> None:
        self._as_planned = as_planned
        self._method, self._design, self._records, self._fixed = method, design, records, fixed
        self._last_stage = int(records.stage.max(initial=0))
        given = 0 if used is None else int(records.stage[:fixed].max(initial=0))
        self._given = unadapted_plan(design, 1)[:0] if used is None else used[:given]
        self._starts = np.searchsorted(records.stage, np.arange(1, design.horizon + 2))
        self._cells = (records.stage - 1) * len(design.strata) + records.stratum
        due = records.stage + records.delay
        known = due <= design.horizon
        values = np.where(known, records.value, 0)
        self._origin = origin_of(design, values[known])
        self._values = values = (values - self._origin) * known
        baseline = np.empty((0, len(values))) if records.baseline is None else records.baseline
        levels = level_counts(design, baseline)
        self._terms, self._corrected = terms_for(levels), as_terms(baseline, levels)
        self._randomized = (baseline if as_randomized is None else as_randomized)[..., None]
        # Squares are taken about each stage and stratum's own mean, to keep their digits.
        size = design.horizon * len(design.strata)
        sums, counts = (np.bincount(self._cells, x, size) for x in (values, known))
        centres = safe_divide(sums.astype(np.float64), counts.astype(np.float64))
        if not design.outcome.kind.has_scale:
            centres = np.zeros_like(centres)
        self._centres = centres.reshape(design.horizon, 1, -1, 1)
        self._deviations = values - centres[self._cells]
        self._arriving = [np.flatnonzero(due == stage + 1) for stage in range(design.horizon)]

    def observed(self) -> Extremity:
        arms = self._records.arm.astype(np.int8)[:, None]
        return self._extremity(self._tallies(arms, lambda *_: None), 1)

    def redrawn(self, uniforms: Floats) -> Extremity:
        """From (person, batch) random numbers."""
        return self._extremity(self.tallies(uniforms), uniforms.shape[-1])

    def tallies(self, uniforms: Floats) -> Iterator[Tally]:
        """At the close of each stage. A tally holds only until the next is made."""
        design, records, batch = self._design, self._records, uniforms.shape[-1]
        arms = np.repeat(records.arm.astype(np.int8)[:, None], batch, axis=1)
        used = unadapted_plan(design, batch)
        used[: len(self._given)] = self._given
        strata = np.broadcast_to(records.stratum[:, None], arms.shape)
        assignment = BatchAssignment(design, records.stage[:, None], strata, self._randomized)

        def assign(closed: int, tally: Tally | None) -> None:
            if tally is not None and design.allocation.adapts and closed >= len(self._given):
                self._plan(tally, used)
            start, end = self._starts[closed : closed + 2]
            free = slice(min(max(start, self._fixed), end), end)
            given = slice(start, free.start)
            assignment.take_as_given(given, used[closed], arms[given].astype(np.intp))
            arms[free] = assignment.draw(free, used[closed], uniforms[free])

        return self._tallies(arms, assign)

    def _plan(self, tally: Tally, used: Floats) -> None:
        """What an amendment opened after the interim stays unadapted, as it did in the trial."""
        design, closed = self._design, tally.stage
        then = self._as_planned[closed - 1] if self._as_planned else design
        if closed < len(then.stages):
            sizes = {"stages": then.stages, "follow_up_stages": then.follow_up_stages}
            planned = self._method.plan(design.model_copy(update=sizes), tally, used[:closed])
            used[closed, :, : len(then.strata)] = planned.probabilities[:, : len(then.strata)]

    def _tallies(self, arms: _Arms, assign: Callable[[int, Tally | None], None]) -> Iterator[Tally]:
        design = self._design
        shape = (len(design.arms), len(design.strata), arms.shape[-1])
        enrolled, arrivals = np.zeros((2, design.horizon, *shape))
        powers = np.zeros((3, *enrolled.shape))
        baseline = BaselineSums(self._terms, (len(design.stages), *shape))
        tally = None
        for closed in range(self._design.horizon):
            if closed < self._last_stage:
                assign(closed, tally)
                people = np.arange(*self._starts[closed : closed + 2])
                enrolled[closed] = self._add_up(people, arms, closed + 1, powers=1)[0, closed]
            stage = closed + 1
            arrived = self._add_up(self._arriving[closed], arms, stage, powers=3)
            powers[:, :stage] += arrived
            arrivals[:stage] += arrived[0, ::-1]
            if self._terms.size:
                self._add_baseline(self._arriving[closed], arms, baseline)
            count, sums, raw = powers[:, :stage]
            squares = raw - safe_divide(sums * sums, count)
            tally = Tally(
                enrolled=enrolled[:stage],
                observed=count,
                sums=sums + count * self._centres[:stage],
                squares=squares * (squares > _ROUNDING * raw),
                arrivals=arrivals[:stage],
                origin=self._origin,
                baseline=baseline if self._terms.size else None,
                read_people=partial(self._people, arms, stage),
            )
            yield tally

    def _people(self, arms: _Arms, stage: int) -> People:
        enrolled = self._records.stage <= stage
        return self._records.people_at(stage).with_arms(arms[enrolled].astype(np.intp))

    def _add_up(self, people: Integers, arms: _Arms, stages: int, powers: int) -> Floats:
        """(power, stage, arm, stratum, batch): sums of the deviations to the powers 0, 1..."""
        strata, exponents = len(self._design.strata), np.arange(powers)
        rows = self._cells[people, None] + exponents * stages * strata
        adder = csr_array(
            (
                (self._deviations[people, None] ** exponents).ravel(),
                (rows.ravel(), np.repeat(np.arange(len(people)), powers)),
            ),
            shape=(powers * stages * strata, len(people)),
        )
        own, every = arms[people], range(len(self._design.arms))
        shape = (powers, stages, strata, arms.shape[-1])
        return np.stack([(adder @ (own == arm)).reshape(shape) for arm in every], 2)

    def _add_baseline(self, people: Integers, arms: _Arms, sums: BaselineSums) -> None:
        records, batch = self._records, arms.shape[-1]
        cells = (
            arms[people].astype(np.intp) * len(self._design.strata) + records.stratum[people, None]
        )
        sums.add(
            np.repeat(records.stage[people] - 1, batch),
            (cells * batch + np.arange(batch)).ravel(),
            np.repeat(self._values[people], batch),
            np.repeat(self._corrected[:, people], batch, axis=1),
        )

    def _extremity(self, tallies: Iterator[Tally], batch: int) -> Extremity:
        design = self._design
        monitor = Monitor(self._method.analyse, design, batch) if design.analysis.stopping else None
        # A trial whose enrolment was ended early took no look after that.
        last_look = self._last_stage if self._last_stage < len(design.stages) else design.horizon
        for tally in tallies:
            if monitor and tally.stage <= last_look:
                monitor.look(tally)
        effect = every_effect(design, self._method.analyse(design, tally))
        z, testable = effect.z(), any_of(effect.testable.reshape(-1, batch))
        if monitor is None:
            return Extremity(np.full(batch, design.horizon), _farthest(z, batch), testable)
        looks, comparisons = monitor.looks(), len(design.treatments)
        stage = first_stage(looks.crossed).reshape(comparisons, batch).min(axis=0)
        crossed = stage <= len(looks.crossed)
        z = np.vstack([looks.evidence.z * looks.crossed, z])
        z = _farthest(z[np.tile(stage - 1, comparisons), np.arange(z.shape[-1])], batch)
        return Extremity(np.where(crossed, stage, design.horizon), z, testable | crossed)


def _farthest(z: Floats, batch: int) -> Floats:
    """Of each trial's comparisons, the z that is farthest from 0."""
    by_arm = z.reshape(-1, batch)
    return np.take_along_axis(by_arm, np.abs(by_arm).argmax(axis=0)[None], 0).ravel()

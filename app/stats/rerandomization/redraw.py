"""A trial's own allocation rule, run again on the same people, outcomes and delays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from app.stats.assignment.registry import rule_for
from app.stats.core.arrays import Flags, Floats, Integers, ratio
from app.stats.core.student import z_from_t
from app.stats.core.tally import Records, Tally
from app.stats.design.design import Design
from app.stats.methods.interface import Method, unadapted_plan
from app.stats.stopping.monitor import Monitor, first_stage

# Squares are found by subtraction, which leaves this much where the outcomes are all equal.
_ROUNDING = 1e-13
_TIE = 1e-9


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
    did not set them.
    """

    def __init__(
        self,
        method: Method,
        design: Design,
        records: Records,
        fixed: int = 0,
        used: Floats | None = None,
    ) -> None:
        self._method, self._design, self._records, self._fixed = method, design, records, fixed
        self._last_stage = int(records.stage.max(initial=0))
        given = 0 if used is None else int(records.stage[:fixed].max(initial=0))
        self._given = np.empty((0, len(design.strata), 1)) if used is None else used[:given]
        self._starts = np.searchsorted(records.stage, np.arange(1, design.horizon + 2))
        self._cells = (records.stage - 1) * len(design.strata) + records.stratum
        due = records.stage + records.delay
        known = due <= design.horizon
        values = np.where(known, records.value, 0)
        self._origin = float(np.median(values[known])) if known.any() and not design.binary else 0.0
        values = (values - self._origin) * known
        # Squares are taken about each stage and stratum's own mean, to keep their digits.
        size = design.horizon * len(design.strata)
        sums, counts = (np.bincount(self._cells, x, size) for x in (values, known))
        centres = ratio(sums.astype(np.float64), counts.astype(np.float64)) * (not design.binary)
        self._centres = centres.reshape(design.horizon, 1, -1, 1)
        self._deviations = values - centres[self._cells]
        self._arriving = [np.flatnonzero(due == stage + 1) for stage in range(design.horizon)]

    def observed(self) -> Extremity:
        arms = self._records.arm.astype(np.bool_)[:, None]
        return self._extremity(self._tallies(arms, lambda *_: None), 1)

    def redrawn(self, uniforms: Floats) -> Extremity:
        """From (person, batch) random numbers."""
        return self._extremity(self.tallies(uniforms), uniforms.shape[-1])

    def tallies(self, uniforms: Floats) -> Iterator[Tally]:
        """At the close of each stage. A tally holds only until the next is made."""
        design, batch = self._design, uniforms.shape[-1]
        arms = np.repeat(self._records.arm.astype(np.bool_)[:, None], batch, axis=1)
        used = unadapted_plan(self._method, design, batch)
        used[: len(self._given)] = self._given

        def assign(closed: int, tally: Tally | None) -> None:
            adapts = design.allocation.objective != "equal" and closed >= len(self._given)
            if tally is not None and adapts:
                used[closed] = self._method.plan(design, tally, used[:closed]).probabilities
            self._assign(closed, used[closed], uniforms, arms)

        return self._tallies(arms, assign)

    def _tallies(self, arms: Flags, assign: Callable[[int, Tally | None], None]) -> Iterator[Tally]:
        strata, batch = len(self._design.strata), arms.shape[-1]
        enrolled, arrivals = np.zeros((2, self._design.horizon, 2, strata, batch))
        powers = np.zeros((3, *enrolled.shape))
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
            count, sums, raw = powers[:, :stage]
            squares = raw - ratio(sums * sums, count)
            tally = Tally(
                enrolled=enrolled[:stage],
                observed=count,
                sums=sums + count * self._centres[:stage],
                squares=squares * (squares > _ROUNDING * raw),
                arrivals=arrivals[:stage],
                origin=self._origin,
            )
            yield tally

    def _add_up(self, people: Integers, arms: Flags, stages: int, powers: int) -> Floats:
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
        treated = arms[people]
        shape = (powers, stages, strata, arms.shape[-1])
        return np.stack([(adder @ on_arm).reshape(shape) for on_arm in (~treated, treated)], 2)

    def _assign(self, closed: int, targets: Floats, uniforms: Floats, arms: Flags) -> None:
        allocation, strata = self._design.allocation, self._records.stratum
        start, end = self._starts[closed : closed + 2]
        free = min(max(start, self._fixed), end)
        rule = rule_for(allocation)(allocation, targets)
        if not rule.remembers:
            arms[free:end] = uniforms[free:end] < rule.chance(strata[free:end])
            return
        for turn in _turns(strata[start:free]):
            rule.record(strata[start + turn], arms[start + turn])
        for turn in _turns(strata[free:end]):
            people, own = free + turn, strata[free + turn]
            arms[people] = given = uniforms[people] < rule.chance(own)
            rule.record(own, given)

    def _extremity(self, tallies: Iterator[Tally], batch: int) -> Extremity:
        design = self._design
        monitor = Monitor(self._method.analyse, design, batch) if design.analysis.stopping else None
        # A trial whose enrolment was ended early took no look after that.
        last_look = self._last_stage if self._last_stage < len(design.stages) else design.horizon
        for tally in tallies:
            if monitor and tally.stage <= last_look:
                monitor.look(tally)
        effect = self._method.analyse(design, tally).overall()
        testable = effect.has_interval & (effect.se > 0)
        z = z_from_t(testable * effect.estimate / np.where(testable, effect.se, 1), effect.freedom)
        if monitor is None:
            return Extremity(np.full(batch, design.horizon), z, testable)
        looks = monitor.looks()
        stage = first_stage(looks.crossed)
        crossed = stage <= len(looks.crossed)
        z = np.vstack([looks.evidence.z, z])[stage - 1, np.arange(batch)]
        return Extremity(np.where(crossed, stage, design.horizon), z, testable | crossed)


def _turns(strata: Integers) -> list[Integers]:
    """Everyone who was first in their stratum, then everyone who was second, and so on."""
    order = np.argsort(strata, kind="stable")
    places = np.arange(len(strata)) - np.searchsorted(strata[order], strata[order])
    return np.split(order[np.argsort(places, kind="stable")], np.cumsum(np.bincount(places))[:-1])

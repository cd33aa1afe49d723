"""A trial's own allocation rule, run again on the same people, outcomes and delays."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.stats.arrays import Floats
from app.stats.assignment.batch import BatchAssignment
from app.stats.core.records import Records
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import Method, unadapted_plan
from app.stats.rerandomization.extremity import Extremity, measure_extremity
from app.stats.rerandomization.tallies import ReplicateTally, SharedRecords


class Redraw:
    """Draws a trial's arms again, for a batch of replicates at a time.

    `records` are in order of enrolment, and the first `fixed` people keep their arms. `used` gives
    the probabilities in force in the stages that hold those people, where the rule did not set
    them. `as_randomized` is the baseline that the rule saw, if any was corrected since.
    `as_planned` is the design at each stage's close, if it was amended.
    """

    def __init__(
        self,
        method: Method,
        design: Design,
        records: Records,
        fixed: int = 0,
        *,
        used: Floats | None = None,
        as_randomized: Floats | None = None,
        as_planned: Sequence[Design] = (),
    ) -> None:
        self._method = method
        self._design = design
        self._records = records
        self._fixed_people = fixed
        self._designs_as_planned = as_planned
        self._shared = SharedRecords(design, records)
        baseline = self._shared.baseline if as_randomized is None else as_randomized
        self._baseline_as_randomized = baseline[..., None]
        if used is None:
            self._fixed_probabilities = unadapted_plan(design, 1)[:0]
        else:
            stages_with_fixed_people = int(records.stage[:fixed].max(initial=0))
            self._fixed_probabilities = used[:stages_with_fixed_people]

    def observed(self) -> Extremity:
        """Measure the trial as it was randomized, as a batch of one."""
        running = ReplicateTally(self._shared, self._records.arm.astype(np.int8)[:, None])
        tallies = (running.close_stage() for _ in range(self._design.horizon))
        return self._measure(tallies, batch=1)

    def redrawn(self, uniforms: Floats) -> Extremity:
        """Measure the replicates that these (person, batch) random numbers give."""
        return self._measure(self.tallies(uniforms), batch=uniforms.shape[-1])

    def tallies(self, uniforms: Floats) -> Iterator[Tally]:
        """Give the replicates' tally at the close of each stage. Each holds only until the next."""
        design = self._design
        records = self._records
        batch = uniforms.shape[-1]
        arms = np.repeat(records.arm.astype(np.int8)[:, None], batch, axis=1)
        probabilities = unadapted_plan(design, batch)
        probabilities[: len(self._fixed_probabilities)] = self._fixed_probabilities
        strata = np.broadcast_to(records.stratum[:, None], arms.shape)
        assignment = BatchAssignment(
            design, records.stage[:, None], strata, self._baseline_as_randomized
        )
        running = ReplicateTally(self._shared, arms, probabilities)

        tally = None
        for stage in range(design.horizon):
            if stage < self._shared.stages_enrolled:
                is_planned = design.allocation.adapts and stage >= len(self._fixed_probabilities)
                if is_planned and tally is not None:
                    self._plan_next_stage(tally, probabilities)
                fixed, free = self._fixed_and_free_people(stage)
                assignment.take_as_given(fixed, probabilities[stage], arms[fixed].astype(np.intp))
                arms[free] = assignment.draw(free, probabilities[stage], uniforms[free])
            tally = running.close_stage()
            yield tally

    def _fixed_and_free_people(self, stage: int) -> tuple[slice, slice]:
        """Split a stage, counted from 0, into those who keep their arms and those drawn again."""
        people = self._shared.enrolled_in(stage)
        first_free = min(max(people.start, self._fixed_people), people.stop)
        return slice(people.start, first_free), slice(first_free, people.stop)

    def _plan_next_stage(self, tally: Tally, probabilities: Floats) -> None:
        """Write the next stage's probabilities, as the interim analysis would have planned them.

        A stage or stratum that an amendment opened afterwards stays unadapted, as in the trial.
        """
        closed = tally.stage
        design_then = self._design
        if self._designs_as_planned:
            design_then = self._designs_as_planned[closed - 1]
        if closed >= len(design_then.stages):
            return
        with_stages_then = self._design.model_copy(
            update={"stages": design_then.stages, "follow_up_stages": design_then.follow_up_stages}
        )
        arms_then = len(design_then.arms)
        if design_then.added_after != self._design.added_after:
            with_stages_then = with_stages_then.with_arms_of(design_then)
            tally = tally.of_first_arms(arms_then)
        next_stage = self._method.plan(with_stages_then, tally, probabilities[:closed, :arms_then])
        strata_then = len(design_then.strata)
        probabilities[closed, :arms_then, :strata_then] = next_stage.probabilities[:, :strata_then]

    def _measure(self, tallies: Iterator[Tally], batch: int) -> Extremity:
        design = self._design
        last_look = design.horizon
        # A trial whose enrolment was ended early took no look after that.
        if self._shared.stages_enrolled < len(design.stages):
            last_look = self._shared.stages_enrolled
        return measure_extremity(self._method, design, tallies, batch=batch, last_look=last_look)

"""The stopping rule over a batch of trials, each of which does as the rule recommends.

No allocation depends on the rule. So the trials all run to the horizon, and what each would not
have enrolled is taken out afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, Integers, any_of, total
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.comparisons import at_boundary
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.inference import stagewise
from app.stats.stopping.rule import (
    OUTCOMES_FOR_A_LOOK,
    RECOMMENDATIONS,
    Evidence,
    Looks,
    comparison_alpha,
    may_spend_all_alpha,
    needs_repeated_inference,
    recommendations,
    stopping_rule,
    take_looks,
    weigh_evidence,
)
from app.stats.stopping.schemas import Recommendation

Limits = tuple[Floats, Floats]
"""The lower and upper ends of an interval."""


@dataclass(frozen=True)
class ReportedEffects:
    """What the trials' reports would give. The arrays are (comparison times batch,)."""

    effect: Effect
    """The effect in the decisive analysis, with no allowance for looks."""
    estimate: Floats
    limits: Limits
    simultaneous: Limits
    """These limits allow for the number of arms too."""


@dataclass(frozen=True)
class StoppedTrials:
    """When and why each trial of a batch stopped, and what it then found."""

    stage: Integers
    """It is (batch,), and holds the horizon for a trial that did not stop."""
    cause: Integers
    """It is (batch,), and holds positions in RECOMMENDATIONS."""
    tally: Tally
    """It counts those enrolled by the stop, with their later outcomes. `arrivals` may be uncut."""
    reported: ReportedEffects

    def advised(self, recommendation: Recommendation) -> Flags:
        """Say which trials ended on this recommendation."""
        advised: Flags = self.cause == RECOMMENDATIONS.index(recommendation)
        return advised


class StoppingMonitor:
    """Keeps the evidence at each interim analysis, to find at the end where each trial stopped."""

    def __init__(self, analyse: Analyse, design: Design, trials: int) -> None:
        self._analyse = analyse
        self._design = design
        self._trials = trials
        self._openings = ArmOpenings.of(design)
        self._effects: dict[int, Effect] = {}
        self._evidence: list[Evidence] = []

    def look(self, tally: Tally) -> None:
        """Take a look as a stage closes. The last stage is left to `finish`."""
        self._openings = tally.own_openings or self._openings
        if tally.stage == self._design.horizon:
            return
        if total(tally.observed[:, 0], (0, 1)).max() < OUTCOMES_FOR_A_LOOK:
            # No trial has enough controls for a test, so none need be analysed.
            self._evidence.append(Evidence.of_nothing(self._trials * len(self._design.treatments)))
            return
        effect, evidence = self._weigh(tally)
        self._effects[len(self._evidence)] = effect
        self._evidence.append(evidence)

    def looks(self) -> Looks:
        batch = self._trials * len(self._design.treatments)
        return take_looks(self._design, Evidence.stacked(self._evidence, batch))

    def arms_to_drop(self) -> Flags:
        """Say which arms the latest look drops by plan, as (comparison, batch)."""
        recommended = recommendations(self._design, self.looks(), self._openings)
        has_stopped = any_of(recommended.by_trial != RECOMMENDATIONS.index("continue"))
        to_drop: Flags = recommended.to_drop[:, -1] & ~has_stopped
        return to_drop

    def finish(self, enrolled_by: Callable[[Integers], Tally]) -> StoppedTrials:
        """Stop each trial at the first look that recommends it, and give its result.

        `enrolled_by` gives the tally at the horizon of those in each trial's first stages.
        """
        looks = self.looks()
        advice = recommendations(self._design, looks, self._openings).by_trial
        stop_stage = first_stage_where(advice != RECOMMENDATIONS.index("continue"))
        tally = enrolled_by(stop_stage)
        return StoppedTrials(
            stage=stop_stage,
            cause=(advice * (self._look_stages == stop_stage)).sum(axis=0),
            tally=tally,
            reported=self._report(looks, stop_stage, tally),
        )

    @property
    def _look_stages(self) -> Integers:
        """Give the stage of each look, as (look, 1)."""
        return np.arange(1, self._design.horizon)[:, None]

    def _report(self, looks: Looks, stop_stage: Integers, tally: Tally) -> ReportedEffects:
        design = self._design
        effect, evidence = self._weigh(tally)
        # A comparison ends when its trial stops, or sooner if it has all the planned information.
        end_stage = np.minimum(
            np.tile(stop_stage, len(design.treatments)), first_stage_where(looks.complete)
        )
        # A look with all the planned information was the final test; later outcomes add nothing.
        was_final_test = (self._look_stages == end_stage) & looks.complete
        for look, effect_at_look in self._effects.items():
            _overwrite(effect, effect_at_look, where=was_final_test[look])
            _overwrite(evidence, self._evidence[look], where=was_final_test[look])

        is_earlier = self._look_stages < end_stage
        if needs_repeated_inference(design):
            ran_its_course = end_stage == design.horizon
            may_spend_all = may_spend_all_alpha(design, self._openings)
            by_trial = ran_its_course.reshape(len(design.treatments), -1)
            spends_all = (by_trial & may_spend_all.reshape(len(by_trial), -1)).ravel()
            schedule = looks.ending_with(evidence, kept=is_earlier, spends_all=spends_all)
            return _with_repeated_limits(design, effect, schedule)
        result = stagewise(
            alpha=design.analysis.alpha,
            schedule=looks.ending_with(evidence, kept=is_earlier),
            boundaries=looks.boundaries,
            effect=effect,
            z=evidence.z,
        )
        limits = (result.lower, result.upper)
        return ReportedEffects(
            effect=effect, estimate=result.estimate, limits=limits, simultaneous=limits
        )

    def _weigh(self, tally: Tally) -> tuple[Effect, Evidence]:
        return weigh_evidence(self._design, self._analyse(self._design, tally), tally)


def first_stage_where(happened: Flags) -> Integers:
    """Give the stage at which something first happened in each trial, from (look, batch) flags.

    Where it never did, this is the stage after the last look.
    """
    after_last_look = np.ones(happened.shape[-1], np.bool_)
    stage: Integers = np.vstack([happened, after_last_look]).argmax(axis=0) + 1
    return stage


def _with_repeated_limits(design: Design, effect: Effect, schedule: Schedule) -> ReportedEffects:
    spending = stopping_rule(design).spending

    def limits(alpha: float) -> Limits:
        return at_boundary(effect, efficacy_boundaries(spending, alpha, schedule)[-1])

    return ReportedEffects(
        effect=effect,
        estimate=effect.estimate,
        limits=limits(design.analysis.alpha),
        simultaneous=limits(comparison_alpha(design)),
    )


def _overwrite(target: Effect | Evidence, source: Effect | Evidence, *, where: Flags) -> None:
    """Copy some trials' values from each array of `source` into the same array of `target`."""
    for name, values in vars(target).items():
        if isinstance(values, np.ndarray):
            np.copyto(values, getattr(source, name), where=where)

"""The stopping rule over a batch of trials, each of which does as the rule recommends.

No allocation depends on the rule. So the trials all run to the horizon, and what each would not
have enrolled is taken out afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, Integers
from app.stats.core.comparisons import at_boundary
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import efficacy_boundaries
from app.stats.stopping.inference import stagewise
from app.stats.stopping.rule import (
    RECOMMENDATIONS,
    Evidence,
    Looks,
    always_repeated,
    comparison_alpha,
    recommendations,
    stopping_rule,
    take_looks,
    weigh_evidence,
)
from app.stats.stopping.schemas import Recommendation

Limits = tuple[Floats, Floats]


@dataclass(frozen=True)
class Reported:
    """What the trials' reports would give. Arrays are (comparison times batch,)."""

    effect: Effect
    """Of the decisive analysis, with no allowance for looks."""
    estimate: Floats
    limits: Limits
    simultaneous: Limits


@dataclass(frozen=True)
class Stopped:
    stage: Integers
    """(batch,): the horizon, for a trial that did not stop."""
    cause: Integers
    """(batch,): a position in RECOMMENDATIONS."""
    tally: Tally
    """Of those enrolled by the stop, with the outcomes then pending. `arrivals` may be uncut."""
    reported: Reported

    def advised(self, recommendation: Recommendation) -> Flags:
        advised: Flags = self.cause == RECOMMENDATIONS.index(recommendation)
        return advised


class Monitor:
    def __init__(self, analyse: Analyse, design: Design, trials: int) -> None:
        self._analyse, self._design, self._trials = analyse, design, trials
        self._effects: list[Effect] = []
        self._evidence: list[Evidence] = []

    def look(self, tally: Tally) -> None:
        """Call as each stage closes. The last stage is left to `finish`."""
        if tally.stage < self._design.horizon:
            effect, evidence = self._weigh(tally)
            self._effects.append(effect)
            self._evidence.append(evidence)

    def looks(self) -> Looks:
        batch = self._trials * len(self._design.treatments)
        return take_looks(self._design, Evidence.stacked(self._evidence, batch))

    def finish(self, enrolled_by: Callable[[Integers], Tally]) -> Stopped:
        """`enrolled_by` gives the tally at the horizon of those in each trial's first stages."""
        design, looks = self._design, self.looks()
        advice = recommendations(design, looks)[1]
        stage = first_stage(advice > 0)
        tally = enrolled_by(stage)
        effect, evidence = self._weigh(tally)
        stages = np.arange(1, design.horizon)[:, None]
        own_stage = np.minimum(np.tile(stage, len(design.treatments)), first_stage(looks.complete))
        # A look with all the planned information was the final test; later outcomes add nothing.
        for look, decisive in enumerate((stages == own_stage) & looks.complete):
            _overwrite(effect, self._effects[look], decisive)
            _overwrite(evidence, self._evidence[look], decisive)
        earlier = stages < own_stage
        if always_repeated(design):
            schedule = looks.ending_with(evidence, earlier, spends_all=own_stage == design.horizon)
            spending = stopping_rule(design).spending
            own, joint = (
                at_boundary(effect, efficacy_boundaries(spending, alpha, schedule)[-1])
                for alpha in (design.analysis.alpha, comparison_alpha(design))
            )
            reported = Reported(effect, effect.estimate, own, joint)
        else:
            schedule = looks.ending_with(evidence, earlier)
            found = stagewise(design.analysis.alpha, schedule, looks.boundaries, effect, evidence.z)
            limits = found.lower, found.upper
            reported = Reported(effect, found.estimate, limits, limits)
        return Stopped(stage, (advice * (stages == stage)).sum(axis=0), tally, reported)

    def _weigh(self, tally: Tally) -> tuple[Effect, Evidence]:
        return weigh_evidence(self._design, self._analyse(self._design, tally), tally)


def first_stage(happened: Flags) -> Integers:
    """(batch,) from (look, batch); the stage after the last look where it never did."""
    ending = np.vstack([happened, np.ones(happened.shape[-1], np.bool_)])
    stage: Integers = ending.argmax(axis=0) + 1
    return stage


def _overwrite(target: Effect | Evidence, source: Effect | Evidence, where: Flags) -> None:
    for name, values in vars(target).items():
        if isinstance(values, np.ndarray):
            np.copyto(values, getattr(source, name), where=where)

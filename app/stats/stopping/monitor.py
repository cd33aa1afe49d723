"""The stopping rule over a batch of trials, each of which does as the rule recommends.

No allocation depends on the rule. So the trials all run to the horizon, and what each would not
have enrolled is taken out afterwards.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.stats.core.arrays import Flags, Integers
from app.stats.core.effect import Analyse, Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.inference import Adjusted, stagewise
from app.stats.stopping.rule import Evidence, Looks, is_futile, take_looks, weigh_evidence


@dataclass(frozen=True)
class Stopped:
    """Arrays are (batch,)."""

    stage: Integers
    """The horizon, for a trial that did not stop."""
    for_benefit: Flags
    for_harm: Flags
    for_futility: Flags
    tally: Tally
    """Of those enrolled by the stop, with the outcomes then pending. `arrivals` is not cut."""
    effect: Effect
    """Of the decisive analysis, with no allowance for the looks."""
    adjusted: Adjusted
    """The result that the trial's report would give."""


class Monitor:
    def __init__(self, analyse: Analyse, design: Design, trials: int) -> None:
        self._analyse, self._design, self._trials = analyse, design, trials
        self._effects: list[Effect] = []
        self._evidence: list[Evidence] = []

    def look(self, tally: Tally) -> None:
        """Call as each stage closes. The last stage is left to `finish`."""
        if tally.stage < self._design.horizon:
            effect, evidence = weigh_evidence(self._analyse, self._design, tally)
            self._effects.append(effect)
            self._evidence.append(evidence)

    def looks(self) -> Looks:
        return take_looks(self._design, Evidence.stacked(self._evidence, self._trials))

    def finish(self, tally: Tally) -> Stopped:
        """`tally` is at the horizon."""
        design, looks = self._design, self.looks()
        futile = is_futile(design, looks)
        stage = first_stage(looks.crossed | futile | looks.complete)
        stages = np.arange(1, design.horizon + 1)[:, None]
        kept, at_stop = (stages <= stage)[:, None, None], (stages == stage)[:-1]
        tally = replace(
            tally,
            enrolled=tally.enrolled * kept,
            observed=tally.observed * kept,
            sums=tally.sums * kept,
            squares=tally.squares * kept,
        )
        effect, evidence = weigh_evidence(self._analyse, design, tally)
        # A look with all the planned information was the final test; later outcomes add nothing.
        for look, decisive in enumerate(at_stop & looks.complete):
            _overwrite(effect, self._effects[look], decisive)
            _overwrite(evidence, self._evidence[look], decisive)
        schedule = looks.ending_with(evidence, (stages < stage)[:-1])
        helps = design.benefit_sign * looks.evidence.z > 0
        return Stopped(
            stage=stage,
            for_benefit=np.logical_or.reduce(at_stop & looks.crossed & helps),
            for_harm=np.logical_or.reduce(at_stop & looks.crossed & ~helps),
            for_futility=np.logical_or.reduce(at_stop & futile),
            tally=tally,
            effect=effect,
            adjusted=stagewise(
                design.analysis.alpha, schedule, looks.boundaries, effect, evidence.z
            ),
        )


def first_stage(happened: Flags) -> Integers:
    """(batch,) from (look, batch); the stage after the last look where it never did."""
    ending = np.vstack([happened, np.ones(happened.shape[-1], np.bool_)])
    stage: Integers = ending.argmax(axis=0) + 1
    return stage


def _overwrite(target: Effect | Evidence, source: Effect | Evidence, where: Flags) -> None:
    for name, values in vars(target).items():
        if isinstance(values, np.ndarray):
            np.copyto(values, getattr(source, name), where=where)

"""How extreme a trial's result is, so that it can be ranked among its replicates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, Integers, any_of
from app.stats.core.effect import every_effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.interface import Method
from app.stats.stopping.monitor import StoppingMonitor, first_stage_where

# Two values of z that are this close differ only by rounding, and count as a tie.
_TIE = 1e-9


@dataclass(frozen=True)
class Extremity:
    """Crossing a boundary sooner is more extreme, and then a larger z. The arrays are (batch,)."""

    stage: Integers
    """The stage of the first crossing, or the horizon if there was none."""
    z: Floats
    testable: Flags

    def is_at_least(self, other: "Extremity") -> Flags:
        is_as_large = np.abs(self.z) >= np.abs(other.z) * (1 - _TIE) - _TIE
        is_sooner = self.stage < other.stage
        is_as_extreme: Flags = is_sooner | ((self.stage == other.stage) & is_as_large)
        return is_as_extreme


def measure_extremity(
    method: Method, design: Design, tallies: Iterator[Tally], *, batch: int, last_look: int
) -> Extremity:
    """Follow a batch through its tallies, with any looks up to the stage `last_look`."""
    monitor = StoppingMonitor(method.analyse, design, batch) if design.analysis.stopping else None
    for tally in tallies:
        if monitor and tally.stage <= last_look:
            monitor.look(tally)

    analysis = method.analyse(design, tally)
    final_effect = every_effect(design, analysis)
    # A comparison has a z of its estimate or of an exact test, and the other is 0.
    exact_z = np.concatenate([analysis.exact_z(arm) for arm in design.treatments])
    final_z = final_effect.z() + exact_z
    testable = any_of((final_effect.testable | (exact_z != 0)).reshape(-1, batch))
    if monitor is None:
        return Extremity(
            stage=np.full(batch, design.horizon),
            z=_farthest_from_zero(final_z, batch),
            testable=testable,
        )

    looks = monitor.looks()
    comparisons = len(design.treatments)
    stage = first_stage_where(looks.crossed).reshape(comparisons, batch).min(axis=0)
    has_crossed = stage <= len(looks.crossed)
    # At a look, only the comparisons that crossed count. The last row is the final analysis.
    z_by_stage = np.vstack([looks.evidence.z * looks.crossed, final_z])
    deciding_rows = np.tile(stage - 1, comparisons)
    deciding_z = z_by_stage[deciding_rows, np.arange(len(final_z))]
    return Extremity(
        stage=np.where(has_crossed, stage, design.horizon),
        z=_farthest_from_zero(deciding_z, batch),
        testable=testable | has_crossed,
    )


def _farthest_from_zero(z: Floats, batch: int) -> Floats:
    """Of each trial's comparisons, give the z that is farthest from 0."""
    by_comparison = z.reshape(-1, batch)
    farthest = np.abs(by_comparison).argmax(axis=0)
    return np.take_along_axis(by_comparison, farthest[None], axis=0).ravel()

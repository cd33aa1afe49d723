"""Which arms each stage is open to, in trials whose arms can leave or join.

An arm is compared only with the controls who were randomized beside it. So its share of the planned
information goes by the places of those two arms, in the stages that were open to both.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from app.stats.arrays import Flags, Floats, total
from app.stats.design.design import Design


class ComparisonPlaces(NamedTuple):
    """The places on a treatment and on the control, by the design's ratio. Each is (batch,)."""

    filled: Floats
    planned: Floats
    """For an arm that was dropped, they are those that it would have had if it had stayed."""


@dataclass
class ArmOpenings:
    """A live trial reads them from its design. A simulation changes them as it drops arms."""

    parts: Floats
    """The design's ratio, as (arm, 1)."""
    is_open: Flags
    """It is (stage, arm, batch), and goes one stage past the last."""
    size: Floats
    """The places in all, as (batch,)."""
    planned_events: Floats
    """It is (batch,), and 0 if the design has none."""

    @classmethod
    def of(cls, design: Design, trials: int = 1) -> Self:
        is_open = np.ones((design.horizon + 1, len(design.arms), trials), np.bool_)
        for arm, last_stage in design.dropped_after.items():
            is_open[last_stage:, design.arm_number(arm)] = False
        for arm, stage_before in design.added_after.items():
            is_open[:stage_before, design.arm_number(arm)] = False
        return cls(
            parts=np.array(design.parts, np.float64)[:, None],
            is_open=is_open,
            size=np.full(trials, float(design.size)),
            planned_events=np.full(trials, float(design.outcome.planned_events or 0)),
        )

    @property
    def was_dropped(self) -> Flags:
        """Say of each treatment whether it has left, as (comparison times batch,)."""
        return ~self.is_open[-1, 1:].ravel()

    def side_by_side(self, by_arm: Floats, arm: int) -> Floats:
        """Sum (stage, arm, batch) counts over this arm's stages, as (control or arm, batch)."""
        was_open = self.is_open[: len(by_arm), arm, None]
        return total(by_arm[:, [0, arm]] * was_open)

    def places(self, enrolled: Floats, arm: int) -> ComparisonPlaces:
        """Count a comparison's places, from the (stage, batch) people of the closed stages."""
        closed = len(enrolled)
        pair_shares = (self.parts[0] + self.parts[arm]) / total(self.is_open * self.parts, 1)
        by_stage = enrolled * pair_shares[:closed]
        to_come = np.maximum(self.size - total(enrolled), 0) * pair_shares[closed]

        was_open = self.is_open[:closed, arm]
        had_joined = np.logical_or.accumulate(was_open)
        return ComparisonPlaces(
            filled=total(by_stage * was_open), planned=total(by_stage * had_joined) + to_come
        )

    def drop(self, after_stage: int, treatments: Flags, stage_sizes: Floats) -> Floats:
        """Close these (comparison, batch) arms by plan, and save their places.

        `stage_sizes` are the (stage, batch) sizes of the stages to come. Give their new sizes.
        """
        parts_before = total(self.is_open[after_stage] * self.parts)
        self.is_open[after_stage:, 1:] &= ~treatments
        parts_after = total(self.is_open[after_stage] * self.parts)

        new_sizes = scaled_count(stage_sizes, parts_after / parts_before)
        new_size = self.size - total(stage_sizes - new_sizes)
        if self.planned_events.any():
            self.planned_events = scaled_count(self.planned_events, new_size / self.size)
        self.size = new_size
        return new_sizes


def scaled_count(count: Floats | float, share_kept: Floats | float) -> Floats:
    """Give the places or events that are left after a planned drop: a whole number, at least 1."""
    kept: Floats = np.maximum(np.rint(count * share_kept), 1)
    return kept

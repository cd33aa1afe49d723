"""The stopping rule: what each look shows, and what it recommends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.effect import Analyse, Effect
from app.stats.core.student import z_from_t
from app.stats.core.tally import Tally
from app.stats.design.design import Design, StoppingSpec
from app.stats.stopping.boundaries import (
    LEAST_FRACTION,
    ROUNDING,
    Schedule,
    efficacy_boundaries,
    is_complete,
)

# With fewer known outcomes on an arm, the tails that an early boundary relies on are not normal.
OUTCOMES_FOR_A_LOOK = 10
LEAST_GAIN = 1.01

_CELLS = (0, 1)
_SMALLEST_SE = 1e-100


@dataclass(frozen=True)
class Evidence:
    """What the known outcomes show, as (batch,) for one look and (look, batch) for several."""

    z: Floats
    information: Floats
    """1 over the squared standard error."""
    fraction: Floats
    outcomes: Floats
    usable: Flags

    @classmethod
    def stacked(cls, looks: Sequence["Evidence"], batch: int) -> "Evidence":
        def rows(name: str) -> Floats:
            return np.array([getattr(look, name) for look in looks]).reshape(-1, batch)

        usable = rows("usable").astype(np.bool_)
        return cls(rows("z"), rows("information"), rows("fraction"), rows("outcomes"), usable)


@dataclass(frozen=True)
class Looks:
    """Arrays are (look, batch)."""

    evidence: Evidence
    schedule: Schedule
    boundaries: Floats

    @property
    def crossed(self) -> Flags:
        return np.abs(self.evidence.z) >= self.boundaries

    @property
    def complete(self) -> Flags:
        """The look had all the planned information, so it spent all the alpha left."""
        return self.schedule.taken & is_complete(self.schedule.fraction)

    def ending_with(
        self, final: Evidence, kept: Flags | bool = True, *, spends_all: bool = True
    ) -> Schedule:
        """The looks `kept`, and then a final one, which spends all the alpha left or its share.

        Estimated information can fall while outcomes come in. The final look cannot be skipped,
        so its gain is then judged by the count of outcomes.
        """
        earlier = replace(self.schedule, taken=self.schedule.taken & kept)
        before = earlier.latest(earlier.information)
        growth = final.outcomes / np.maximum(earlier.latest(self.evidence.outcomes), 1)
        gained = final.information >= before * (LEAST_GAIN - ROUNDING)
        by_count = before * np.maximum(growth, LEAST_GAIN)
        share = np.maximum(final.fraction, earlier.latest(earlier.fraction) * LEAST_GAIN)
        information = np.where(gained, final.information, by_count)
        return earlier.with_final(information, 1 if spends_all else share)


def stopping_rule(design: Design) -> StoppingSpec:
    assert design.analysis.stopping is not None, "only a design with a stopping rule has looks"
    return design.analysis.stopping


def weigh_evidence(analyse: Analyse, design: Design, tally: Tally) -> tuple[Effect, Evidence]:
    """The planned analysis of the outcomes in hand; pending ones count for nothing."""
    analysis = analyse(design, tally)
    effect = analysis.overall()
    testable = effect.has_interval & (effect.se > 0)
    se = np.where(testable, effect.se, 1)
    information = testable / np.maximum(se, _SMALLEST_SE) ** 2
    planned = stopping_rule(design).planned_information
    fraction = information / planned if planned else _share_seen(design, tally, analysis.included)
    outcomes = total(total(tally.observed) * analysis.included, 1)
    return effect, Evidence(
        z=z_from_t(testable * effect.estimate / se, effect.freedom),
        information=information,
        fraction=fraction,
        outcomes=total(outcomes),
        usable=testable & (np.minimum(*outcomes) >= OUTCOMES_FOR_A_LOOK),
    )


def take_looks(design: Design, evidence: Evidence) -> Looks:
    schedule = Schedule.of(evidence.information, evidence.fraction, evidence.usable, LEAST_GAIN)
    boundaries = efficacy_boundaries(
        stopping_rule(design).spending, design.analysis.alpha, schedule
    )
    return Looks(evidence, schedule, boundaries)


def conditional_power(design: Design, evidence: Evidence) -> Floats:
    """The chance that z shows a benefit at level alpha once the planned information is in.

    It ignores the later looks and the alpha that they use, as is usual.
    """
    fraction = np.clip(evidence.fraction, LEAST_FRACTION, 1 - ROUNDING)
    z, assumed = design.benefit_sign * evidence.z, stopping_rule(design).futility_effect
    trend = z if assumed is None else assumed * np.sqrt(evidence.information)
    expected = z * np.sqrt(fraction) + trend * (1 - fraction) / np.sqrt(fraction)
    power: Floats = ndtr((expected + ndtri(design.analysis.alpha / 2)) / np.sqrt(1 - fraction))
    return power


def is_futile(design: Design, looks: Looks) -> Flags:
    """Futility moves no boundary, so a trial may carry on regardless and keep its error rate."""
    rule, evidence = stopping_rule(design), looks.evidence
    due = looks.schedule.taken & (evidence.fraction >= rule.futility_from - ROUNDING)
    hopeless = conditional_power(design, evidence) < rule.futility_power
    return due & hopeless & ~looks.crossed & ~looks.complete


def _share_seen(design: Design, tally: Tally, included: Flags) -> Floats:
    """The variance with all N outcomes, allocated as so far, over the variance now.

    Both use the same outcome variances, so their noise all but cancels.
    """
    moments = tally.moments(within_stages=design.stage_adjusted and not design.binary)
    enrolled, sizes = total(tally.enrolled), tally.stratum_sizes
    pooled = ratio(total(moments.squares, _CELLS), total(moments.freedom, _CELLS))
    relative = (ratio(moments.squares, pooled) * (pooled > 0) + 1) / (moments.freedom + 1)
    weights = included * sizes**2 * relative
    in_full = total(weights / np.maximum(enrolled, 1), _CELLS)
    now = total(weights / np.maximum(moments.count, 1), _CELLS)
    return ratio(in_full, now) * total(sizes * included) / np.maximum(total(sizes), design.size)

"""The stopping rule: what each look shows, and what it recommends.

Each arm's comparison with the control has looks of its own. A batch here holds the first
comparison's trials, then the second's, and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Flags, Floats, Integers, all_of, any_of, total
from app.stats.core.effect import Analysis, Effect, every_effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.design.specs import StoppingSpec
from app.stats.stopping.boundaries import (
    LEAST_FRACTION,
    ROUNDING,
    Schedule,
    efficacy_boundaries,
    is_complete,
)
from app.stats.stopping.schemas import Recommendation

# With fewer known outcomes on an arm, the tails that an early boundary relies on are not normal.
OUTCOMES_FOR_A_LOOK = 10
LEAST_GAIN = 1.01
RECOMMENDATIONS: tuple[Recommendation, ...] = get_args(Recommendation)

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

    def part(self, trials: slice) -> "Evidence":
        return Evidence(*(values[trials] for values in vars(self).values()))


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
        self, final: Evidence, kept: Flags | bool = True, *, spends_all: Flags | bool = True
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
        return earlier.with_final(information, np.where(spends_all, 1, share))


def stopping_rule(design: Design) -> StoppingSpec:
    assert design.analysis.stopping is not None, "only a design with a stopping rule has looks"
    return design.analysis.stopping


def comparison_alpha(design: Design) -> float:
    """Bonferroni's share, which holds whichever arm's result ends the trial."""
    return design.analysis.alpha / len(design.treatments)


def always_repeated(design: Design) -> bool:
    """A stagewise result is for a trial that one test, and the same one, both stops and judges."""
    return len(design.arms) > 2 or design.analysis.margin is not None


def weigh_evidence(design: Design, analysis: Analysis, tally: Tally) -> tuple[Effect, Evidence]:
    """The planned analysis of the outcomes in hand; pending ones count for nothing."""
    effect = every_effect(design, analysis)
    testable = effect.testable
    information = testable / np.maximum(np.where(testable, effect.se, 1), _SMALLEST_SE) ** 2
    if planned := stopping_rule(design).planned_information:
        fraction = information / planned
    else:
        fraction = np.concatenate([analysis.share_seen(arm) for arm in design.treatments])
    outcomes = total(total(tally.observed) * analysis.included, 1)
    return effect, Evidence(
        z=effect.z(),
        information=information,
        fraction=fraction,
        outcomes=(outcomes[0] + outcomes[1:]).ravel(),
        usable=testable & (np.minimum(outcomes[0], outcomes[1:]).ravel() >= OUTCOMES_FOR_A_LOOK),
    )


def take_looks(design: Design, evidence: Evidence) -> Looks:
    schedule = Schedule.of(evidence.information, evidence.fraction, evidence.usable, LEAST_GAIN)
    spending = stopping_rule(design).spending
    boundaries = efficacy_boundaries(spending, comparison_alpha(design), schedule)
    return Looks(evidence, schedule, boundaries)


def conditional_power(design: Design, evidence: Evidence) -> Floats:
    """The chance that z shows a benefit at level alpha once the planned information is in.

    With a margin, it is the chance of showing non-inferiority. It ignores the later looks and the
    alpha that they use, as is usual.
    """
    fraction = np.clip(evidence.fraction, LEAST_FRACTION, 1 - ROUNDING)
    assumed, margin = stopping_rule(design).futility_effect, design.analysis.margin or 0
    z = design.benefit_sign * evidence.z + margin * np.sqrt(evidence.information)
    trend = z if assumed is None else (assumed + margin) * np.sqrt(evidence.information)
    expected = z * np.sqrt(fraction) + trend * (1 - fraction) / np.sqrt(fraction)
    power: Floats = ndtr((expected + ndtri(comparison_alpha(design) / 2)) / np.sqrt(1 - fraction))
    return power


def is_futile(design: Design, looks: Looks) -> Flags:
    """Futility moves no boundary, so a trial may carry on regardless and keep its error rate."""
    rule, evidence = stopping_rule(design), looks.evidence
    due = looks.schedule.taken & (evidence.fraction >= rule.futility_from - ROUNDING)
    hopeless = conditional_power(design, evidence) < rule.futility_power
    return due & hopeless & ~looks.crossed & ~looks.complete


def recommendations(design: Design, looks: Looks) -> tuple[Integers, Integers]:
    """(look, batch) positions in RECOMMENDATIONS: for each comparison, and for each trial.

    A trial stops as soon as one arm shows a benefit, or when no arm that is still open has reason
    to go on.
    """
    helps = design.benefit_sign * looks.evidence.z > 0
    futile, spent = is_futile(design, looks), np.logical_or.accumulate(looks.complete)
    causes = np.array([looks.crossed & helps, looks.crossed & ~helps, futile, spent])
    by_arm = causes.reshape(
        *causes.shape[:2], len(design.treatments), helps.shape[-1] // len(design.treatments)
    )
    dropped = np.zeros((*by_arm.shape[1:3], 1), np.bool_)
    for arm, last in design.dropped_after.items():
        dropped[last - 1 :, design.arm_number(arm) - 1] = True
    benefit = any_of(by_arm[0].swapaxes(0, 1))
    harm, futility = any_of(np.moveaxis(by_arm[1:3] & ~dropped, 2, 0))
    over = all_of((any_of(by_arm) | dropped).swapaxes(0, 1))
    whole = [benefit, over & harm & ~futility, over & futility, over]
    return np.select(list(causes), [1, 2, 3, 4]), np.select(whole, [1, 2, 3, 4])

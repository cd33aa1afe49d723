"""The stopping rule: what each look shows, and what it recommends.

Each arm's comparison with the control has looks of its own. A batch here holds the first
comparison's trials, then the second's, and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Flags, Floats, Integers, all_of, any_of, total
from app.stats.core.arm_openings import ArmOpenings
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
# A look is taken only if it has this many times the information of the last one.
LEAST_GAIN = 1.01
RECOMMENDATIONS: tuple[Recommendation, ...] = get_args(Recommendation)

_SMALLEST_SE = 1e-100


@dataclass(frozen=True)
class Evidence:
    """What the known outcomes show, as (batch,) for one look and (look, batch) for several."""

    z: Floats
    information: Floats
    """It is 1 over the squared standard error."""
    fraction: Floats
    """The share of the planned information that is in hand."""
    outcomes: Floats
    """The count of known outcomes on the two arms that are compared."""
    usable: Flags
    """Whether there is enough to test."""

    @classmethod
    def of_nothing(cls, batch: int) -> "Evidence":
        """Give that of a single look at which there is nothing to test."""
        return cls(
            z=np.zeros(batch),
            information=np.zeros(batch),
            fraction=np.zeros(batch),
            outcomes=np.zeros(batch),
            usable=np.zeros(batch, np.bool_),
        )

    @classmethod
    def stacked(cls, looks: Sequence["Evidence"], batch: int) -> "Evidence":
        """Join single looks, of which there may be none, into (look, batch) arrays."""
        return cls(
            z=np.array([look.z for look in looks]).reshape(-1, batch),
            information=np.array([look.information for look in looks]).reshape(-1, batch),
            fraction=np.array([look.fraction for look in looks]).reshape(-1, batch),
            outcomes=np.array([look.outcomes for look in looks]).reshape(-1, batch),
            usable=np.array([look.usable for look in looks], np.bool_).reshape(-1, batch),
        )

    def part(self, trials: slice) -> "Evidence":
        """Give the evidence of some of the batch, at a single look."""
        return Evidence(
            z=self.z[trials],
            information=self.information[trials],
            fraction=self.fraction[trials],
            outcomes=self.outcomes[trials],
            usable=self.usable[trials],
        )


@dataclass(frozen=True)
class Looks:
    """All the looks of a batch of trials. The arrays are (look, batch)."""

    evidence: Evidence
    schedule: Schedule
    boundaries: Floats

    @property
    def crossed(self) -> Flags:
        return np.abs(self.evidence.z) >= self.boundaries

    @property
    def complete(self) -> Flags:
        """Say which looks had all the planned information, and so spent all the alpha left."""
        return self.schedule.taken & is_complete(self.schedule.fraction)

    def ending_with(
        self, final: Evidence, *, kept: Flags | bool = True, spends_all: Flags | bool = True
    ) -> Schedule:
        """Give the schedule of the looks `kept` and then a final one.

        The final look spends all the alpha left, or else only that of its fraction. It cannot be
        skipped, though estimated information can fall while outcomes come in. Where it has gained
        too little, its gain is therefore judged by the count of outcomes.
        """
        earlier = replace(self.schedule, taken=self.schedule.taken & kept)
        last_information = earlier.at_last_look(earlier.information)
        last_outcomes = earlier.at_last_look(self.evidence.outcomes)
        last_fraction = earlier.at_last_look(earlier.fraction)

        growth_in_outcomes = final.outcomes / np.maximum(last_outcomes, 1)
        information_by_count = last_information * np.maximum(growth_in_outcomes, LEAST_GAIN)
        has_gained = final.information >= last_information * (LEAST_GAIN - ROUNDING)
        information = np.where(has_gained, final.information, information_by_count)

        fraction = np.maximum(final.fraction, last_fraction * LEAST_GAIN)
        return earlier.with_final(information, np.where(spends_all, 1, fraction))


class Recommendations(NamedTuple):
    """What each look recommends, as positions in RECOMMENDATIONS."""

    by_comparison: Integers
    """It is (look, comparison times trial)."""
    by_trial: Integers
    """It is (look, trial)."""
    to_drop: Flags
    """The open arms that the plan drops while the trial goes on, as (comparison, look, trial)."""


class _ReasonsToStop(NamedTuple):
    """Where each reason holds. They are in the order of RECOMMENDATIONS, after "continue"."""

    benefit: Flags
    harm: Flags
    futility: Flags
    full_information: Flags


def stopping_rule(design: Design) -> StoppingSpec:
    assert design.analysis.stopping is not None, "only a design with a stopping rule has looks"
    return design.analysis.stopping


def comparison_alpha(design: Design) -> float:
    """Give Bonferroni's share of alpha, which holds whichever arm's result ends the trial."""
    return design.analysis.alpha / design.comparisons_allowed_for


def needs_repeated_inference(design: Design) -> bool:
    """Say whether the result is a repeated interval and p-value however the trial ends.

    A stagewise result is only for a trial that is stopped and judged by one and the same test.
    """
    return design.comparisons_allowed_for > 1 or design.analysis.margin is not None


def may_spend_all_alpha(design: Design, openings: ArmOpenings) -> Flags:
    """Say of each comparison whether its final test can take the alpha that is left.

    An arm is dropped because of its results. Its interval holds all the same only if that earns it
    no more alpha than its share of the information.
    """
    return ~(openings.was_dropped & design.plans_arm_changes)


def weigh_evidence(design: Design, analysis: Analysis, tally: Tally) -> tuple[Effect, Evidence]:
    """Give what the planned analysis makes of the known outcomes. Pending ones do not count."""
    effect = every_effect(design, analysis)
    testable = effect.testable
    se = np.maximum(np.where(testable, effect.se, 1), _SMALLEST_SE)
    # It is 0 where there is no test.
    information = testable / se**2
    planned_information = stopping_rule(design).planned_information
    if planned_information:
        fraction = information / planned_information
    else:
        fraction = np.concatenate([analysis.information_fraction(arm) for arm in design.treatments])

    outcomes_by_arm = total(total(tally.observed) * analysis.included, 1)
    on_control = outcomes_by_arm[0]
    on_treatments = outcomes_by_arm[1:]
    if design.plans_arm_changes:
        openings = tally.openings(design)
        by_stage = total(tally.observed, 2)
        on_control = np.array(
            [openings.side_by_side(by_stage, arm)[0] for arm in design.treatments]
        )
    has_enough = np.minimum(on_control, on_treatments).ravel() >= OUTCOMES_FOR_A_LOOK
    evidence = Evidence(
        z=effect.z(),
        information=information,
        fraction=fraction,
        outcomes=(on_control + on_treatments).ravel(),
        usable=testable & has_enough,
    )
    return effect, evidence


def take_looks(design: Design, evidence: Evidence) -> Looks:
    """Choose which looks to take from (look, batch) evidence, and find their boundaries."""
    schedule = Schedule.of(
        evidence.information, evidence.fraction, evidence.usable, least_gain=LEAST_GAIN
    )
    spending = stopping_rule(design).spending
    boundaries = efficacy_boundaries(spending, comparison_alpha(design), schedule)
    return Looks(evidence, schedule, boundaries)


def conditional_power(design: Design, evidence: Evidence) -> Floats:
    """Give the chance that z shows a benefit at level alpha once the planned information is in.

    With a margin, it is the chance of showing non-inferiority. It ignores the later looks and the
    alpha that they use, as is usual.
    """
    fraction = np.clip(evidence.fraction, LEAST_FRACTION, 1 - ROUNDING)
    margin = design.margin
    z = design.benefit_sign * evidence.z + margin * np.sqrt(evidence.information)

    # The outcomes to come follow the effect that the design names, or else the current trend.
    assumed_effect = stopping_rule(design).futility_effect
    trend = z
    if assumed_effect is not None:
        benefit = abs(design.measure.as_analysed(assumed_effect))
        trend = (benefit + margin) * np.sqrt(evidence.information)

    expected_final_z = z * np.sqrt(fraction) + trend * (1 - fraction) / np.sqrt(fraction)
    critical_z = -ndtri(comparison_alpha(design) / 2)
    power: Floats = ndtr((expected_final_z - critical_z) / np.sqrt(1 - fraction))
    return power


def _is_futile(design: Design, looks: Looks) -> Flags:
    """Say which looks find too little chance of success.

    Futility moves no boundary, so a trial may carry on regardless and keep its error rate.
    """
    rule = stopping_rule(design)
    is_due = looks.schedule.taken & (looks.evidence.fraction >= rule.futility_from - ROUNDING)
    is_hopeless = conditional_power(design, looks.evidence) < rule.futility_power
    return is_due & is_hopeless & ~looks.crossed & ~looks.complete


def _reasons_by_comparison(design: Design, looks: Looks) -> _ReasonsToStop:
    favours_treatment = design.benefit_sign * looks.evidence.z > 0
    return _ReasonsToStop(
        benefit=looks.crossed & favours_treatment,
        harm=looks.crossed & ~favours_treatment,
        futility=_is_futile(design, looks),
        full_information=np.logical_or.accumulate(looks.complete),
    )


def _reasons_by_trial(by_comparison: _ReasonsToStop, is_closed: Flags) -> _ReasonsToStop:
    """Stop a trial when one arm shows a benefit, or when no open arm has reason to go on.

    All that it takes is (comparison, look, trial).
    """
    benefit, harm, futility, full_information = by_comparison
    all_are_over = all_of(benefit | harm | futility | full_information | is_closed)
    any_is_harmful = any_of(harm & ~is_closed)
    any_is_futile = any_of(futility & ~is_closed)
    return _ReasonsToStop(
        benefit=any_of(benefit),
        harm=all_are_over & any_is_harmful & ~any_is_futile,
        futility=all_are_over & any_is_futile,
        full_information=all_are_over,
    )


def recommendations(design: Design, looks: Looks, openings: ArmOpenings) -> Recommendations:
    """Give what each look recommends: the first reason to stop that holds, or else to continue."""
    look_count, batch = looks.boundaries.shape
    comparisons = len(design.treatments)

    def split_by_comparison(flags: Flags) -> Flags:
        """Give them as (comparison, look, trial)."""
        return flags.reshape(look_count, comparisons, batch // comparisons).swapaxes(0, 1)

    reasons = _reasons_by_comparison(design, looks)
    by_comparison = _ReasonsToStop(*map(split_by_comparison, reasons))
    # What counts at a look is whether the next stage is open to the arm.
    is_closed = ~openings.is_open[1:][:look_count, 1:].swapaxes(0, 1)
    by_trial = _reasons_by_trial(by_comparison, is_closed)

    has_stages_left = np.arange(look_count)[:, None] < len(design.stages) - 1
    can_drop = design.drops_futile_arms & has_stages_left & ~any_of(np.array(by_trial))
    return Recommendations(
        by_comparison=np.select(list(reasons), [1, 2, 3, 4]),
        by_trial=np.select(list(by_trial), [1, 2, 3, 4]),
        to_drop=can_drop & any_of(np.array(by_comparison)) & ~is_closed,
    )

"""A batch's people laid out for scoring, with their weights in each comparison."""

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from app.stats.arrays import Flags, Floats, Integers, safe_divide
from app.stats.core.arm_openings import ArmOpenings
from app.stats.core.people import People
from app.stats.design.design import Design
from app.stats.measures.sample import Sample, count_people
from app.stats.methods.robust_v1.scored.regression import Adjuster

_Item = TypeVar("_Item", bound=np.generic)


def _by_trial(values: NDArray[_Item]) -> NDArray[_Item]:
    """Turn a (person, batch) array into (trial, person)."""
    return np.ascontiguousarray(values.T)


class Participants:
    def __init__(self, design: Design, people: People, openings: ArmOpenings) -> None:
        if not len(people.stage):
            people = _one_absent_person(design, people)
        self._design = design
        self._people = people
        self._openings = openings
        self._unscaled_weights: dict[int, Floats] = {}
        self.stages = people.stage - 1
        """They are counted from 0, as (person,)."""
        self.arm = _by_trial(people.arm)
        self.counts = _by_trial(people.has_outcome)
        """Who has something to tell."""
        values = design.outcome.kind.as_scored(_by_trial(people.value))
        self.days: Floats | None = None
        if people.days is not None:
            days = _by_trial(people.days)
            # Someone who was followed for no time adds nothing, unless their event came at once.
            self.counts &= (days > 0) | (values > 0)
            self.days = np.where(self.counts, days, 0)
        self.values: Floats = np.where(self.counts, values, 0)

    @cached_property
    def strata(self) -> Integers:
        return _by_trial(self._people.stratum)

    def sample(self, arm: int) -> Sample:
        """Give the comparison of this treatment with the control."""
        outcome = self._design.outcome
        treated = self.arm == arm
        return Sample(
            treated=treated,
            weights=self.weights(arm, treated, self.counts),
            values=self.values,
            days=self.days,
            horizon=outcome.horizon_days or outcome.due_after_days,
            is_unweighted=self._people.chances is None,
        )

    @cached_property
    def adjusters(self) -> list[Adjuster]:
        """Give the stratum and the baseline variables, as the regression takes them."""
        adjusters = []
        if len(self._design.strata) > 1:
            adjusters.append(Adjuster.of_levels(self.strata))
        baseline = self._people.baseline
        if baseline is not None:
            for variable, values in zip(self._design.variables.variables, baseline, strict=True):
                if variable.kind == "number":
                    numbers = _by_trial(values)
                    adjusters.append(Adjuster.of_number(_standardised(numbers, ~np.isnan(numbers))))
                else:
                    adjusters.append(Adjuster.of_levels(variable.positions(_by_trial(values))))
        return adjusters

    @cached_property
    def has_readout(self) -> list[Flags]:
        """Say who has each of the design's readouts, in the order in which they are taken."""
        people = self._people
        if not self._design.readouts or people.readouts is None:
            return []
        return [_by_trial(~np.isnan(values) & people.in_trial) for values in people.readouts]

    def readout(self, position: int) -> Floats:
        """Give one readout standardised, with a 0 where it is not known."""
        assert self._people.readouts is not None, "it is asked only of one that somebody has"
        return _standardised(_by_trial(self._people.readouts[position]), self.has_readout[position])

    def weights(self, arm: int, treated: Flags, takes_part: Flags) -> Floats:
        """Give both arms the same mix of stages and strata, with a mean weight of 1 on each."""
        design = self._design
        if len(design.arms) > 2:
            takes_part = takes_part & (treated | (self.arm == 0))
        chances = self._people.chances
        if chances is None:
            # Under the design's own ratio, everyone who could have had either arm weighs the same.
            if design.can_have_closed_arms:
                takes_part = takes_part & self._openings.is_open[self.stages, arm].T
            return takes_part.astype(np.float64)

        if arm not in self._unscaled_weights:
            of_arms = (_by_trial(chances[0]), _by_trial(chances[arm]))
            self._unscaled_weights[arm] = self._overlap_weights(*of_arms, treated)
        unscaled = Sample(treated, self._unscaled_weights[arm] * takes_part, self.values)
        people = np.array([count_people(side > 0) for side in unscaled.arm_weights])
        return unscaled.weights * unscaled.of_own_arm(safe_divide(people, unscaled.sizes))

    def _overlap_weights(self, of_control: Floats, of_treatment: Floats, treated: Flags) -> Floats:
        """Give h / e, where e is the probability of a person's own arm.

        h is their stage's mean of e0 x e1 / (e0 + e1), so it is 0 where either arm was closed.
        """
        overlap = safe_divide(of_control * of_treatment, of_control + of_treatment)
        _, starts, stages, sizes = np.unique(
            self.stages, return_index=True, return_inverse=True, return_counts=True
        )
        stage_means = np.add.reduceat(overlap, starts, axis=-1) / sizes
        own = of_treatment * treated + of_control * ~treated
        return safe_divide(stage_means[:, stages] * (overlap > 0), own)


def _standardised(numbers: Floats, is_known: Flags) -> Floats:
    """Give each trial's numbers from their mean, at most 1 in size, with a null at the mean."""
    # The least goes first, so that equal numbers leave no trace of rounding.
    least = np.fmin.reduce(numbers, axis=-1, initial=np.inf, keepdims=True)
    # Unlike `np.maximum`, this turns a NaN into the 0.
    above = np.fmax(numbers - least, 0) * is_known
    above = safe_divide(above, above.max(axis=-1, keepdims=True))
    known = np.maximum(np.count_nonzero(is_known, axis=-1, keepdims=True), 1)
    centred: Floats = (above - above.sum(axis=-1, keepdims=True) / known) * is_known
    return centred


def _one_absent_person(design: Design, nobody: People) -> People:
    """Stand in for an empty trial, so that no measure has to know of that case."""
    shape = (1, nobody.arm.shape[-1])
    return People(
        stage=np.ones(1, np.intp),
        in_trial=np.zeros(shape, np.bool_),
        arm=np.zeros(shape, np.intp),
        stratum=np.zeros(shape, np.intp),
        value=np.zeros(shape),
        baseline=None,
        enrolment_day=None,
        cut_day=None,
        days=np.zeros(shape) if design.outcome.kind.is_followed else None,
    )

"""The people behind a tally, for a method that needs more than counts and moments."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from app.stats.arrays import Flags, Floats, Integers

_Item = TypeVar("_Item", bound=np.generic)


class Calendar(NamedTuple):
    """When things happened in one trial, in days from any one starting point."""

    enrolment_days: Floats
    """It is (participant,), in the order of the records."""
    cut_days: Floats
    """When the data of each stage were cut, as (stage,). Stages past the last share its day."""

    def cut_day(self, stage: int) -> float:
        return float(self.cut_days[min(stage, len(self.cut_days)) - 1])


@dataclass(frozen=True)
class People:
    """Those who had been enrolled by a cut of the data, with only what was known of them then.

    Arrays are (person, batch) unless they say otherwise. A live trial is a batch of one.
    """

    stage: Integers
    """The stage of enrolment, from 1, as (person,)."""
    in_trial: Flags
    """It is False for those whom a simulated trial never enrolled, because it had stopped."""
    arm: Integers
    stratum: Integers
    value: Floats
    """It is NaN until the outcome counts."""
    baseline: Floats | None
    """It is (variable, person, batch), with NaN for a null."""
    enrolment_day: Floats | None
    """It is None where there are no dates: for records sent in, and for delays in stages."""
    cut_day: float | None

    def with_arms(self, arms: Integers) -> Self:
        """Make a batch from one trial's people, with other (person, batch) arms in each trial."""

        def repeated(values: NDArray[_Item]) -> NDArray[_Item]:
            return np.broadcast_to(values, (*values.shape[:-1], arms.shape[-1]))

        return replace(
            self,
            arm=arms,
            in_trial=repeated(self.in_trial),
            stratum=repeated(self.stratum),
            value=repeated(self.value),
            baseline=None if self.baseline is None else repeated(self.baseline),
            enrolment_day=None if self.enrolment_day is None else repeated(self.enrolment_day),
        )

    @property
    def has_outcome(self) -> Flags:
        return self.in_trial & ~np.isnan(self.value)

    @property
    def days_in_trial(self) -> Floats | None:
        """The days from each person's randomization to the cut."""
        if self.enrolment_day is None or self.cut_day is None:
            return None
        return self.cut_day - self.enrolment_day

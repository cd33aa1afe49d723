"""The people behind a tally, for a method that needs more than counts and moments."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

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
    cut_day: Floats | float | None
    """It is (batch,) where the trials of a batch end on different days."""
    days: Floats | None = None
    """The days that `value` covers, for an outcome that is followed."""
    chances: Floats | None = None
    """The probabilities of each person's stage and stratum, as (arm, person, batch). They are None
    if everyone had the design's own ratio."""
    readouts: Floats | None = None
    """They are (readout, person, batch), in the design's order, and NaN until they count."""
    readout_delays: Integers | None = None
    """The stages that each of them took to come. It means nothing for one that is NaN."""

    def with_arms(self, arms: Integers) -> Self:
        """Make a batch from one trial's people, with other (person, batch) arms in each trial."""

        def repeated(values: NDArray[_Item]) -> NDArray[_Item]:
            return np.broadcast_to(values, (*values.shape[:-1], arms.shape[-1]))

        return replace(self._each_array(repeated), arm=arms)

    def only(self, chosen: Integers) -> Self:
        """Keep the people at these positions."""

        def kept(values: NDArray[_Item]) -> NDArray[_Item]:
            return values.take(chosen, axis=-2)

        return replace(self._each_array(kept), stage=self.stage[chosen])

    def with_plan(self, plan: Floats) -> Self:
        """Give each person their probabilities in a (stage, arm, stratum, batch) plan."""
        _, arms, strata, batch = plan.shape
        places = ((self.stage[:, None] - 1) * strata + self.stratum) * batch + np.arange(batch)
        return replace(self, chances=plan.swapaxes(0, 1).reshape(arms, -1).take(places, axis=1))

    def _each_array(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """Change every array whose last two axes are (person, batch)."""
        changed: dict[str, Any] = {}
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and values.ndim >= 2:
                changed[name] = change(values)
        return replace(self, **changed)

    @property
    def has_outcome(self) -> Flags:
        return self.in_trial & ~np.isnan(self.value)

    @property
    def days_in_trial(self) -> Floats | None:
        """The days from each person's randomization to the cut."""
        if self.enrolment_day is None or self.cut_day is None:
            return None
        return self.cut_day - self.enrolment_day

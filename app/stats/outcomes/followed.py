"""What the outcomes share whose follow-up is a stream: each report gives the events so far."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from numpy.random import Generator

from app.common.errors import Mistake
from app.stats.arrays import Floats
from app.stats.measures.interface import EventProcess
from app.stats.outcomes.assumptions import Exposure, IdealArm, Mixture
from app.stats.outcomes.interface import GivenValue, OutcomeType


class FollowUp(NamedTuple):
    """One report of one person: so many events in so many days from their randomization."""

    events: float
    days: float


class FollowedPeople(NamedTuple):
    """The same, of many simulated people."""

    events: Floats
    days: Floats


class FollowedOutcome(OutcomeType):
    is_measured = True
    is_followed = True
    has_mean = False
    has_scale = False
    mean_is_risk = False
    # Follow-up that is cut short is allowed for, so an early event biases nothing.
    can_be_known_early = False

    ends_with_event: ClassVar[bool]
    """Only the first event counts, so a person's follow-up ends with it."""

    def as_stored(self, value: GivenValue) -> float:
        return float(value)

    def as_given(self, stored: float) -> GivenValue:
        return stored

    def as_scored(self, stored: Floats) -> Floats:
        return stored

    def can_have_mean(self, mean: float) -> bool:
        """Its laws are placed by the logarithm of a rate, which can be any number."""
        return True

    def can_follow(self, earlier: FollowUp, later: FollowUp) -> bool:
        """Say whether one person can have the first report, and later the second."""
        if self.ends_with_event and earlier.events:
            return False
        return later.days > earlier.days and later.events >= earlier.events

    def can_stand_before(self, earlier: FollowUp, last: FollowUp) -> bool:
        """Say whether an earlier report holds beside the last one, which may just repeat it."""
        return earlier == last or self.can_follow(earlier, last)

    def agree(self, one: FollowUp, other: FollowUp) -> bool:
        """Say whether two reports can both be true of one person."""
        return self.can_stand_before(one, other) or self.can_follow(other, one)

    @abstractmethod
    def days_mistakes(self, report: FollowUp) -> Iterator[Mistake]:
        """Find what is wrong with a report whose value is sound."""

    # In a simulation.

    @abstractmethod
    def draw_fates(self, rng: Generator, means: Floats, shapes: Floats) -> Floats:
        """Draw what settles each person's events, from the `mean` and `shape` of their own law.

        For an outcome that ends with its event, a fate is the day of that event.
        """

    @abstractmethod
    def follow(
        self, rng: Generator, fates: Floats, before: FollowedPeople, until: Floats
    ) -> FollowedPeople:
        """Follow people on from their last report, up to so many days from their randomization."""

    @abstractmethod
    def ideal_arm(self, people: Mixture, exposure: Exposure) -> IdealArm:
        """Give reports whose weighted analysis is that of an endless number of these people."""

    @abstractmethod
    def steady_process(self, means: Floats, shapes: Floats, days: float) -> EventProcess:
        """Give the steady rates that are as near as can be to these laws, over so many days."""

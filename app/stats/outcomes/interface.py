"""All that the rest of Lagwise asks of a type of outcome.

Every type answers `OutcomeType`. One that has values also belongs to a family, which says how it
is simulated: `SingleOutcome` comes once, and `FollowedOutcome` is reported again and again. Only
what a whole family has in common has a default.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from numpy.random import Generator

from app.common.errors import Mistake
from app.stats.arrays import Flags, Floats, Integers
from app.stats.measures.interface import Measure
from app.stats.outcomes.assumptions import ArmLaw, AssumedArm, AssumedFigure, IdealArm, Mixture
from app.stats.outcomes.drawing import Cohort, DrawnPeople, Truth

GivenValue = float | str
"""A value as requests, replies and the audit trail have it. A level of a scale is text.

What is stored and analysed is always a number: for a level, its position from 0.
"""


class OutcomeFields(Protocol):
    """An outcome as a design states it."""

    @property
    def better(self) -> str: ...

    @property
    def measure(self) -> str | None: ...

    @property
    def levels(self) -> Sequence[str] | None: ...

    @property
    def min(self) -> float | None: ...

    @property
    def max(self) -> float | None: ...

    @property
    def unit(self) -> str | None: ...

    @property
    def horizon_days(self) -> int | None: ...


class GroupSummary(NamedTuple):
    """The known outcomes of some people. Each type has only the figures that suit it."""

    observed: int
    mean: float | None = None
    sd: float | None = None
    events: int | None = None
    person_days: float | None = None
    levels: Mapping[str, int] | None = None


ShowNumber = Callable[[float | None], str]
"""It writes a value with the digits that the table needs."""


@dataclass(frozen=True)
class OutcomeWords:
    """How pages and reports speak of a type."""

    type_label: str
    """What the form for a new trial calls the type."""
    summary_heading: str
    """It stands over a column of `summary` cells."""
    cell_advice: str
    """What to do about a cell that holds no value of this type."""
    mean: str = ""
    """What an arm's mean is called, if the type has one."""
    mean_explained: str = ""
    """The same, where a report first says what the effect is."""
    difference_in: str = ""
    """It finishes "The difference in"."""


class OutcomeType(ABC):
    name: ClassVar[str]
    """Its `type` in a design."""
    measures: ClassVar[tuple[Measure, ...]]
    """The first is its default."""
    better_choices: ClassVar[tuple[str, ...]]
    """What a design's `better` may say."""
    own_fields: ClassVar[tuple[str, ...]]
    """Of the outcome's fields that only some types have, those that it takes."""
    words: ClassVar[OutcomeWords]
    is_measured: ClassVar[bool]
    """It has values. If not, the trial only randomizes."""
    is_followed: ClassVar[bool]
    """A value comes with the days that it covers, and a later report follows it."""
    has_mean: ClassVar[bool]
    """An arm is summed up by the mean of its values."""
    has_scale: ClassVar[bool]
    """Its values are amounts of something. They have a unit and a spread of their own, and they
    are summed as distances from a typical one."""
    can_be_far: ClassVar[bool]
    """A value can lie far from the rest, as a slip or a code for a missing value does."""
    mean_is_risk: ClassVar[bool]
    """Its mean is the chance of a 1. That lies from 0 to 1 and fixes the variance, and there is a
    risk ratio, a number needed to treat and a failure rate."""
    can_be_known_early: ClassVar[bool]
    """One of its values can be known before the outcome is due, and so be counted too soon."""
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]]
    """The figures that a scenario may give for an arm, by their names there."""

    def __init__(self, fields: OutcomeFields) -> None:
        self.fields = fields

    # In a design.

    @classmethod
    def measure_named(cls, name: object) -> Measure | None:
        """Find one of its measures by a name that has not been validated. None is the default."""
        if name is None:
            return cls.measures[0]
        return next((measure for measure in cls.measures if measure.name == name), None)

    @property
    def measure(self) -> Measure:
        measure = self.measure_named(self.fields.measure)
        assert measure is not None, "the design is checked to name one of the type's measures"
        return measure

    @classmethod
    @abstractmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        """Find what is wrong with its own fields, in an outcome that has not been validated."""

    @classmethod
    @abstractmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        """Give the sign of an effect, as it is analysed, that favours the treatment."""

    @abstractmethod
    def what_is_better(self) -> str:
        """Say which values are good, as in "lower is better"."""

    # One value.

    @property
    @abstractmethod
    def bounds(self) -> tuple[float | None, float | None]:
        """The least and the most that a stored value can be."""

    @property
    @abstractmethod
    def choices(self) -> Mapping[str, str]:
        """Every value that it can have, as it is written, with its label, in the order of a form.

        If there are none, a form and a file's cell take a number.
        """

    @property
    @abstractmethod
    def cell_words(self) -> Mapping[str, int]:
        """The words that a file's cell may hold, in lower case, each with its stored value."""

    @abstractmethod
    def value_mistake(self, value: GivenValue) -> str | None:
        """Say why nobody can have this value, and what to give."""

    @abstractmethod
    def as_stored(self, value: GivenValue) -> float:
        """Give the number that stands for a value in which `value_mistake` finds nothing."""

    @abstractmethod
    def as_given(self, stored: float) -> GivenValue:
        """Turn a stored value back into what a request would give."""

    @abstractmethod
    def value_in_words(self, stored: float, days: float | None = None) -> str:
        """Write a participant's value for a page."""

    # Many values.

    @abstractmethod
    def as_scored(self, stored: Floats) -> Floats:
        """Give the values as its measures take them."""

    @abstractmethod
    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        """Sum up an arm for a table that gives the number of its outcomes elsewhere."""

    @abstractmethod
    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        """Sum up a group for a table, with the number of its outcomes."""

    @abstractmethod
    def counted_summary_key(self, *, with_sd: bool) -> str:
        """Say how to read the cells of `counted_summary`."""

    # In a scenario.

    @abstractmethod
    def assumption_mistakes(self, arm: AssumedArm, *, is_control: bool) -> Iterator[Mistake]:
        """Find what is wrong with the figures of its own that a scenario gives for one arm."""

    @abstractmethod
    def assumed_law(self, arm: AssumedArm, control: AssumedArm) -> ArmLaw:
        """Turn an arm's figures, in which no mistake was found, into numbers to draw by."""

    @abstractmethod
    def can_have_mean(self, mean: float) -> bool:
        """Say whether an arm's law can have this `mean`."""


class SingleOutcome(OutcomeType):
    """An outcome that comes once. In a simulation, means are (arm, stratum, 1)."""

    is_measured = True
    is_followed = False

    @abstractmethod
    def draw_people(
        self,
        rng: Generator,
        truth: Truth,
        means: Floats,
        *,
        cells: Integers,
        shifts: Floats,
        waits: int,
    ) -> DrawnPeople:
        """Draw an outcome and a delay for each person.

        `cells` are their places in (arm, stratum), and `shifts` are what their baseline values add
        to the mean. An outcome that does not come in time has the delay `waits`.
        """

    @abstractmethod
    def own_moments(
        self, truth: Truth, means: Floats, *, cells: Integers, shifts: Floats
    ) -> tuple[Floats, Floats]:
        """Give the mean and the SD of the value that `draw_people` would draw for each person."""

    @abstractmethod
    def ideal_arm(self, people: Mixture) -> IdealArm:
        """Give the values that an endless number of these people would have, with their shares."""


class AveragedOutcome(SingleOutcome):
    """An outcome that has a mean, so that a simulation can draw many people's at once."""

    has_mean = True
    better_choices = ("lower", "higher")

    @classmethod
    def benefit_sign(cls, better: object, measure: Measure) -> int:
        return 1 if better == "higher" else -1

    def as_stored(self, value: GivenValue) -> float:
        return float(value)

    def as_given(self, stored: float) -> GivenValue:
        return stored

    def as_scored(self, stored: Floats) -> Floats:
        return stored

    @abstractmethod
    def mean_in_words(self, mean: float | None, show: ShowNumber) -> str: ...

    @abstractmethod
    def variances(self, means: Floats, sds: Floats, explained: float, unexplained: float) -> Floats:
        """Give the variance that is left once a design has adjusted for its baseline variables.

        Those account for the variance `explained`. The scenario's others add `unexplained`.
        """

    @abstractmethod
    def share_high(self, means: Floats, truth: Truth) -> Floats | float:
        """Give the share of the people whose delay is that of a high outcome."""

    @abstractmethod
    def low_and_high(self, values: Floats) -> tuple[Flags, Flags]:
        """Say which of an earlier trial's values show the delay of a low outcome, and of a high."""

    @abstractmethod
    def draws_person_by_person(self, truth: Truth) -> bool:
        """Say whether the time that `draw_cohort` takes grows with the number of people."""

    @abstractmethod
    def draw_cohort(
        self, rng: Generator, truth: Truth, means: Floats, enrolled: Integers, waits: int
    ) -> Cohort:
        """Draw the outcomes with a delay below `waits`, for (arm, stratum, batch) counts."""


NOT_A_NUMBER = "Give a number, without quotes."

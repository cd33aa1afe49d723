"""All that the rest of Lagwise asks of a type of outcome.

Nothing here has a default, so a new type must answer every question for itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from numpy.random import Generator

from app.common.errors import Mistake
from app.stats.arrays import Flags, Floats, Integers
from app.stats.measures.interface import Measure
from app.stats.outcomes.drawing import Cohort, DrawnPeople, Truth


class OutcomeFields(Protocol):
    """An outcome as a design states it."""

    @property
    def better(self) -> str: ...

    @property
    def min(self) -> float | None: ...

    @property
    def max(self) -> float | None: ...

    @property
    def unit(self) -> str | None: ...


class AssumedArm(Protocol):
    """An arm as a scenario states it."""

    @property
    def mean(self) -> float: ...

    @property
    def sd(self) -> float | None: ...


class GroupSummary(NamedTuple):
    """The known outcomes of some people."""

    observed: int
    mean: float | None
    sd: float | None


class AssumedFigure(NamedTuple):
    """One number that a scenario gives for each arm."""

    heading: str
    """It stands over its column in a simulation's report."""
    question: str
    """It stands beside its box in a form."""


ShowNumber = Callable[[float | None], str]
"""It writes a value with the digits that the table needs."""


@dataclass(frozen=True)
class OutcomeWords:
    """How pages and reports speak of a type."""

    type_label: str
    """What the form for a new trial calls the type."""
    mean: str
    """What an arm's mean is called."""
    mean_explained: str
    """The same, where a report first says what the effect is."""
    difference_in: str
    """It finishes "The difference in"."""
    summary_heading: str
    """It stands over a column of `summary` cells."""
    cell_advice: str
    """What to do about a cell that holds no value of this type."""


class OutcomeType(ABC):
    name: ClassVar[str]
    """Its `type` in a design."""
    measure: ClassVar[Measure]
    words: ClassVar[OutcomeWords]

    has_scale: ClassVar[bool]
    """Its values are amounts of something. They have a unit and a spread of their own, one can lie
    far from the rest, and they are summed as distances from a typical one."""
    mean_is_risk: ClassVar[bool]
    """Its mean is the chance of a 1. That lies from 0 to 1 and fixes the variance, and there is a
    risk ratio, a number needed to treat and a failure rate."""
    can_be_known_early: ClassVar[bool]
    """One of its values can be known before the outcome is due, as a death is."""

    choices: ClassVar[Mapping[str, str]]
    """Every value that it can have, as a numeral with its label, in the order of a form. If there
    are none, a form and a file's cell take a number."""
    cell_words: ClassVar[Mapping[str, int]]
    """The words that a file's cell may hold, in lower case, each with its value."""
    assumed_figures: ClassVar[Mapping[str, AssumedFigure]]
    """The figures that a scenario gives for each arm, by their names there."""

    def __init__(self, fields: OutcomeFields) -> None:
        self.fields = fields

    # In a design.

    @classmethod
    @abstractmethod
    def field_conflicts(cls, raw: dict[str, object]) -> Iterator[Mistake]:
        """Find what does not suit this type in an outcome that has not been validated."""

    @classmethod
    @abstractmethod
    def margin_mistake(cls, margin: float) -> str | None:
        """Say why no design of this type could have this margin of non-inferiority."""

    @abstractmethod
    def what_is_better(self) -> str:
        """Say which values are good, as in "lower is better"."""

    # One value.

    @property
    @abstractmethod
    def bounds(self) -> tuple[float | None, float | None]:
        """The least and the most that a value can be."""

    @abstractmethod
    def value_mistake(self, value: float) -> str | None:
        """Say why nobody can have this value, and what to give."""

    @abstractmethod
    def value_in_words(self, value: float) -> str:
        """Write a participant's value for a page."""

    # Many values.

    @abstractmethod
    def mean_in_words(self, mean: float | None, show: ShowNumber) -> str: ...

    @abstractmethod
    def summary(self, group: GroupSummary, show: ShowNumber) -> str:
        """Sum up an arm for a table that gives the number of its outcomes elsewhere."""

    @abstractmethod
    def counted_summary(self, group: GroupSummary, show: ShowNumber, *, with_sd: bool) -> str:
        """Sum up a group for a table, with the number of its outcomes."""

    @abstractmethod
    def counted_summary_key(self, *, with_sd: bool) -> str:
        """Say how to read the cells of `counted_summary`."""

    # In a simulation. Means are (arm, stratum, 1).

    @abstractmethod
    def assumption_mistakes(self, arm: AssumedArm) -> Iterator[Mistake]:
        """Find what is wrong with a scenario's figures for one arm."""

    @abstractmethod
    def can_have_mean(self, mean: float) -> bool: ...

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

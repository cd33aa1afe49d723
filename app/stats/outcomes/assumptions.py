"""What a scenario assumes of an arm: as it is stated, and as numbers to draw and reckon by."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from app.common.errors import Mistake
from app.stats.arrays import Floats

DAYS_A_YEAR = 365.25
DAYS_A_MONTH = DAYS_A_YEAR / 12

REQUIRED = "This field is required."


class AssumedArm(Protocol):
    """An arm as a scenario states it. Each type of outcome reads its own figures."""

    @property
    def mean(self) -> float | None: ...

    @property
    def sd(self) -> float | None: ...

    @property
    def shares(self) -> Sequence[float] | None: ...

    @property
    def odds_ratio(self) -> float | None: ...

    @property
    def rate_per_year(self) -> float | None: ...

    @property
    def dispersion(self) -> float | None: ...

    @property
    def rate_ratio(self) -> float | None: ...

    @property
    def median_months(self) -> float | None: ...

    @property
    def risk(self) -> float | None: ...

    @property
    def by_months(self) -> float | None: ...

    @property
    def weibull_shape(self) -> float | None: ...

    @property
    def hazard_ratio(self) -> float | None: ...


class AssumedFigure(NamedTuple):
    """One figure that a scenario may give for an arm."""

    heading: str
    """It stands over its column in a simulation's report."""
    question: str
    """It stands beside its box in a form."""


class ArmLaw(NamedTuple):
    """How one arm's outcomes are spread."""

    mean: float
    """Baseline values and drift add to it. It is a mean, a log odds, or the logarithm of a rate."""
    sd: float = 0.0
    shape: Sequence[float] = ()
    """Whatever else the type needs, which baseline values and drift leave alone."""


class Mixture(NamedTuple):
    """One arm's people, in groups that each have one law."""

    shares: Floats
    """Each group's share of the people, as (group,)."""
    means: Floats
    """It is (group,)."""
    shapes: Floats
    """It is (figure, group)."""


class Exposure(NamedTuple):
    """For how long one arm's people are followed, if no event ends that."""

    longest: float
    """The most days that anybody has."""
    share_followed: Callable[[Floats], Floats]
    """It gives the share who are followed for at least so many days."""


class IdealArm(NamedTuple):
    """Made-up people whose weights make them stand for an endless number of real ones."""

    weights: Floats
    values: Floats
    days: Floats | None = None


def one_form_mistakes(
    arm: AssumedArm, *, own: Sequence[str], ratio: str, is_control: bool, example: str
) -> Iterator[Mistake]:
    """Check that an arm has just one of its `own` figures, or else a `ratio` to the control's."""
    given = [name for name in (*own, ratio) if getattr(arm, name) is not None]
    if is_control and ratio in given:
        yield Mistake((ratio,), f"The control needs figures of its own, such as {example}.")
    elif len(given) > 1:
        yield Mistake((given[-1],), f"Give {given[0]} or this, but not both.")
    elif not given and is_control:
        yield Mistake((own[0],), f"Give the control's figures, such as {example}.")
    elif not given:
        yield Mistake((ratio,), f"Give this, or the arm's own figures, such as {example}.")

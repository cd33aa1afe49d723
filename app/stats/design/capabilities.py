"""The terms in which a method, or an assignment rule, declares what it can do."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from app.common.errors import Mistake

Raw = dict[str, object]
"""Input that has not been validated, and may have any shape."""

RatioParts = list[int]
"""A design's ratio in its lowest terms, in any order."""

# A rule that keeps one ratio works with each part of it, so the parts must be few.
MOST_RATIO_PARTS = 24


def _no_defaults(parts: RatioParts) -> Raw:
    return {}


def _no_conflicts(settings: Raw, parts: RatioParts) -> Iterable[Mistake]:
    return ()


@dataclass(frozen=True, kw_only=True)
class MethodCapabilities:
    outcome_types: tuple[str, ...]
    ratios: bool
    """It can make a ratio the trial's measure."""
    readouts: bool
    """It can use early readouts of the outcome."""
    objectives: tuple[str, ...]
    look_aheads: tuple[str, ...]
    estimators: tuple[str, ...]
    """The first is its default."""
    several_arms: bool
    adjusts: bool
    """It can adjust for baseline variables, and for whatever a rule balances."""
    non_inferiority: bool
    """It can test for non-inferiority."""
    stopping_needs_better: bool
    """It refuses a stopping rule unless the design says which values are better."""
    instead: Mapping[str, str]
    """What to do about each objective, look-ahead or estimator that only other methods have."""
    allocation_defaults: Callable[[RatioParts], Raw] = _no_defaults
    """It gives the method's defaults for `allocation`, where they are not the fields' own."""

    @property
    def default_estimator(self) -> str:
        return self.estimators[0]


@dataclass(frozen=True, kw_only=True)
class RuleCapabilities:
    needs_adjustment: bool = False
    """The analysis must allow for what it balances."""
    needs_two_arm_method: bool = False
    """It goes only with the methods that take two arms and no more."""
    instead: str = ""
    """What to do where it does not fit the method or the objective."""
    keeps_one_ratio: bool = False
    """It cannot follow probabilities that adapt."""
    settings: tuple[str, ...] = ()
    """The fields of `allocation` that only it uses."""
    defaults: Callable[[RatioParts], Raw] = _no_defaults
    """It gives the defaults of its settings."""
    conflicts: Callable[[Raw, RatioParts], Iterable[Mistake]] = _no_conflicts
    """It finds what is wrong with its settings."""

"""What a size review is given. It has no arms and no probabilities, so it cannot tell of them."""

from dataclasses import dataclass

from app.common.errors import TooFewOutcomes
from app.stats.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class PooledPeople:
    """One trial's participants in order of enrolment, as arrays with an entry for each."""

    stage: Integers
    stratum: Integers
    value: Floats
    """It is NaN unless the outcome has come and counts."""
    has_come: Flags
    """The outcome has come, even if it does not count yet."""
    has_left: Flags
    """They have left the trial, or their news is long overdue."""
    is_long_past_due: Flags
    """They were enrolled so long ago that an outcome would have come by now."""
    baseline: Floats | None = None
    """It is (variable, person), with NaN for a null."""
    readouts: Floats | None = None
    """They are (readout, person), in the design's order, and NaN unless they count."""
    days: Floats | None = None
    """The days that `value` covers, for an outcome that is followed."""

    @property
    def is_lost(self) -> Flags:
        """Say of each person whether their outcome will never come."""
        return self.has_left & ~self.has_come


def require_at_least(least: int, found: int, what: str) -> None:
    """Refuse a review that has too few of something, such as "outcomes that count"."""
    if found < least:
        raise TooFewOutcomes(
            f"A size review needs at least {least} {what}, and the trial has {found:,}. Ask "
            "again when more have come."
        )

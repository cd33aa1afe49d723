"""What each measure's sizing is given, and what it gives."""

from dataclasses import dataclass
from math import inf, sqrt

from scipy.special import ndtri

from app.stats.design.design import Design
from app.stats.size_review.aim import Aim
from app.stats.size_review.pooled import PooledPeople
from app.stats.size_review.schemas import PooledFigures


@dataclass(frozen=True)
class Question:
    design: Design
    aim: Aim
    people: PooledPeople
    control_share: float
    """The share of the pooled data that the design's ratio gives the control."""


@dataclass(frozen=True)
class Variances:
    """What one person who is enrolled adds to the variance of their arm's figure."""

    control: float
    treated: float
    distance: float
    """How far the effect lies from what must be ruled out, on the scale of those variances."""
    figures: PooledFigures
    is_thin: bool
    risks: tuple[float, float] | None = None
    """The control's and the treatment's, if the test pools them as the chi-square test does."""
    events_per_person: float | None = None
    """It is given for a measure whose information is the number of events."""

    def people_needed(self, aim: Aim, control_share: float, treated_share: float) -> float:
        """Size a trial in which the two arms have these shares, by the normal approximation."""
        if not self.distance:
            return inf
        variance = self.control / control_share + self.treated / treated_share
        null_variance = variance
        if self.risks:
            control, treated = self.risks
            pooled = control * control_share + treated * treated_share
            pooled /= control_share + treated_share
            adjustment = self.control / (control * (1 - control))
            null_variance = adjustment * pooled * (1 - pooled)
            null_variance *= 1 / control_share + 1 / treated_share
        width = aim.critical_z * sqrt(null_variance) + float(ndtri(aim.power)) * sqrt(variance)
        ratio = width / self.distance
        # A product may be infinite, where a power would raise an error.
        return ratio * ratio

"""The choices in planning that tell the two-arm methods apart."""

from collections.abc import Callable
from dataclasses import dataclass

from app.stats.arrays import Floats
from app.stats.core.tally import Moments, Tally
from app.stats.design.design import Design


@dataclass(frozen=True)
class PlanningRules:
    outcomes_needed: int
    """How many known outcomes each arm of a stratum needs before it adapts."""
    variances: Callable[[Design, Moments], Floats]
    """It gives the outcome variances to plan from, as (arm, stratum, batch)."""
    assigned: Callable[[Design, Tally, Floats], Floats]
    """It gives `PlanningInputs.assigned`, from the tally and the past probabilities."""
    share_ties: bool
    """Stages that are worth the same get one probability; otherwise the earliest is treated."""
    steady: bool
    """Give up a little variance for a plan that does not swing between the bounds."""

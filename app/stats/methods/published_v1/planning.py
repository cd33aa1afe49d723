"""The published method's planning rules.

It plans from the probabilities that were used, and from the variances just as they were seen.
"""

from app.stats.arrays import Floats, by_arm, safe_divide
from app.stats.core.tally import Moments, Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.rules import PlanningRules


def _assigned_as_expected(_design: Design, tally: Tally, past_probabilities: Floats) -> Floats:
    """Give each closed stage's size times each arm's probability in it."""
    stage_sizes = tally.stage_sizes[: len(past_probabilities), None, None, None]
    return stage_sizes * by_arm(past_probabilities)


def _variances(_design: Design, moments: Moments) -> Floats:
    return safe_divide(moments.squares, moments.count)


RULES = PlanningRules(
    outcomes_needed=2,
    variances=_variances,
    assigned=_assigned_as_expected,
    share_ties=False,
    steady=False,
)

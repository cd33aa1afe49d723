"""Plans from the probabilities that were used, and from the variances just as they were seen."""

from app.stats.arrays import Floats, by_arm, safe_divide
from app.stats.core.tally import Moments, Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.rules import PlanningRules


def _as_expected(_design: Design, tally: Tally, used: Floats) -> Floats:
    return tally.stage_sizes[: len(used), None, None, None] * by_arm(used)


def _variances(_design: Design, moments: Moments) -> Floats:
    return safe_divide(moments.squares, moments.count)


RULES = PlanningRules(
    outcomes_needed=2, variances=_variances, assigned=_as_expected, share_ties=False, steady=False
)

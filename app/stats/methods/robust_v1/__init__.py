"""One regression for the whole trial: several arms, baseline variables, drift and sparse strata.

docs/methods/robust.md describes the method. Its numbers never change. In this folder a cell is one
arm of one stratum, a comparison is one treatment against the control, and `floor` is the design's
minimum probability.
"""

from app.stats.design.design import Design
from app.stats.methods.interface import Method
from app.stats.methods.robust_v1.method import RobustMethod
from app.stats.methods.robust_v1.randomizing_only import RandomizingOnly
from app.stats.methods.robust_v1.scored.method import ScoredMethod


class _Robust(RobustMethod):
    def for_design(self, design: Design) -> Method:
        """A difference in means keeps the regression that it was released with."""
        if not design.outcome.kind.is_measured:
            return RandomizingOnly()
        if design.is_scored:
            return ScoredMethod()
        return self


METHOD = _Robust()

"""One regression for the whole trial: several arms, baseline variables, drift and sparse strata.

docs/robust.md describes the method. Its numbers never change. In this folder a cell is one arm of
one stratum, a comparison is one treatment against the control, and `floor` is the design's minimum
probability.
"""

from app.stats.methods.robust_v1.method import RobustMethod

METHOD = RobustMethod()

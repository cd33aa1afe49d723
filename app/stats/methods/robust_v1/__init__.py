"""One regression for the whole trial: several arms, baseline variables, drift and sparse strata."""

from app.stats.methods.robust_v1.method import RobustMethod

METHOD = RobustMethod()

"""The paper's method, with guards for small strata and rare events. Its numbers never change."""

from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.guarded_v1.planning import RULES
from app.stats.methods.two_arm.method import TwoArmMethod

METHOD = TwoArmMethod(1, RULES, GuardedAnalysis, side_analysis=GuardedAnalysis)

"""The paper's method, with guards for small strata and rare events. Its numbers never change."""

from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.guarded_v1.planning import RULES
from app.stats.methods.two_arm.capabilities import TWO_ARMS
from app.stats.methods.two_arm.method import TwoArmMethod

METHOD = TwoArmMethod(
    version=1,
    capabilities=TWO_ARMS,
    rules=RULES,
    analysis=GuardedAnalysis,
    side_analysis=GuardedAnalysis,
)

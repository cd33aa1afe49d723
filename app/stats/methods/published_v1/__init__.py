"""The method as the paper gives it. Its numbers never change."""

from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.published_v1.analysis import PublishedAnalysis
from app.stats.methods.published_v1.planning import RULES
from app.stats.methods.two_arm.method import TwoArmMethod

METHOD = TwoArmMethod(1, RULES, PublishedAnalysis, side_analysis=GuardedAnalysis)

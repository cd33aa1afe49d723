"""The method as the paper gives it. Its numbers never change."""

from dataclasses import replace

from app.stats.methods.guarded_v1.analysis import GuardedAnalysis
from app.stats.methods.published_v1.analysis import PublishedAnalysis
from app.stats.methods.published_v1.planning import RULES
from app.stats.methods.two_arm.capabilities import TWO_ARMS
from app.stats.methods.two_arm.method import TwoArmMethod

_CAPABILITIES = replace(
    TWO_ARMS,
    estimators=("pooled",),
    instead={
        "stage_adjusted": "It needs allocation.method 'guarded'. Change that, or use 'pooled'."
    },
)

METHOD = TwoArmMethod(
    version=1,
    capabilities=_CAPABILITIES,
    rules=RULES,
    analysis=PublishedAnalysis,
    side_analysis=GuardedAnalysis,
)

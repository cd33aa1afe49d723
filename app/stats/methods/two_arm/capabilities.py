"""The designs that the two-arm methods can run. Their defaults are the fields' own."""

from app.stats.design.capabilities import MethodCapabilities

TWO_ARMS = MethodCapabilities(
    outcome_types=("continuous", "binary"),
    ratios=False,
    readouts=False,
    objectives=("power", "failures", "neyman", "ethical", "equal"),
    look_aheads=("full", "one_step"),
    estimators=("pooled", "stage_adjusted"),
    several_arms=False,
    adjusts=False,
    non_inferiority=False,
    # When they were released, they took a stopping rule without `outcome.better`.
    stopping_needs_better=False,
    instead={},
)

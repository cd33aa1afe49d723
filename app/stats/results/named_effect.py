"""The effect that a design is planned for, where one of its fields names it."""

from app.stats.design.design import Design
from app.stats.results.schemas import EffectSource


def named_effect(design: Design) -> tuple[float, EffectSource] | None:
    """Give the effect that the design wants the power for, and where it names it, if it does."""
    keep_power = design.allocation.keep_power
    if keep_power:
        return design.benefit_sign * keep_power.effect, "keep_power"
    stopping = design.analysis.stopping
    if stopping and stopping.futility_effect:
        benefit = abs(design.measure.as_analysed(stopping.futility_effect))
        return design.benefit_sign * benefit, "futility_effect"
    return None

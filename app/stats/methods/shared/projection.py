"""The precision and power that a trial is heading for, from the variances that its method gives."""

from math import sqrt

from app.stats.design.design import Design
from app.stats.methods.shared.aims import named_effect, power_for
from app.stats.results.schemas import Projected


def projected(
    design: Design,
    variances: tuple[float, float],
    between: float,
    people: float,
    seen: float | None,
) -> Projected:
    """`variances` are within strata, under the plan and at equal shares. `seen` is the effect."""
    se, equal_se = (sqrt((variance + between) / people) for variance in variances)
    effect, source = named_effect(design) or (seen, None if seen is None else "estimate")
    return Projected(
        variance=variances[0],
        equal_allocation_variance=variances[1],
        se=se,
        equal_allocation_se=equal_se,
        effect=effect,
        effect_source=source,
        power=power_for(design, effect, se),
        equal_allocation_power=power_for(design, effect, equal_se),
    )

"""The precision and power that a trial is heading for, from the variances that its method gives."""

from math import sqrt

import numpy as np

from app.stats.design.design import Design
from app.stats.methods.shared.aims import power_for
from app.stats.results.named_effect import named_effect
from app.stats.results.schemas import EffectSource, Projected


def projected(
    design: Design,
    *,
    planned_variance: float,
    equal_variance: float,
    between_strata: float,
    people: float,
    estimate: float | None,
) -> Projected:
    """Project the final standard error and power, under the plan and at equal shares.

    The two variances are N times those within strata. The power is for the effect that the design
    names, or else for `estimate`, which is the effect seen so far.
    """
    se = sqrt((planned_variance + between_strata) / people)
    equal_se = sqrt((equal_variance + between_strata) / people)
    effect, source = _effect_for_power(design, estimate)
    return Projected(
        variance=planned_variance,
        equal_allocation_variance=equal_variance,
        se=se,
        equal_allocation_se=equal_se,
        effect=None if effect is None else design.measure.as_reported(np.array(effect)).item(),
        effect_source=source,
        power=power_for(design, effect, se),
        equal_allocation_power=power_for(design, effect, equal_se),
    )


def _effect_for_power(
    design: Design, estimate: float | None
) -> tuple[float | None, EffectSource | None]:
    named = named_effect(design)
    if named is not None:
        return named
    if estimate is not None:
        return estimate, "estimate"
    return None, None

"""Effects as the documents show them."""

import numpy as np

from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.methods.two_arm.analysis.stratified import Effect


def effect_estimates(design: Design, effect: Effect) -> list[EffectEstimate]:
    lower, upper = effect.interval(design.analysis.alpha)
    columns = {
        "estimate": (effect.estimate, effect.has_estimate),
        "se": (effect.se, effect.has_interval),
        "lower": (lower, effect.has_interval),
        "upper": (upper, effect.has_interval),
        "p_value": (effect.p_value(), effect.has_interval & (effect.se > 0)),
    }
    return [
        EffectEstimate(
            arm=design.arms[1],
            versus=design.arms[0],
            **{name: value[at] if known[at] else None for name, (value, known) in columns.items()},
        )
        for at in np.ndindex(effect.estimate.shape)
    ]


def guarded(design: Design) -> Design:
    """For the side analyses that the published method does not have."""
    allocation = design.allocation.model_copy(update={"method": "guarded"})
    return design.model_copy(update={"allocation": allocation})

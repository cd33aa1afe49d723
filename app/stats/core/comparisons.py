"""Each arm against the control, with the allowance for several arms and the margin."""

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Flags, Floats
from app.stats.core.dunnett import Dunnett
from app.stats.core.effect import Analysis, Effect, effect_estimates
from app.stats.core.schemas import EffectEstimate, NonInferiority, Simultaneous
from app.stats.core.student import t_from_z
from app.stats.design.design import Design


def compare_arms(design: Design, analysis: Analysis) -> list[EffectEstimate]:
    """Of a batch of one, with no allowance for looks."""
    joint = Dunnett(analysis.correlations()) if len(design.arms) > 2 else None
    critical = joint.critical(design.analysis.alpha) if joint else None
    estimates = []
    for arm in design.treatments:
        effect = analysis.overall(arm)
        [estimate] = effect_estimates(design, effect, arm)

        def p_value(z: Floats) -> float:
            return float((joint.p_value(z) if joint else 2 * ndtr(-np.abs(z))).item())

        if critical is not None:
            lower, upper = (x.item() for x in at_boundary(effect, critical))
            numbers = (lower, upper, p_value(effect.z())) if estimate.limits else (None,) * 3
            estimate.simultaneous = Simultaneous(
                **dict(zip(Simultaneous.model_fields, numbers, strict=True))
            )
        if design.analysis.margin:
            z = effect.z(worst_allowed(design))
            judge_non_inferiority(design, estimate, z.item(), p_value(z))
        estimates.append(estimate)
    return estimates


def at_boundary(effect: Effect, z: Floats) -> tuple[Floats, Floats]:
    """The interval that just holds 0 when the effect's z is this large."""
    return effect.within(t_from_z(z, effect.freedom))


def worst_allowed(design: Design) -> float:
    """The effect of an arm that is worse by just the margin."""
    return -design.benefit_sign * (design.analysis.margin or 0)


def is_non_inferior(design: Design, lower: Floats, upper: Floats) -> Flags:
    worst = worst_allowed(design)
    return lower > worst if design.benefit_sign > 0 else upper < worst


def judge_non_inferiority(
    design: Design, estimate: EffectEstimate, z: float, two_sided: float
) -> None:
    """`z` and its p-value are of the test that the effect is `worst_allowed`."""
    verdict, p_value = None, None
    if limits := estimate.decisive_limits:
        verdict = bool(is_non_inferior(design, *np.array(limits)))
        p_value = two_sided / 2 if design.benefit_sign * z > 0 else 1 - two_sided / 2
    estimate.non_inferiority = NonInferiority(
        margin=design.analysis.margin, non_inferior=verdict, p_value=p_value
    )

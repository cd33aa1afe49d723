"""Comparing each treatment with the control, allowing for several arms and for a margin."""

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Flags, Floats
from app.stats.core.dunnett import Dunnett
from app.stats.core.effect import Analysis, Effect, effect_estimates
from app.stats.core.schemas import EffectEstimate, NonInferiority, Simultaneous
from app.stats.core.student import t_from_z
from app.stats.design.design import Design


def compare_arms(design: Design, analysis: Analysis) -> list[EffectEstimate]:
    """Give each treatment's effect in a batch of one, with no allowance for interim looks."""
    dunnett = None
    critical_z = None
    if len(design.arms) > 2:
        dunnett = Dunnett(analysis.correlations())
        critical_z = dunnett.critical(design.analysis.alpha)
    estimates = []
    for arm in design.treatments:
        effect = analysis.overall(arm)
        [estimate] = effect_estimates(design, effect, arm)
        if critical_z is not None and estimate.limits:
            lower, upper = effect.measure.as_reported(np.array(at_boundary(effect, critical_z)))
            estimate.simultaneous = Simultaneous(
                lower=lower.item(), upper=upper.item(), p_value=_p_value(effect.z(), dunnett)
            )
        elif critical_z is not None:
            estimate.simultaneous = Simultaneous(lower=None, upper=None, p_value=None)
        if design.analysis.margin:
            z = effect.z(against=worst_allowed_effect(design))
            judge_non_inferiority(design, estimate, z=z.item(), two_sided=_p_value(z, dunnett))
        estimates.append(estimate)
    return estimates


def add_exact_test(design: Design, analysis: Analysis, estimate: EffectEstimate) -> None:
    """Give a final result that has no estimate the p-value of an exact test, if there is one."""
    z = analysis.exact_z(design.arm_number(estimate.arm))
    if estimate.estimate is not None or not z.item():
        return
    estimate.p_value = _p_value(z, dunnett=None)
    estimate.favours = "arm" if design.benefit_sign * z.item() > 0 else "control"
    if design.comparisons_allowed_for > 1:
        p_value = min(design.comparisons_allowed_for * estimate.p_value, 1)
        estimate.simultaneous = Simultaneous(lower=None, upper=None, p_value=p_value)


def _p_value(z: Floats, dunnett: Dunnett | None) -> float:
    """Give the two-sided p-value of one z, by Dunnett's test if there are several treatments."""
    p_value = dunnett.p_value(z) if dunnett else 2 * ndtr(-np.abs(z))
    return float(p_value.item())


def at_boundary(effect: Effect, z: Floats) -> tuple[Floats, Floats]:
    """Give the interval for this critical z: it just holds 0 when the effect's z is that large."""
    return effect.within(t_from_z(z, effect.freedom))


def worst_allowed_effect(design: Design) -> float:
    """Give the analysed effect of an arm that is worse by just the margin, or 0 with no margin."""
    return -design.benefit_sign * design.margin


def is_non_inferior(design: Design, lower: Floats, upper: Floats) -> Flags:
    """Say whether each interval rules out being worse than the control by the margin."""
    if design.benefit_sign > 0:
        return lower > worst_allowed_effect(design)
    return upper < worst_allowed_effect(design)


def judge_non_inferiority(
    design: Design, estimate: EffectEstimate, z: float, two_sided: float
) -> None:
    """Fill in the estimate's `non_inferiority`.

    `z` and its `two_sided` p-value are those of the test that the effect is `worst_allowed_effect`.
    """
    non_inferior = None
    one_sided = None
    if limits := estimate.decisive_limits:
        lower, upper = np.array([design.measure.as_analysed(limit) for limit in limits])
        non_inferior = bool(is_non_inferior(design, lower, upper))
        is_on_the_good_side = design.benefit_sign * z > 0
        one_sided = two_sided / 2 if is_on_the_good_side else 1 - two_sided / 2
    estimate.non_inferiority = NonInferiority(
        margin=design.analysis.margin, non_inferior=non_inferior, p_value=one_sided
    )

"""The `power` objective: the plan with the least variance, in closed form."""

import numpy as np

from app.stats.arrays import Floats, bounded, safe_divide, total
from app.stats.methods.two_arm.planning.precision import (
    PooledPrecision,
    Precision,
    StageAdjustedPrecision,
)

TIE = 1e-9
_STEADY_SLACK = 1.01


def best_plan(precision: Precision, floor: float, *, share_ties: bool) -> Floats:
    """The exact optimum. Tied stages share one probability, or the earliest is treated first."""
    if isinstance(precision, StageAdjustedPrecision):
        return _stage_by_stage(precision, floor)
    return _with_idle_stages_even(precision, _around_pivot(precision, floor, share_ties))


def steady_plan(precision: Precision, floor: float) -> Floats:
    """The plan nearest to one probability for all stages, with a variance within 1% of the best.

    The optimum swings between the bounds for gains that are often noise.
    """
    best = best_plan(precision, floor, share_ties=True)
    if isinstance(precision, StageAdjustedPrecision) or len(best) == 1:
        return best
    level = _balance(precision.spreads, precision.secured, total(precision.yields), floor)
    start, end = precision.outcomes(level[None]), precision.outcomes(best)
    target = _STEADY_SLACK * total(precision.spreads / end)
    # var0/(B + s dB) + var1/(A + s dA) = target is a quadratic in the step s.
    change, parts = (end - start) / start, precision.spreads / (start * target)
    excess = np.maximum(total(parts) - 1, 0)
    linear = change[0] * (1 - parts[1]) + change[1] * (1 - parts[0])
    root = np.sqrt(np.maximum(linear**2 + 4 * change[0] * change[1] * excess, 0))
    step = safe_divide(2 * excess, np.maximum(linear + root, 2 * excess))
    plan = bounded(level + step * (best - level), floor)
    return _with_idle_stages_even(precision, plan)


def neyman_share(variances: Floats, floor: float) -> Floats:
    return clipped_share(np.sqrt(variances[0]), np.sqrt(variances[1]), floor)


def clipped_share(control: Floats, treated: Floats, floor: float) -> Floats:
    """treated / (treated + control) within the bounds, and 1/2 where both are 0."""
    return bounded(0.5 + safe_divide(treated - control, 2 * (treated + control)), floor)


def _around_pivot(precision: PooledPrecision, floor: float, share_ties: bool) -> Floats:
    """Stages that favour treated outcomes more than a pivot stage get the most treatment, and
    those that favour them less get the least.

    Each stage is solved as if it were the pivot. By convexity the others then land on the bounds
    where they belong, so there is no need to search for it.
    """
    yields = precision.yields
    leaning = safe_divide(yields[:, 1], yields[:, 0] + yields[:, 1])
    plan = np.empty_like(leaning)
    for stage in range(len(plan)):
        lead = leaning - leaning[stage]
        ahead, behind = lead > TIE / 4, lead < -TIE / 4  # a/(a+b) moves a quarter as fast as a/b
        if not share_ties:
            ahead[:stage], behind[stage + 1 :] = ~behind[:stage], ~ahead[stage + 1 :]
        level = ~(ahead | behind)
        others = precision.secured.copy()
        others[0] += total(yields[:, 0] * (floor * ahead + (1 - floor) * behind))
        others[1] += total(yields[:, 1] * (floor * behind + (1 - floor) * ahead))
        plan[stage] = _balance(precision.spreads, others, total(yields * level[:, None]), floor)
    return plan


def _balance(spreads: Floats, others: Floats, yields: Floats, floor: float) -> Floats:
    """The e within the bounds that minimises var1/(A + a e) + var0/(B + b (1-e))."""
    pull = np.sqrt(spreads * yields)
    for_treatment = pull[1] * (others[0] + yields[0]) - pull[0] * others[1]
    scale = pull[0] * yields[1] + pull[1] * yields[0]
    # With no outcomes from one arm the scale is 0, and the other arm takes all that it may.
    inner = safe_divide(np.minimum(np.maximum(for_treatment, 0), scale), scale)
    return bounded(inner + (yields[0] == 0), floor)


def _with_idle_stages_even(precision: PooledPrecision, plan: Floats) -> Floats:
    return np.where(total(precision.yields, 1) == 0, 0.5, plan)


def _stage_by_stage(precision: StageAdjustedPrecision, floor: float) -> Floats:
    """e/(1-e) = (sd1/sqrt(rho1)) / (sd0/sqrt(rho0)); 1/2 if a stage cannot compare the arms."""
    control, treated = precision.yields[:, 0], precision.yields[:, 1]
    variances = np.stack([precision.spreads[0] * treated, precision.spreads[1] * control])
    return np.where(control * treated == 0, 0.5, neyman_share(variances, floor))

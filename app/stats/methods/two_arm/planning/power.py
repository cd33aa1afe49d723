"""The `power` objective: the plan with the least variance, in closed form."""

import numpy as np

from app.stats.arrays import Floats, bounded, safe_divide, total
from app.stats.methods.two_arm.planning.precision import (
    PooledPrecision,
    Precision,
    StageAdjustedPrecision,
)

# Stages whose chances of arriving differ by no more than this are worth the same.
TIE = 1e-9
# A steady plan's variance may be this many times the least.
_STEADY_SLACK = 1.01


def best_plan(precision: Precision, floor: float, *, share_ties: bool) -> Floats:
    """Give the optimum. Tied stages share one probability, or the earliest is treated first."""
    if isinstance(precision, StageAdjustedPrecision):
        return _best_stage_adjusted_plan(precision, floor)
    plan = _best_pooled_plan(precision, floor, share_ties=share_ties)
    return _with_idle_stages_even(precision, plan)


def steady_plan(precision: Precision, floor: float) -> Floats:
    """Give the plan nearest to one probability for all stages, within 1% of the least variance.

    The optimum swings between the bounds for gains that are often noise.
    """
    best = best_plan(precision, floor, share_ties=True)
    if isinstance(precision, StageAdjustedPrecision) or len(best) == 1:
        return best
    constant = _best_probability(
        precision.spreads, precision.secured, total(precision.yields), floor
    )
    step = _step_to_steady(precision, constant, best)
    plan = bounded(constant + step * (best - constant), floor)
    return _with_idle_stages_even(precision, plan)


def neyman_share(variances: Floats, floor: float) -> Floats:
    """Give the treatment's probability when the arms' shares are in proportion to their SDs."""
    return clipped_share(np.sqrt(variances[0]), np.sqrt(variances[1]), floor)


def clipped_share(control: Floats, treated: Floats, floor: float) -> Floats:
    """Give treated / (treated + control) within the bounds, and 1/2 where both are 0."""
    return bounded(0.5 + safe_divide(treated - control, 2 * (treated + control)), floor)


def _step_to_steady(precision: PooledPrecision, constant: Floats, best: Floats) -> Floats:
    """Give the share of the way from the constant plan to the best that is near enough.

    With A treated and B control outcomes, var0/(B + s dB) + var1/(A + s dA) = target is a
    quadratic in the step s.
    """
    outcomes_at_start = precision.outcomes(constant[None])
    outcomes_at_best = precision.outcomes(best)
    target = _STEADY_SLACK * total(precision.spreads / outcomes_at_best)
    change = (outcomes_at_best - outcomes_at_start) / outcomes_at_start
    parts_of_target = precision.spreads / (outcomes_at_start * target)
    excess = np.maximum(total(parts_of_target) - 1, 0)
    linear = change[0] * (1 - parts_of_target[1]) + change[1] * (1 - parts_of_target[0])
    root = np.sqrt(np.maximum(linear**2 + 4 * change[0] * change[1] * excess, 0))
    return safe_divide(2 * excess, np.maximum(linear + root, 2 * excess))


def _best_pooled_plan(precision: PooledPrecision, floor: float, *, share_ties: bool) -> Floats:
    """Give the optimum for the pooled estimator, which turns on one pivot stage.

    Stages that favour treated outcomes more than the pivot get the most treatment, and those that
    favour them less get the least. Each stage is solved as if it were the pivot. By convexity the
    others then land on the bounds where they belong, so there is no need to search for it.
    """
    yields = precision.yields
    treated_share_of_yield = safe_divide(yields[:, 1], yields[:, 0] + yields[:, 1])
    plan = np.empty_like(treated_share_of_yield)
    for pivot in range(len(plan)):
        lead = treated_share_of_yield - treated_share_of_yield[pivot]
        # a/(a+b) moves a quarter as fast as a/b.
        gets_most = lead > TIE / 4
        gets_least = lead < -TIE / 4
        if not share_ties:
            # Of the stages tied with the pivot, the earlier get the most and the later the least.
            gets_most[:pivot] = ~gets_least[:pivot]
            gets_least[pivot + 1 :] = ~gets_most[pivot + 1 :]
        with_pivot = ~(gets_most | gets_least)
        other_outcomes = precision.secured.copy()
        other_outcomes[0] += total(yields[:, 0] * (floor * gets_most + (1 - floor) * gets_least))
        other_outcomes[1] += total(yields[:, 1] * (floor * gets_least + (1 - floor) * gets_most))
        pivot_yields = total(yields * with_pivot[:, None])
        plan[pivot] = _best_probability(precision.spreads, other_outcomes, pivot_yields, floor)
    return plan


def _best_probability(
    spreads: Floats, other_outcomes: Floats, yields: Floats, floor: float
) -> Floats:
    """Give the e within the bounds that minimises var1/(A + a e) + var0/(B + b (1-e)).

    The arguments are by arm: `other_outcomes` holds B and A, and `yields` holds b and a.
    """
    pull = np.sqrt(spreads * yields)
    numerator = pull[1] * (other_outcomes[0] + yields[0]) - pull[0] * other_outcomes[1]
    denominator = pull[0] * yields[1] + pull[1] * yields[0]
    probability = safe_divide(np.minimum(np.maximum(numerator, 0), denominator), denominator)
    # With no outcomes from one arm the denominator is 0, and the other arm takes all that it may.
    control_yields_nothing = yields[0] == 0
    return bounded(probability + control_yields_nothing, floor)


def _with_idle_stages_even(precision: PooledPrecision, plan: Floats) -> Floats:
    """Allocate 1:1 in the stages from which no outcome will come in time."""
    return np.where(total(precision.yields, 1) == 0, 0.5, plan)


def _best_stage_adjusted_plan(precision: StageAdjustedPrecision, floor: float) -> Floats:
    """Give each stage its own optimum, or 1/2 if it cannot compare the arms.

    With rho the chance of arriving in time, e/(1-e) = (sd1/sqrt(rho1)) / (sd0/sqrt(rho0)).
    """
    control = precision.yields[:, 0]
    treated = precision.yields[:, 1]
    variances = np.stack([precision.spreads[0] * treated, precision.spreads[1] * control])
    return np.where(control * treated == 0, 0.5, neyman_share(variances, floor))

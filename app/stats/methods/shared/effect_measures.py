"""The formulas for risks, their ratio and differences between strata, for a batch of trials."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.student import z_from_t
from app.stats.core.tally import Tally

OUTCOMES_TO_COMPARE = 3

# A risk this small is only what rounding leaves of 0.
_NO_RISK = 1e-12


@dataclass(frozen=True)
class Heterogeneity:
    """A test of whether the effect differs between strata. Its arrays are (batch,)."""

    strata: Floats
    """How many took part. The p-value means something only with two or more."""
    statistic: Floats
    p_value: Floats


def included_shares(tally: Tally, included: Flags) -> Floats:
    """Give each stratum's share of the people in the strata that are included."""
    sizes = tally.stratum_sizes * included
    return safe_divide(sizes, total(sizes))


def risk_ratio_limits(
    tally: Tally, included: Flags, risks: Floats, se: Floats, quantile: Floats
) -> tuple[Floats, Floats]:
    """Give the lower limits of risk1/risk0 and of risk0/risk1.

    One over the second is the upper limit of the first. Each arm gets Wilson's interval, at the
    size that gives the difference its standard error `se`. The two are combined by recovering their
    variances (MOVER), which works with no events too.
    """
    shares = included_shares(tally, included)
    moments = tally.moments()
    padding = 1 / np.maximum(included.sum(axis=0), 1)
    rates = (moments.count * moments.mean + padding) / (moments.count + 2 * padding)
    arm_variances = total(shares**2 * rates * (1 - rates) / np.maximum(moments.count, 1), 1)
    arm_rates = total(shares * rates, 1)
    # The difference's variance is shared between the arms in proportion to their own.
    shared_out = safe_divide(arm_variances, total(arm_variances)) * se**2
    inverse_sizes = safe_divide(shared_out, arm_rates * (1 - arm_rates))
    low, high = wilson_limits(risks, quantile**2 * inverse_sizes)
    return ratio_limits(risks, low, high)


def ratio_limits(risks: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Combine two arms' own limits by MOVER, into the lower limits of their ratio each way."""
    numerator_terms = low * (2 * risks - low)
    # Each arm is divided by the other, so these are in the opposite order.
    denominator_terms = (high * (2 * risks - high))[::-1]
    product = risks[0] * risks[1]
    root = np.sqrt(np.maximum(product**2 - numerator_terms * denominator_terms, 0))
    limits = safe_divide(numerator_terms, product + root)
    return limits[1], limits[0]


def wilson_limits(risks: Floats, z2_over_n: Floats) -> tuple[Floats, Floats]:
    """Give Wilson's lower and upper limits, from the squared quantile over the outcomes' number."""
    root = np.sqrt(z2_over_n * (risks * (1 - risks) + z2_over_n / 4))
    upper_numerator = risks + z2_over_n / 2 + root
    return safe_divide(risks**2, upper_numerator), upper_numerator / (1 + z2_over_n)


def as_one_stratum(tally: Tally) -> Tally:
    """Merge the strata. Counts and means are right, but squares leave out the gaps between them."""

    def merged(values: Floats) -> Floats:
        summed: Floats = values.sum(axis=2, keepdims=True)
        return summed

    return Tally(
        enrolled=merged(tally.enrolled),
        observed=merged(tally.observed),
        sums=merged(tally.sums),
        squares=merged(tally.squares),
        arrivals=merged(tally.arrivals),
        origin=tally.origin,
    )


def as_risks(means: Floats) -> Floats:
    """Keep a binary outcome's estimated means between 0 and 1."""
    return np.minimum(means, 1) * (means > _NO_RISK)


def compare_strata(tally: Tally, effects: Effect) -> Heterogeneity:
    """Test one comparison's effects by stratum with Cochran's Q.

    Each stratum's t is turned into a z, so that small strata do not inflate it.
    """
    control_outcomes, treated_outcomes = total(tally.observed)
    has_enough = np.minimum(control_outcomes, treated_outcomes) >= OUTCOMES_TO_COMPARE
    takes_part = effects.has_interval & (effects.se > 0) & has_enough
    se = np.where(takes_part, effects.se, np.inf)
    # Taken relative to the most precise stratum, the weights cannot overflow.
    least_se = np.minimum(se.min(axis=0), np.finfo(np.float64).max)
    weights = (least_se / se) ** 2
    common_effect = safe_divide(total(weights * effects.estimate), total(weights))
    statistic = total(z_from_t((effects.estimate - common_effect) / se, effects.freedom) ** 2)
    strata = total(takes_part.astype(np.float64))
    p_value = chdtrc(np.maximum(strata - 1, 1), statistic)
    return Heterogeneity(strata, statistic, p_value)

"""More views of the final analysis: arm means, their ratio, and differences between strata."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.student import z_from_t
from app.stats.core.tally import Tally

OUTCOMES_TO_COMPARE = 3

_NO_RISK = 1e-12


@dataclass(frozen=True)
class Heterogeneity:
    """Arrays are (batch,). The p-value means something only with two strata or more."""

    strata: Floats
    statistic: Floats
    p_value: Floats


def included_shares(tally: Tally, included: Flags) -> Floats:
    sizes = tally.stratum_sizes * included
    return safe_divide(sizes, total(sizes))


def risk_ratio_limits(
    tally: Tally, included: Flags, risks: Floats, se: Floats, quantile: Floats
) -> tuple[Floats, Floats]:
    """The lower limits of risk1/risk0 and of risk0/risk1; one over the second is the upper limit.

    Each arm gets Wilson's interval, at the size that gives the difference its standard error `se`.
    The two are combined by recovering their variances (MOVER), which works with no events too.
    """
    shares, moments = included_shares(tally, included), tally.moments()
    padding = 1 / np.maximum(included.sum(axis=0), 1)
    rates = (moments.count * moments.mean + padding) / (moments.count + 2 * padding)
    parts = total(shares**2 * rates * (1 - rates) / np.maximum(moments.count, 1), 1)
    overall = total(shares * rates, 1)
    slack = quantile**2 * safe_divide(
        safe_divide(parts, total(parts)) * se**2, overall * (1 - overall)
    )
    return ratio_limits(risks, *wilson_limits(risks, slack))


def ratio_limits(risks: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Combine two arms' own limits by MOVER, into the lower limits of their ratio each way."""
    top = low * (2 * risks - low)
    bottom = (high * (2 * risks - high))[::-1]
    both = risks[0] * risks[1]
    limits = safe_divide(top, both + np.sqrt(np.maximum(both**2 - top * bottom, 0)))
    return limits[1], limits[0]


def wilson_limits(risks: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """`slack` is the squared quantile over the number of outcomes."""
    reach = risks + slack / 2 + np.sqrt(slack * (risks * (1 - risks) + slack / 4))
    return safe_divide(risks**2, reach), reach / (1 + slack)


def as_one_stratum(tally: Tally) -> Tally:
    """Its counts and means are right, but its squares leave out the gaps between the strata."""
    arrays = tally.enrolled, tally.observed, tally.sums, tally.squares, tally.arrivals
    enrolled, observed, sums, squares, arrivals = (x.sum(axis=2, keepdims=True) for x in arrays)
    return Tally(enrolled, observed, sums, squares, arrivals, tally.origin)


def as_risks(means: Floats) -> Floats:
    return np.minimum(means, 1) * (means > _NO_RISK)


def compare_strata(tally: Tally, strata: Effect) -> Heterogeneity:
    """Cochran's Q, with each stratum's t turned into a z so that small strata do not inflate it."""
    enough = np.minimum(*total(tally.observed)) >= OUTCOMES_TO_COMPARE
    used = strata.has_interval & (strata.se > 0) & enough
    se = np.where(used, strata.se, np.inf)
    weights = (np.minimum(se.min(axis=0), np.finfo(np.float64).max) / se) ** 2
    common = safe_divide(total(weights * strata.estimate), total(weights))
    statistic = total(z_from_t((strata.estimate - common) / se, strata.freedom) ** 2)
    count = total(used.astype(np.float64))
    return Heterogeneity(count, statistic, chdtrc(np.maximum(count - 1, 1), statistic))

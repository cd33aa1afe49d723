"""The guarded method's planning rules.

It plans from the real counts, and from variances that are drawn together unless they differ.
"""

import numpy as np

from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.tally import Moments, Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.rules import PlanningRules

# Kurtosis less 1. A normal outcome has 2, but with 2 the plan chases a skewed outcome's outliers.
_LOG_VARIANCE_NOISE = 4
_LEAST_SD_RATIO = 1e-100


def _assigned_as_counted(design: Design, tally: Tally, _past_probabilities: Floats) -> Floats:
    """Give the people who really went to each arm, over their stratum's share of the trial."""
    sizes = tally.stratum_sizes
    shares = safe_divide(sizes, total(sizes))
    return safe_divide(tally.enrolled[: len(design.stages)], shares)


def _variances(design: Design, moments: Moments) -> Floats:
    if design.outcome.kind.mean_is_risk:
        return _binary_variances(moments)
    return _continuous_variances(moments)


def _binary_variances(moments: Moments) -> Floats:
    """Start from p(1-p), with one success and one failure added to each arm."""
    rate = (moments.count * moments.mean + 1) / (moments.count + 2)
    variances = rate * (1 - rate)
    noise = (1 - 2 * rate) ** 2 / variances / np.maximum(moments.count - 1, 1)
    return _drawn_together(variances, total(noise))


def _continuous_variances(moments: Moments) -> Floats:
    """Start from the sample variance, with one pseudo-outcome at the stratum's pooled variance."""
    pooled = safe_divide(total(moments.squares), total(moments.freedom))
    variances = (moments.squares + pooled) / (moments.freedom + 1)
    noise = _LOG_VARIANCE_NOISE / np.maximum(moments.freedom, 1)
    return _drawn_together(variances, total(noise))


def _drawn_together(variances: Floats, noise: Floats) -> Floats:
    """Shrink L = log(var1/var0) by max(0, 1 - 2 noise/L^2), keeping the geometric mean.

    `noise` is the sampling variance of L.
    """
    sds = np.sqrt(variances)
    geometric_mean = sds[0] * sds[1]
    log_ratio = 2 * np.log(np.maximum(safe_divide(sds[1], sds[0]), _LEAST_SD_RATIO))
    share_kept = safe_divide(np.maximum(log_ratio**2 - 2 * noise, 0), log_ratio**2)
    sd_ratio = np.exp(log_ratio * share_kept / 2)
    return np.stack([geometric_mean / sd_ratio, geometric_mean * sd_ratio])


RULES = PlanningRules(
    outcomes_needed=3,
    variances=_variances,
    assigned=_assigned_as_counted,
    share_ties=True,
    steady=True,
)

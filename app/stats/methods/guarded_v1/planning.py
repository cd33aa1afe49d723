"""Plans from the real counts, and from variances that are drawn together unless they differ."""

import numpy as np

from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.tally import Moments, Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.rules import PlanningRules

# Kurtosis less 1. A normal outcome has 2, but with 2 the plan chases a skewed outcome's outliers.
_LOG_VARIANCE_NOISE = 4


def _as_counted(design: Design, tally: Tally, _used: Floats) -> Floats:
    sizes = tally.stratum_sizes
    return safe_divide(tally.enrolled[: len(design.stages)], safe_divide(sizes, total(sizes)))


def _variances(design: Design, moments: Moments) -> Floats:
    return _binary(moments) if design.outcome.kind.mean_is_risk else _continuous(moments)


def _binary(moments: Moments) -> Floats:
    """p(1-p), with one success and one failure added to each arm."""
    rate = (moments.count * moments.mean + 1) / (moments.count + 2)
    variances = rate * (1 - rate)
    noise = (1 - 2 * rate) ** 2 / variances / np.maximum(moments.count - 1, 1)
    return _shrunk(variances, total(noise))


def _continuous(moments: Moments) -> Floats:
    """The sample variance, with one pseudo-outcome at the stratum's pooled variance."""
    pooled = safe_divide(total(moments.squares), total(moments.freedom))
    variances = (moments.squares + pooled) / (moments.freedom + 1)
    return _shrunk(variances, total(_LOG_VARIANCE_NOISE / np.maximum(moments.freedom, 1)))


def _shrunk(variances: Floats, noise: Floats) -> Floats:
    """Shrink L = log(var1/var0) by max(0, 1 - 2 noise/L^2), keeping the geometric mean."""
    sds = np.sqrt(variances)
    level = sds[0] * sds[1]
    log_ratio = 2 * np.log(np.maximum(safe_divide(sds[1], sds[0]), 1e-100))
    kept = safe_divide(np.maximum(log_ratio**2 - 2 * noise, 0), log_ratio**2)
    sd_ratio = np.exp(log_ratio * kept / 2)
    return np.stack([level / sd_ratio, level * sd_ratio])


RULES = PlanningRules(
    outcomes_needed=3, variances=_variances, assigned=_as_counted, share_ties=True, steady=True
)

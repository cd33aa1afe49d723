"""The outcome variances that a plan is made from, and whether they can be relied on."""

from dataclasses import dataclass

import numpy as np

from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.tally import Moments
from app.stats.design.design import Design

# The most that a binary outcome's variance can be.
CAUTIOUS_VARIANCE = 0.25
# Kurtosis less 1. A normal outcome has 2, but with 2 the plan chases a skewed outcome's outliers.
_LOG_VARIANCE_NOISE = 4


@dataclass(frozen=True)
class PlanningVariances:
    variances: Floats
    """(arm, stratum, batch); CAUTIOUS_VARIANCE in a stratum that is held."""
    thin: Flags
    """(stratum, batch): an arm has too few known outcomes."""
    flat: Flags
    """(stratum, batch): there are enough outcomes, but they do not vary in either arm."""

    @property
    def held(self) -> Flags:
        """The strata that stay at 1/2."""
        return self.thin | self.flat


def outcomes_needed(design: Design) -> int:
    """How many known outcomes each arm of a stratum needs before it adapts."""
    return 3 if design.guarded else 2


def estimate_variances(design: Design, moments: Moments) -> PlanningVariances:
    thin = np.minimum(*moments.count) < outcomes_needed(design)
    if not design.guarded:
        variances = ratio(moments.squares, moments.count)
    elif design.binary:
        variances = _guarded_binary(moments)
    else:
        variances = _guarded_continuous(moments)
    flat = ~thin & (total(variances) == 0)
    return PlanningVariances(np.where(thin | flat, CAUTIOUS_VARIANCE, variances), thin, flat)


def _guarded_binary(moments: Moments) -> Floats:
    """p(1-p), with one success and one failure added to each arm."""
    rate = (moments.count * moments.mean + 1) / (moments.count + 2)
    variances = rate * (1 - rate)
    noise = (1 - 2 * rate) ** 2 / variances / np.maximum(moments.count - 1, 1)
    return _shrunk(variances, total(noise))


def _guarded_continuous(moments: Moments) -> Floats:
    """The sample variance, with one pseudo-outcome at the stratum's pooled variance."""
    pooled = ratio(total(moments.squares), total(moments.freedom))
    variances = (moments.squares + pooled) / (moments.freedom + 1)
    return _shrunk(variances, total(_LOG_VARIANCE_NOISE / np.maximum(moments.freedom, 1)))


def _shrunk(variances: Floats, noise: Floats) -> Floats:
    """Shrink L = log(var1/var0) by max(0, 1 - 2 noise/L^2), keeping the geometric mean."""
    sds = np.sqrt(variances)
    level = sds[0] * sds[1]
    log_ratio = 2 * np.log(np.maximum(ratio(sds[1], sds[0]), 1e-100))
    kept = ratio(np.maximum(log_ratio**2 - 2 * noise, 0), log_ratio**2)
    sd_ratio = np.exp(log_ratio * kept / 2)
    return np.stack([level / sd_ratio, level * sd_ratio])

"""The working variances, which weight the fit and steer the plan.

Each is its stratum's level, times its arm's ratio over all strata, times its own ratio. A ratio is
shrunk to 1 unless it stands out from its noise. Arrays are (arm, stratum, batch).
"""

import numpy as np

from app.stats.arrays import Floats, safe_divide, total

# Kurtosis less 1. A normal outcome has 2, but with 2 the plan chases a skewed outcome's outliers.
_LOG_VARIANCE_NOISE = 4
_STRATUM_PRIOR, _BINARY_STRATUM_PRIOR = 4, 10
_LEAST_FREEDOM = 0.5
# Weights further apart than this would gain nothing, and would cost the fit its digits.
_LEAST_RELATIVE = 1e-5
_CELLS = (0, 1)


def continuous_variances(squares: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Relative to the overall variance, and that: 0 if the outcomes do not vary."""
    overall = safe_divide(
        total(squares, _CELLS) * (total(freedom, _CELLS) > 0), total(freedom, _CELLS)
    )
    squares = np.where(overall > 0, safe_divide(squares * (overall > 0), overall), freedom)
    level = (total(squares) + _STRATUM_PRIOR) / (total(freedom) + _STRATUM_PRIOR)
    arm_freedom = total(freedom, 1)[:, None]
    of_arm = (total(squares / level, 1)[:, None] + 1) / (arm_freedom + 1)
    base = level * np.exp(_shrunk(np.log(of_arm), _LOG_VARIANCE_NOISE, arm_freedom))
    own, fewest = np.log((squares / base + 1) / (freedom + 1)), np.minimum.reduce(freedom)
    common = total(own) / len(own) * fewest / (fewest + _STRATUM_PRIOR)
    relative = base * np.exp(_shrunk(own, _LOG_VARIANCE_NOISE, freedom) + common)
    return np.maximum(relative, _LEAST_RELATIVE), overall


def binary_variances(successes: Floats, count: Floats, freedom: Floats) -> Floats:
    def rate(successes: Floats, count: Floats) -> Floats:
        return (successes + 1) / (count + 2)

    def variance(rate: Floats) -> Floats:
        return rate * (1 - rate)

    overall, prior = rate(total(successes, _CELLS), total(count, _CELLS)), _BINARY_STRATUM_PRIOR
    level = variance((total(successes) + prior * overall) / (total(count) + prior))
    noise = (1 - 2 * overall) ** 2 / variance(overall) + 1
    of_arm = variance(rate(total(successes, 1), total(count, 1)))[:, None]
    base = level * np.exp(_shrunk(np.log(of_arm), noise, total(freedom, 1)[:, None]))
    own = np.log(variance(rate(successes, count)) / base)
    variances: Floats = base * np.exp(_shrunk(own, noise, freedom))
    return np.maximum(variances, _LEAST_RELATIVE * variance(overall))


def _shrunk(logs: Floats, noise: Floats | float, freedom: Floats) -> Floats:
    """The arms' gaps from their mean, shrunk by twice what noise alone would give."""
    arms = len(logs)
    gaps = logs - total(logs) / arms
    expected = total(noise / np.maximum(freedom, _LEAST_FREEDOM)) * (arms - 1) / arms
    seen = total(gaps * gaps)
    return gaps * safe_divide(np.maximum(seen - 2 * expected, 0), seen)

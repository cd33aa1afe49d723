"""The working variances, which weight the fit and steer the plan.

Each is its stratum's level, times its arm's ratio over all strata, times its own ratio. A ratio is
shrunk to 1 unless it stands out from its noise. Arrays are (arm, stratum, batch).
"""

import numpy as np

from app.stats.arrays import Floats, safe_divide, total

# Kurtosis less 1. A normal outcome has 2, but with 2 the plan chases a skewed outcome's outliers.
_LOG_VARIANCE_NOISE = 4
# The whole trial's estimate counts for this many outcomes in a stratum's level.
_STRATUM_PRIOR = 4
_BINARY_STRATUM_PRIOR = 10
_LEAST_FREEDOM = 0.5
# Weights further apart than this would gain nothing, and would cost the fit its digits.
_LEAST_RELATIVE = 1e-5
# These are the axes of the arm and the stratum.
_CELLS = (0, 1)


def continuous_variances(squares: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Give the cells' variances relative to the overall variance, and the overall variance.

    `squares` are the residuals'. The overall variance is 0 if the outcomes do not vary.
    """
    overall_freedom = total(freedom, _CELLS)
    overall = safe_divide(total(squares, _CELLS) * (overall_freedom > 0), overall_freedom)
    varies = overall > 0
    # From here the squares are relative. If nothing varies, every cell is taken to be alike.
    squares = np.where(varies, safe_divide(squares * varies, overall), freedom)
    stratum_level = (total(squares) + _STRATUM_PRIOR) / (total(freedom) + _STRATUM_PRIOR)

    arm_freedom = total(freedom, 1)[:, None]
    arm_ratio = (total(squares / stratum_level, 1)[:, None] + 1) / (arm_freedom + 1)
    arm_gaps = shrunk_gaps(np.log(arm_ratio), _LOG_VARIANCE_NOISE, arm_freedom)
    expected = stratum_level * np.exp(arm_gaps)

    cell_logs = np.log((squares / expected + 1) / (freedom + 1))
    cell_gaps = shrunk_gaps(cell_logs, _LOG_VARIANCE_NOISE, freedom)
    # What a stratum's cells have in common is kept as far as its smallest cell bears it out.
    least_freedom = np.minimum.reduce(freedom)
    common = total(cell_logs) / len(cell_logs) * least_freedom / (least_freedom + _STRATUM_PRIOR)
    relative = expected * np.exp(cell_gaps + common)
    return np.maximum(relative, _LEAST_RELATIVE), overall


def binary_variances(successes: Floats, count: Floats, freedom: Floats) -> Floats:
    """Give the cells' variances, from their rates of success."""
    prior = _BINARY_STRATUM_PRIOR
    overall_rate = _padded_rate(total(successes, _CELLS), total(count, _CELLS))
    stratum_level = _variance_at((total(successes) + prior * overall_rate) / (total(count) + prior))
    noise = (1 - 2 * overall_rate) ** 2 / _variance_at(overall_rate) + 1

    arm_variance = _variance_at(_padded_rate(total(successes, 1), total(count, 1)))[:, None]
    arm_gaps = shrunk_gaps(np.log(arm_variance), noise, total(freedom, 1)[:, None])
    expected = stratum_level * np.exp(arm_gaps)

    cell_logs = np.log(_variance_at(_padded_rate(successes, count)) / expected)
    variances: Floats = expected * np.exp(shrunk_gaps(cell_logs, noise, freedom))
    return np.maximum(variances, _LEAST_RELATIVE * _variance_at(overall_rate))


def _padded_rate(successes: Floats, count: Floats) -> Floats:
    """Give the rate with one success and one failure added."""
    return (successes + 1) / (count + 2)


def _variance_at(rate: Floats) -> Floats:
    return rate * (1 - rate)


def shrunk_gaps(logs: Floats, noise: Floats | float, freedom: Floats) -> Floats:
    """Give the arms' gaps from their mean, shrunk by twice what noise alone would give.

    The sampling variance of each of the `logs` is `noise` over its degrees of freedom.
    """
    arms = len(logs)
    gaps = logs - total(logs) / arms
    spread_by_chance = total(noise / np.maximum(freedom, _LEAST_FREEDOM)) * (arms - 1) / arms
    spread = total(gaps * gaps)
    return gaps * safe_divide(np.maximum(spread - 2 * spread_by_chance, 0), spread)

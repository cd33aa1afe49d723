"""Finding where a function of one number is 0."""

from collections.abc import Callable


def root_between(
    function: Callable[[float], float], low: float, high: float, tolerance: float = 2e-12
) -> float:
    """Find the root by Brent's method. The function must have opposite signs at the two ends."""
    # SciPy's solvers take 30 MB, and most servers never come here.
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=tolerance))

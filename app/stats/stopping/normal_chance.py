"""The normal distribution function, for the long arrays that a stopping rule integrates over.

SciPy's takes one number at a time, and half of a simulation with looks went on it. This one takes
a third as long. The tail beyond x is exp(-x^2/2) / (x + c) times a function that is smooth in
(x - c) / (x + c), which runs from -1 to 1. A polynomial is fitted to SciPy's own values of that.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtr

from app.stats.arrays import Floats

_CENTRE = 5.0
# This keeps the relative error under 1e-11 throughout the lower tail.
_DEGREE = 16
# For fewer numbers than this, the polynomial's many steps cost more than they save.
_FEWEST_FOR_THE_POLYNOMIAL = 2_500


def _smooth_part(position: Floats) -> Floats:
    x = _CENTRE * (1 + position) / (1 - position)
    values: Floats = (x + _CENTRE) * erfcx(x / np.sqrt(2)) / 2
    return values


_FITTED = Chebyshev.interpolate(_smooth_part, _DEGREE).convert(kind=Polynomial)
_COEFFICIENTS = _FITTED.coef[::-1].tolist()


def normal_chance(z: Floats) -> Floats:
    """Give the chance that a standard normal number is below each of these finite ones."""
    if z.size < _FEWEST_FOR_THE_POLYNOMIAL:
        by_scipy: Floats = ndtr(z)
        return by_scipy
    # The steps write over their arrays, since new ones would take longer than the arithmetic.
    inverse = np.abs(z)
    inverse += _CENTRE
    np.reciprocal(inverse, out=inverse)
    position = inverse * (-2 * _CENTRE)
    position += 1

    tail = np.full_like(position, _COEFFICIENTS[0])
    for coefficient in _COEFFICIENTS[1:]:
        tail *= position
        tail += coefficient
    tail *= inverse
    exponent = np.multiply(z, z, out=position)
    exponent *= -0.5
    tail *= np.exp(exponent, out=exponent)

    # This is the tail itself below 0, and 1 less the tail above.
    np.subtract(z > 0, tail, out=tail)
    chances: Floats = np.abs(tail, out=tail)
    return chances

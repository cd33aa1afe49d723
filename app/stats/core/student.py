"""Converting between Student's t and the normal z that has the same tail chance.

Stopping boundaries are for normal statistics. Converting keeps each look's own error rate in small
samples.

Far out, the tail chance would underflow, so its logarithm is used instead. With f degrees of
freedom and u = log(1 + t^2/f), that is, to within 1/z^2,

    -f u/2 - log(f B(f/2, 1/2)) - log(1 - exp(-u))/2.
"""

import numpy as np
from scipy.special import betaln, log_ndtr, ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from app.stats.arrays import Floats

# Past these, the logarithm takes over.
_FAR_Z = 30.0
_FAR_U = 50.0
# With this many degrees of freedom, t is as good as normal.
_MOST_FREEDOM = 1e12
_LARGEST_T = 1e140
_REFINEMENTS = 4


def z_from_t(t: Floats, freedom: Floats) -> Floats:
    size, freedom = _broadcast_with_finite_freedom(np.minimum(np.abs(t), _LARGEST_T), freedom)
    z: Floats = -ndtri(stdtr(freedom, -size))

    is_far = z > _FAR_Z
    far_freedom = freedom[is_far]
    u = np.log1p(size[is_far] ** 2 / far_freedom)
    log_tail = _rest_of_log_tail(u, far_freedom) - far_freedom * u / 2
    z[is_far] = -ndtri_exp(log_tail)
    return np.copysign(z, t)


def t_from_z(z: Floats, freedom: Floats) -> Floats:
    size, freedom = _broadcast_with_finite_freedom(np.abs(z), freedom)
    is_far = (size > _FAR_Z) | (size**2 > _FAR_U * freedom)
    # The far ones count as 0 here, and are filled in below.
    t: Floats = -stdtrit(freedom, ndtr(-size * ~is_far))

    # The formula for the log of the tail is solved for u by fixed-point iteration.
    far_freedom = freedom[is_far]
    log_tail = log_ndtr(-size[is_far])
    u = size[is_far] ** 2 / far_freedom
    for _ in range(_REFINEMENTS):
        u = 2 * (_rest_of_log_tail(u, far_freedom) - log_tail) / far_freedom
    u = np.minimum(u, 2 * np.log(_LARGEST_T))
    t[is_far] = np.sqrt(far_freedom * np.expm1(u))
    return np.copysign(t, z)


def _broadcast_with_finite_freedom(size: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    size, freedom = np.broadcast_arrays(size, np.minimum(freedom, _MOST_FREEDOM))
    return size, freedom


def _rest_of_log_tail(u: Floats, freedom: Floats) -> Floats:
    """Give the log of the tail chance without its leading term, -f u/2."""
    rest: Floats = -np.log(freedom) - betaln(freedom / 2, 0.5) - np.log(-np.expm1(-u)) / 2
    return rest

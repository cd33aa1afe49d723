"""Student's t and the normal, matched by their tail chances.

Boundaries are for normal statistics. Matching keeps each look's own error rate in small samples.

Far out, where the chance would underflow, its log is K - f u/2 - log(1 - exp(-u))/2 to within
1/z^2, with f degrees of freedom, u = log(1 + t^2/f) and K = -log(f B(f/2, 1/2)).
"""

import numpy as np
from scipy.special import betaln, log_ndtr, ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from app.stats.arrays import Floats

_FAR_Z = 30.0
_FAR_U = 50.0
_AS_GOOD_AS_NORMAL = 1e12
_LARGEST_T = 1e140
_REFINEMENTS = 4


def z_from_t(t: Floats, freedom: Floats) -> Floats:
    size, freedom = _alike(np.minimum(np.abs(t), _LARGEST_T), freedom)
    z: Floats = -ndtri(stdtr(freedom, -size))
    far = z > _FAR_Z
    f = freedom[far]
    u = np.log1p(size[far] ** 2 / f)
    z[far] = -ndtri_exp(_rest_of_log_tail(u, f) - f * u / 2)
    return np.copysign(z, t)


def t_from_z(z: Floats, freedom: Floats) -> Floats:
    size, freedom = _alike(np.abs(z), freedom)
    far = (size > _FAR_Z) | (size**2 > _FAR_U * freedom)
    t: Floats = -stdtrit(freedom, ndtr(-size * ~far))
    f, log_tail = freedom[far], log_ndtr(-size[far])
    u = size[far] ** 2 / f
    for _ in range(_REFINEMENTS):
        u = 2 * (_rest_of_log_tail(u, f) - log_tail) / f
    t[far] = np.sqrt(f * np.expm1(np.minimum(u, 2 * np.log(_LARGEST_T))))
    return np.copysign(t, z)


def _alike(size: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    size, freedom = np.broadcast_arrays(size, np.minimum(freedom, _AS_GOOD_AS_NORMAL))
    return size, freedom


def _rest_of_log_tail(u: Floats, freedom: Floats) -> Floats:
    rest: Floats = -np.log(freedom) - betaln(freedom / 2, 0.5) - np.log(-np.expm1(-u)) / 2
    return rest

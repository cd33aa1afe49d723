"""Linear algebra for small matrices by the thousand, or for a few large ones.

A matrix's own two axes come first, and the batch axes after them.
"""

import numpy as np

from app.stats.arrays import Flags, Floats, total

# From this many multiplications a matrix, BLAS is quicker than running along the batch.
_LARGE = 1_500
# Past this many terms, BLAS is quicker even though it multiplies all the zeros of a triangle.
_MOST_TERMS_ROW_BY_ROW = 32
# A term is mixed up with a dropped one if it has a coefficient this large in explaining it.
_PART_OF_A_TIE = 1e-6


def matrix_product(left: Floats, right: Floats) -> Floats:
    """Multiply (i, k, ...) matrices by (k, j, ...) ones."""
    product: Floats
    if left.shape[0] * left.shape[1] * right.shape[1] < _LARGE:
        product = np.einsum("ik...,kj...->ij...", left, right)
    else:
        product = _matrix_first(_matrix_last(left) @ _matrix_last(right))
    return product


def product_over_strata(left: Floats, right: Floats) -> Floats:
    """Sum left' right over the strata, from (k, i or j, stratum, batch) to (i, j, batch)."""
    inner, rows, strata, batch = left.shape
    if inner * strata * rows * right.shape[1] < _LARGE:
        summed: Floats = np.einsum("kixb,kjxb->ijb", left, right)
        return summed

    def strata_stacked(matrices: Floats) -> Floats:
        return matrices.transpose(3, 2, 0, 1).reshape(batch, inner * strata, matrices.shape[1])

    return _matrix_first(strata_stacked(left).swapaxes(1, 2) @ strata_stacked(right))


def diagonal(matrices: Floats) -> Floats:
    """Give the diagonals as (i, ...), in a view that can be written to."""
    view: Floats = np.einsum("ii...->i...", matrices)
    return view


class Inverse:
    """The inverses of symmetric matrices that may be singular.

    They are found by building up the inverses of the Cholesky factors, a term at a time. A term
    that adds nothing to those before it is set to 0, as a regression program would.
    """

    matrices: Floats
    kept: Flags
    """By term, whether it adds something to those before it."""
    determined: Flags
    """By term, whether it is kept and no dropped term could stand in for part of it."""

    def __init__(self, matrices: Floats, least_pivot: Floats | float = 0.0) -> None:
        """Keep a term if more than its `least_pivot` is left of its diagonal."""
        inverse_factor = np.zeros(matrices.shape)
        least_pivots = np.broadcast_to(least_pivot, matrices.shape[1:])
        self.kept = np.empty(matrices.shape[1:], np.bool_)
        self.determined = np.ones_like(self.kept)
        for term, row in enumerate(matrices):
            of_earlier_terms = inverse_factor[:term, :term]
            factor_row = np.einsum("ik...,k...->i...", of_earlier_terms, row[:term])
            pivot = row[term] - total(factor_row * factor_row)
            is_kept = pivot > least_pivots[term]
            self.kept[term] = is_kept
            # These are the coefficients of the term's regression on the earlier terms.
            coefficients = np.einsum("ki...,k...->i...", of_earlier_terms, factor_row)
            if not is_kept.all():
                self.determined[:term] &= is_kept | (np.abs(coefficients) < _PART_OF_A_TIE)
                pivot = np.where(is_kept, pivot, np.inf)
            scale = 1 / np.sqrt(pivot)
            inverse_factor[term, term] = scale
            inverse_factor[term, :term] = coefficients * -scale
        self.determined &= self.kept
        self.matrices = _triangle_squared(inverse_factor)


def _triangle_squared(lower: Floats) -> Floats:
    """Give L'L for a lower triangle L, without multiplying its zeros or anything twice."""
    if len(lower) > _MOST_TERMS_ROW_BY_ROW:
        return matrix_product(lower.swapaxes(0, 1), lower)
    product = np.empty_like(lower)
    for term in range(len(lower)):
        row = product[term, : term + 1]
        np.einsum("k...,kj...->j...", lower[term:, term], lower[term:, : term + 1], out=row)
        product[:term, term] = row[:term]
    return product


def _matrix_last(matrices: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(matrices, (0, 1), (-2, -1)))


def _matrix_first(matrices: Floats) -> Floats:
    """Put the batch last in memory too, or all that is done with them later would be slow."""
    return np.ascontiguousarray(np.moveaxis(matrices, (-2, -1), (0, 1)))

"""Small matrices by the thousand, or a few large ones. The batch axes come after the matrix's."""

import numpy as np

from app.stats.arrays import Flags, Floats, total

# From this many multiplications a matrix, BLAS is quicker than running along the batch.
_LARGE = 1_500
_PART_OF_A_TIE = 1e-6


def times(left: Floats, right: Floats) -> Floats:
    """(i, k, ...) by (k, j, ...)."""
    product: Floats
    if left.shape[0] * left.shape[1] * right.shape[1] < _LARGE:
        product = np.einsum("ik...,kj...->ij...", left, right)
    else:
        product = np.moveaxis(_matrix_last(left) @ _matrix_last(right), (-2, -1), (0, 1))
    return product


def over_strata(left: Floats, right: Floats) -> Floats:
    """(i, j, batch): the sum of left' right over the strata, from (k, i or j, stratum, batch)."""
    inner, rows, strata, batch = left.shape
    if inner * strata * rows * right.shape[1] < 2 * _LARGE:
        summed: Floats = np.einsum("kixb,kjxb->ijb", left, right)
        return summed
    left, right = (
        x.transpose(3, 2, 0, 1).reshape(batch, inner * strata, x.shape[1]) for x in (left, right)
    )
    return np.moveaxis(left.swapaxes(1, 2) @ right, 0, -1)


def diagonal(matrices: Floats) -> Floats:
    """(i, ...), as a view that can be written to."""
    view: Floats = np.einsum("ii...->i...", matrices)
    return view


class Inverse:
    """Of symmetric matrices that may be singular, by building up their Cholesky factors' inverses.

    A term that adds nothing to those before it is set to 0, as a regression program would.
    """

    def __init__(self, matrices: Floats, least: Floats | float = 0.0) -> None:
        """A term is kept if more than its `least` is left of its diagonal."""
        root = np.zeros(matrices.shape)
        limits = np.broadcast_to(least, matrices.shape[1:])
        self.kept: Flags = np.empty(matrices.shape[1:], np.bool_)
        self.determined: Flags = np.ones_like(self.kept)
        """The term is kept, and no dropped term could stand in for part of it."""
        for term, row in enumerate(matrices):
            before = root[:term, :term]
            shared = np.einsum("ik...,k...->i...", before, row[:term])
            left = row[term] - total(shared * shared)
            self.kept[term] = kept = left > limits[term]
            stand_in = np.einsum("ki...,k...->i...", before, shared)
            if not kept.all():
                self.determined[:term] &= kept | (np.abs(stand_in) < _PART_OF_A_TIE)
                left = np.where(kept, left, np.inf)
            root[term, term] = scale = 1 / np.sqrt(left)
            root[term, :term] = stand_in * -scale
        self.determined &= self.kept
        self.matrices = times(root.swapaxes(0, 1), root)


def _matrix_last(matrices: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(matrices, (0, 1), (-2, -1)))

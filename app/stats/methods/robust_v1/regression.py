"""The penalised least-squares fit of

    outcome ~ stratum + arm + stage + baseline + stratum x arm + stratum x stage.

Each stratum has its own level for each arm and each stage. These are its local terms, and the
penalties draw them toward the shared arm and stage effects. So a stratum's terms meet no other
stratum's, and are eliminated one block at a time. What is left are the shared terms: the stages
after the first, the baseline terms, and the treatments. The treatments come last, so that one which
the data cannot tell from the rest shows.

In the subscripts of `einsum`, l and k are local terms, s and t shared terms, x is the stratum and b
the batch.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.methods.robust_v1.matrices import (
    Inverse,
    diagonal,
    matrix_product,
    product_over_strata,
)
from app.stats.methods.robust_v1.outcomes import Coefficients, KnownOutcomes, Products

# The penalties on stratum x arm and on stratum x stage, in pseudo-people a term.
_EFFECT_PENALTY = 0.5
_TREND_PENALTY = 30.0
# A shared term is dropped if the others leave no more than this share of it unexplained.
_COLLINEAR = 1e-9


class _NormalMatrix(NamedTuple):
    """The matrix of the normal equations with its penalties, in blocks."""

    local: Floats
    """It is (local term, local term, stratum, batch)."""
    links: Floats
    """It is (local term, shared term, stratum, batch)."""
    shared: Floats
    """It is (shared term, shared term, batch)."""


class Regression:
    def __init__(self, outcomes: KnownOutcomes, weights: Floats, kept: Flags | None = None) -> None:
        """Factor the normal equations. `weights` is (arm, stratum, batch).

        `kept` gives the shared terms that a fit with other weights kept, so as to keep the same.
        """
        self._outcomes = outcomes
        self.weights = weights
        # These three say where each kind stands among the shared terms.
        self._stages = slice(0, outcomes.stages - 1)
        self._slopes = slice(self._stages.stop, self._stages.stop + outcomes.baseline_terms)
        self._treatments = slice(self._slopes.stop, self._slopes.stop + outcomes.arms - 1)
        self._effect_penalty = _effect_penalty(weights)
        self._trend_penalty = _TREND_PENALTY * outcomes.arms / total(1 / weights)

        local, links, shared = self._normal_matrix()
        self._local_inverse = Inverse(local).matrices
        # This is how each stratum's local terms give way to the shared, in the shape of `links`.
        self._give_way = matrix_product(self._local_inverse, links)
        least_pivot = _COLLINEAR * diagonal(shared) if kept is None else np.where(kept, 0, np.inf)
        schur_complement = shared - product_over_strata(links, self._give_way)
        self._shared_inverse = Inverse(schur_complement, least_pivot)

    def _normal_matrix(self) -> _NormalMatrix:
        outcomes = self._outcomes
        weights = self.weights
        arms = outcomes.arms
        shared_terms = self._treatments.stop
        products = outcomes.products(weights)
        local = products.local
        links = np.zeros((len(local), shared_terms, *weights.shape[1:]))
        shared = np.zeros((shared_terms, shared_terms, weights.shape[-1]))

        # Each stratum's arms are drawn toward the shared effects of the treatments.
        local[:arms, :arms] += self._effect_penalty
        links[:arms, self._treatments] = -self._effect_penalty[:, 1:]
        shared[self._treatments, self._treatments] = total(self._effect_penalty[1:, 1:], 2)

        # Its stages are drawn toward the shared stages, of which the first is 0.
        diagonal(local)[arms:] += self._trend_penalty
        diagonal(links[arms + 1 :, self._stages])[:] = -self._trend_penalty
        diagonal(shared)[self._stages] = total(self._trend_penalty)

        # The baseline terms have no penalty.
        links[:, self._slopes] = products.mixed
        shared[self._slopes, self._slopes] = products.baseline

        # Nothing sets the level of a stratum with no outcome, and nothing depends on it.
        has_no_outcome = total(outcomes.count) == 0
        local[0, 0] += _EFFECT_PENALTY * weights[0] * has_no_outcome
        return _NormalMatrix(local, links, shared)

    @property
    def kept(self) -> Flags:
        """Say which shared terms are in the fit, as (shared term, batch)."""
        return self._shared_inverse.kept

    @property
    def estimable(self) -> Flags:
        """Say which effects the data can tell from the other terms, as (comparison, batch)."""
        return self._shared_inverse.determined[self._treatments]

    @cached_property
    def coefficients(self) -> Coefficients:
        return self._solve(self._outcomes.products_with_outcome(self.weights))

    @cached_property
    def effects(self) -> Floats:
        """Give each treatment's level less the control's, as (comparison, stratum, batch)."""
        local = self.coefficients.local
        effects: Floats = local[1 : self._outcomes.arms] - local[0]
        return effects

    def leverage(self) -> Floats:
        """Sum the hat matrix's diagonal over each cell's people, as (arm, stratum, batch)."""
        through_shared = matrix_product(self._cross_inverse, self._give_way.swapaxes(0, 1))
        inverse = Products(
            local=self._local_inverse + through_shared,
            mixed=-self._cross_inverse[:, self._slopes],
            baseline=self._shared_inverse.matrices[self._slopes, self._slopes],
        )
        return self.weights * self._outcomes.quadratic_form(inverse)

    def shrinkage(self) -> Floats:
        """Sum H - H H over each cell's people, for the hat matrix H, as (arm, stratum, batch).

        A shrunk term takes this much more out of the residual squares than its leverage says. It
        is found from the stratum's local terms, less the stratum's part in the shared ones.
        """
        outcomes = self._outcomes
        inverse = self._local_inverse
        arm_rows = matrix_product(self._effect_penalty, inverse[: outcomes.arms])
        stage_rows = self._trend_penalty * inverse[outcomes.arms :]
        sandwich = matrix_product(inverse, np.concatenate([arm_rows, stage_rows]))
        count = total(outcomes.count)
        share_of_other_strata = 1 - safe_divide(count, total(count))
        return self.weights * outcomes.local_quadratic_form(sandwich) * share_of_other_strata

    def influence(self, arm: int, shares: Floats) -> Coefficients:
        """Give the coefficients that say how each outcome counts in an arm's overall effect.

        The mean of the arm's effects over the strata is a weighted sum of the outcomes. In it, each
        person's factor is their weight times their fitted value under these coefficients.
        """
        contrast = np.zeros(self._local_inverse.shape[1:])
        contrast[arm] = shares
        contrast[0] = -shares
        no_slopes = np.zeros((self._outcomes.baseline_terms, shares.shape[-1]))
        return self._solve(Coefficients(contrast, no_slopes))

    def local_influence(self, arm: int) -> Floats:
        """Do as `influence` does for each stratum's own effect, on its own local terms alone.

        It is (local term, stratum, batch).
        """
        direct = self._local_inverse[:, arm] - self._local_inverse[:, 0]
        through_shared = self._cross_inverse[arm] - self._cross_inverse[0]
        influence: Floats = direct + np.einsum("lsxb,sxb->lxb", self._give_way, through_shared)
        return influence

    def stratum_variances(self, noise: Products) -> Floats:
        """Give the sandwich variances of the strata's effects, as (comparison, stratum, batch).

        `noise` is the terms' products, weighted by each person's variance times their squared
        weight. An effect takes noise directly from its own stratum, and from every stratum through
        the shared terms.
        """
        arms = self._outcomes.arms
        slopes = self._slopes
        direct = self._local_inverse[:, 1:arms] - self._local_inverse[:, :1]
        through_shared = self._times_shared_inverse(self._give_way[1:arms] - self._give_way[0])

        cross_noise = matrix_product(noise.local, self._give_way)
        cross_noise[:, slopes] -= noise.mixed
        shared_noise = product_over_strata(self._give_way, cross_noise)
        shared_noise[slopes] -= product_over_strata(noise.mixed, self._give_way)
        shared_noise[slopes, slopes] += noise.baseline

        direct_variance = total(direct * matrix_product(noise.local, direct))
        cross_part = 2 * matrix_product(direct.swapaxes(0, 1), cross_noise)
        shared_part = matrix_product(through_shared, shared_noise[:, :, None])
        return direct_variance + total((cross_part + shared_part) * through_shared, 1)

    def _solve(self, right_side: Coefficients) -> Coefficients:
        """Solve the normal equations for the shared terms, and then for each stratum's."""
        shared_side = -np.einsum("lsxb,lxb->sb", self._give_way, right_side.local)
        shared_side[self._slopes] += right_side.slopes
        shared = np.einsum("stb,tb->sb", self._shared_inverse.matrices, shared_side)
        local = np.einsum("lkxb,kxb->lxb", self._local_inverse, right_side.local)
        local -= np.einsum("lsxb,sb->lxb", self._give_way, shared)
        return Coefficients(local, shared[self._slopes])

    @cached_property
    def _cross_inverse(self) -> Floats:
        """Give the inverse's block that joins local terms to shared ones, with its sign changed."""
        return self._times_shared_inverse(self._give_way)

    def _times_shared_inverse(self, rows: Floats) -> Floats:
        """Multiply (row, shared term, stratum, batch) by the shared terms' inverse."""
        # With all the strata's rows in one matrix, each trial needs just one product.
        count, terms, strata, batch = rows.shape
        stacked = rows.swapaxes(1, 2).reshape(count * strata, terms, batch)
        product = matrix_product(stacked, self._shared_inverse.matrices)
        return product.reshape(count, strata, terms, batch).swapaxes(1, 2)


def _effect_penalty(weights: Floats) -> Floats:
    """Give the penalty on each stratum's arms, as (arm, arm, stratum, batch).

    The stratum's overall level is free, so only the arms' gaps from it are penalised.
    """
    by_arm = _EFFECT_PENALTY * weights
    penalty = by_arm[:, None] * (by_arm / -total(by_arm))
    diagonal(penalty)[:] += by_arm
    return penalty

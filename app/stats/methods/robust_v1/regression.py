"""The penalised least-squares fit of

    outcome ~ stratum + arm + stage + baseline + stratum x arm + stratum x stage.

Each stratum has its own level for each arm and each stage, and the penalties draw those toward the
shared arm and stage effects. So a stratum's terms meet no other stratum's, and are eliminated one
block at a time. What is left are the shared terms: the stages after the first, the baseline terms,
and the treatments. These come last, so that one which the data cannot tell from the rest shows.
"""

from functools import cached_property

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.methods.robust_v1.matrices import Inverse, diagonal, over_strata, times
from app.stats.methods.robust_v1.outcomes import Coefficients, KnownOutcomes, Products

# In pseudo-people a term.
_EFFECT_PENALTY, _TREND_PENALTY = 0.5, 30.0
_COLLINEAR = 1e-9


class Regression:
    def __init__(self, known: KnownOutcomes, weights: Floats, kept: Flags | None = None) -> None:
        """`weights` is (arm, stratum, batch). `kept` is from a fit with other weights, if any."""
        arms, stages = known.arms, known.stages
        self._known, self.weights = known, weights
        self._slopes = slopes = slice(stages - 1, stages - 1 + known.terms)
        self._treatments = treatments = slice(slopes.stop, slopes.stop + arms - 1)
        products = known.products(weights)
        own = products.own
        links = np.zeros((len(own), treatments.stop, *weights.shape[1:]))
        shared = np.zeros((treatments.stop, treatments.stop, weights.shape[-1]))

        # The stratum's overall level is free, so only the arms' gaps from it are penalised.
        each = _EFFECT_PENALTY * weights
        penalty = each[:, None] * (each / -total(each))
        diagonal(penalty)[:] += each
        own[:arms, :arms] += penalty
        links[:arms, treatments] = -penalty[:, 1:]
        shared[treatments, treatments] = total(penalty[1:, 1:], 2)
        trend = _TREND_PENALTY * arms / total(1 / weights)
        diagonal(own)[arms:] += trend
        self._penalty, self._trend = penalty, trend
        diagonal(links[arms + 1 :, : stages - 1])[:] = -trend
        diagonal(shared)[: stages - 1] = total(trend)
        links[:, slopes], shared[slopes, slopes] = products.mixed, products.baseline
        # Nothing sets the level of a stratum with no outcome, and nothing depends on it.
        own[0, 0] += each[0] * (total(known.count) == 0)

        self._own = Inverse(own).matrices
        self._follows = times(self._own, links)
        """(own term, shared term, stratum, batch): how a stratum's terms give way to the shared."""
        least = _COLLINEAR * diagonal(shared) if kept is None else np.where(kept, 0, np.inf)
        self._shared = Inverse(shared - over_strata(links, self._follows), least)

    @property
    def kept(self) -> Flags:
        return self._shared.kept

    @property
    def estimable(self) -> Flags:
        """(comparison, batch)"""
        return self._shared.determined[self._treatments]

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.solve(self._known.with_outcome(self.weights))

    @cached_property
    def effects(self) -> Floats:
        """(comparison, stratum, batch)"""
        own = self.coefficients.own
        effects: Floats = own[1 : self._known.arms] - own[0]
        return effects

    def solve(self, right: Coefficients) -> Coefficients:
        pressed = -np.einsum("lsxb,lxb->sb", self._follows, right.own)
        pressed[self._slopes] += right.slopes
        shared = np.einsum("stb,tb->sb", self._shared.matrices, pressed)
        own = np.einsum("lkxb,kxb->lxb", self._own, right.own)
        own -= np.einsum("lsxb,sb->lxb", self._follows, shared)
        return Coefficients(own, shared[self._slopes])

    def leverage(self) -> Floats:
        """(arm, stratum, batch): the sum over each cell's people."""
        own = self._own + times(self._spread, self._follows.swapaxes(0, 1))
        mixed, baseline = (
            -self._spread[:, self._slopes],
            self._shared.matrices[self._slopes, self._slopes],
        )
        return self.weights * self._known.quadratic(own, mixed, baseline)

    def shrinkage(self) -> Floats:
        """(arm, stratum, batch): the sum of H - H H over each cell's people, for the hat matrix H.

        A shrunk term takes this much more out of the residual squares than its leverage says. It
        is found from the stratum's own terms, less the stratum's part in the shared ones.
        """
        known, arms = self._known, self._known.arms
        penalised = np.concatenate(
            [times(self._penalty, self._own[:arms]), self._trend * self._own[arms:]]
        )
        count = total(known.count)
        others = 1 - safe_divide(count, total(count))
        return self.weights * known.own_quadratic(times(self._own, penalised)) * others

    def influence(self, arm: int, shares: Floats) -> Coefficients:
        """The mean of an arm's effects over the strata is a weighted sum of the outcomes, in which
        each person's factor is their weight times their fitted value under these coefficients."""
        contrast = np.zeros(self._own.shape[1:])
        contrast[arm], contrast[0] = shares, -shares
        return self.solve(Coefficients(contrast, np.zeros((self._known.terms, shares.shape[-1]))))

    def own_influence(self, arm: int) -> Floats:
        """(own term, stratum, batch): as `influence`, for a stratum's effect on its own terms."""
        direct, shared = self._own[:, arm] - self._own[:, 0], self._spread[arm] - self._spread[0]
        own: Floats = direct + np.einsum("lsxb,sxb->lxb", self._follows, shared)
        return own

    def stratum_variances(self, noise: Products) -> Floats:
        """(comparison, stratum, batch), given the products weighted by each person's variance
        times their squared weight."""
        arms, slopes = self._known.arms, self._slopes
        direct = self._own[:, 1:arms] - self._own[:, :1]
        shared = self._spread[1:arms] - self._spread[0]
        left = times(noise.own, self._follows)
        left[:, slopes] -= noise.mixed
        of_shared = over_strata(self._follows, left)
        of_shared[slopes] -= over_strata(noise.mixed, self._follows)
        of_shared[slopes, slopes] += noise.baseline
        across = 2 * times(direct.swapaxes(0, 1), left) + times(shared, of_shared[:, :, None])
        return total(direct * times(noise.own, direct)) + total(across * shared, 1)

    @cached_property
    def _spread(self) -> Floats:
        """Less this is the inverse's part that joins a stratum's terms to the shared."""
        return times(self._follows, self._shared.matrices[:, :, None])

"""The two fits, and each arm's effect with its uncertainty."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.outcomes import Coefficients, KnownOutcomes
from app.stats.methods.robust_v1.regression import Regression
from app.stats.methods.robust_v1.variances import binary_variances, continuous_variances
from app.stats.methods.shared.effect_measures import wilson_limits

# A cell with under this many degrees of freedom borrows some from its arm, up to _BLEND.
_OWN_FROM, _BLEND = 10, 2
_FULLY_PADDED_FROM = 20
_NO_FREEDOM, _LEAST_ARM_FREEDOM = 1e-7, 0.25
# Set by simulation, to keep the type I error of a design that follows the leading arm near alpha.
_FLOOR_ALLOWANCE = 1.04
_STRATUM_PSEUDO_OUTCOMES = 0.5
_CELLS = (0, 1)


class RobustAnalysis:
    """Making one does the unweighted fit, which is all that a plan needs."""

    def __init__(self, design: Design, tally: Tally) -> None:
        self._design, self._tally = design, tally
        self._known = known = KnownOutcomes(design, tally)
        self.unweighted = Regression(known, np.ones_like(known.count))
        self._squares = known.residual_squares(self.unweighted.coefficients)
        freedom = known.count - self.unweighted.leverage()
        self._unshrunk_freedom = freedom = freedom * (freedom > _NO_FREEDOM)
        if design.outcome.kind.mean_is_risk:
            self.relative = binary_variances(known.sum, known.count, freedom)
            self.scale = np.ones(known.count.shape[-1])
        else:
            self.relative, self.scale = continuous_variances(self._squares, freedom)
        sizes = tally.stratum_sizes
        self._people = total(sizes)
        self.shares = safe_divide(sizes, self._people)
        self.included: Flags = np.ones(sizes.shape, np.bool_)

    def overall(self, arm: int = 1) -> Effect:
        return self._overall[arm - 1]

    def by_stratum(self, arm: int = 1) -> Effect:
        """A stratum with no outcome on one of the two arms has no effect of its own."""
        known, fit, pair = self._known, self._fit, [0, arm]
        levels = known.levels(fit.own_influence(arm))
        factors = total(known.counts * levels**2) * fit.weights**2
        variance = np.maximum(
            self._own_stratum_variances[arm - 1],
            total(factors * self._floor(arm, _STRATUM_PSEUDO_OUTCOMES)),
        )
        parts = factors * self._noise_alone
        noise = total(safe_divide(parts, total(parts)) ** 2 / np.maximum(self._freedom, 1))
        compared = self.overall(arm).has_estimate & (known.count[pair] > 0).all(axis=0)
        return self._effect(arm, fit.effects[arm - 1], variance, noise, compared)

    def correlations(self) -> Floats:
        """Only what the comparisons share within strata is counted, which errs toward caution."""
        products = self._known.products(self._fit.weights**2 * self._noise)
        own, slopes = (
            np.stack(x) for x in zip(*(vars(x).values() for x in self._influences), strict=True)
        )
        mixed = np.einsum("ipb,jpb->ijb", np.einsum("ilxb,lpxb->ipb", own, products.mixed), slopes)
        shared = np.einsum("ikxb,jkxb->ijb", np.einsum("ilxb,lkxb->ikxb", own, products.own), own)
        shared += np.einsum(
            "iqb,jqb->ijb", np.einsum("ipb,pqb->iqb", slopes, products.baseline), slopes
        )
        se = np.array([np.where(x.testable, x.se, np.inf) for x in self._overall])
        correlations: Floats = (shared + mixed + mixed.swapaxes(0, 1)) / se / se[:, None]
        return correlations

    def standardised_means(self) -> Floats:
        """Each outcome is moved to the control by its stratum's effect, and then to each arm."""
        known, effects = self._known, self._fit.effects
        count = total(known.count)
        by_stratum = safe_divide(total(known.sum) - total(known.count[1:] * effects), count)
        shares = self.shares * (count > 0)
        control = safe_divide(total(shares * by_stratum), total(shares))
        return np.array([control, *(control + effect.estimate for effect in self._overall)])

    def share_seen(self, arm: int = 1) -> Floats:
        """By the arms' totals, since the regression needs no stratum to be filled."""
        pair = [0, arm]
        variances = total(self.shares * self.relative[pair], 1)
        enrolled, observed = (
            total(self._tally.enrolled, (0, 2))[pair],
            total(self._known.count, 1)[pair],
        )
        in_full, now = (total(variances / np.maximum(x, 1)) for x in (enrolled, observed))
        share = (
            safe_divide(in_full, now) * self._people / np.maximum(self._people, self._design.size)
        )
        return share * (observed > 0).all(axis=0)

    def compared(self) -> Floats:
        return self._tally.observed * self.unweighted.estimable.any(axis=0)

    def pooled_variances(self) -> Floats:
        """(stratum, batch): of a binary outcome, at the rate of all arms together."""
        return _padded(total(self._known.sum), total(self._known.count), 1.0)

    @property
    def stratum_effects(self) -> Floats:
        """(comparison, stratum, batch), with the common effect where a stratum has none."""
        return self._fit.effects

    @cached_property
    def between_strata(self) -> Floats:
        """(comparison, batch): the variance of the strata's effects, less their sampling noise."""
        effects, shares = self._fit.effects, self.shares
        spread = total(shares * (effects - total(shares * effects, 1)[:, None]) ** 2, 1)
        if len(shares) == 1:
            return spread
        of_strata = total(shares * self._stratum_variances(self._noise), 1)
        return np.maximum(spread - of_strata + total(self._factors * self._noise, (1, 2)), 0)

    @cached_property
    def _freedom(self) -> Floats:
        """Without the allowance for shrinkage, sparse strata would seem to vary too little."""
        return np.maximum(self._unshrunk_freedom - self.unweighted.shrinkage(), 0)

    @cached_property
    def _fit(self) -> Regression:
        return Regression(self._known, 1 / self.relative, self.unweighted.kept)

    @cached_property
    def _influences(self) -> list[Coefficients]:
        return [self._fit.influence(arm, self.shares) for arm in self._design.treatments]

    @cached_property
    def _factors(self) -> Floats:
        """(comparison, arm, stratum, batch): the outcomes' factors in an estimate, squared."""
        squares = np.array([self._known.fitted_squares(found) for found in self._influences])
        factors: Floats = squares * self._fit.weights**2
        return factors

    @cached_property
    def _overall(self) -> list[Effect]:
        effects = []
        for arm, factors in enumerate(self._factors, 1):
            parts = factors * self._noise
            within = total(parts, _CELLS)
            variance = within + safe_divide(self.between_strata[arm - 1], self._people)
            variance = np.maximum(variance, self._at_the_worse_limit(arm, factors))
            floor = total(factors * self._floor(arm, self._pseudo_outcomes), _CELLS)
            noise = total(safe_divide(parts, within) ** 2 / np.maximum(self._freedom, 1), _CELLS)
            estimate = total(self.shares * self._fit.effects[arm - 1])
            estimable = self.unweighted.estimable[arm - 1]
            effects.append(
                self._effect(arm, estimate, np.maximum(variance, floor), noise, estimable)
            )
        return effects

    def _effect(
        self, arm: int, estimate: Floats, variance: Floats, noise: Floats, has_estimate: Flags
    ) -> Effect:
        """`noise` is 1 over Satterthwaite's degrees of freedom."""
        arm_freedom = total(self._freedom[[0, arm]], 1)
        # Cells that borrow one variance do not each bring degrees of freedom of their own.
        freedom = np.minimum(1 / np.maximum(noise, 1e-12), np.maximum(total(arm_freedom), 1))
        se, varied = (
            np.sqrt(np.maximum(variance, 0)),
            (arm_freedom > _LEAST_ARM_FREEDOM).all(axis=0),
        )
        bound = self._design.measure.largest
        estimate = np.clip(estimate * has_estimate, -bound, bound)
        return Effect(
            measure=self._design.measure,
            estimate=estimate,
            se=se,
            freedom=freedom,
            has_estimate=has_estimate,
            has_interval=has_estimate & varied & (se > 0),
            bound=bound,
        )

    def _stratum_variances(self, noise: Floats) -> Floats:
        return self._fit.stratum_variances(self._known.products(self._fit.weights**2 * noise))

    @cached_property
    def _own_stratum_variances(self) -> Floats:
        return self._stratum_variances(self._noise_alone)

    @cached_property
    def _noise(self) -> Floats:
        return self._cell_variances(self._pseudo_outcomes)

    @cached_property
    def _noise_alone(self) -> Floats:
        return self._cell_variances(np.maximum(self._pseudo_outcomes, _STRATUM_PSEUDO_OUTCOMES))

    @cached_property
    def _pseudo_outcomes(self) -> Floats:
        """So that the strata together get one success and one failure an arm."""
        return 1 / np.maximum(total(np.sign(self.shares)), 1)

    def _cell_variances(self, pseudo_outcomes: Floats | float) -> Floats:
        squares, freedom, count = self._squares, self._freedom, self._known.count
        if self._design.outcome.kind.mean_is_risk:
            seen = safe_divide(self._known.sum, count)
            padding = _padded(self._known.sum, count, pseudo_outcomes) - seen * (1 - seen)
            squares = squares + padding * count * np.minimum(count / _FULLY_PADDED_FROM, 1)
        arm_squares, arm_freedom = (total(x, 1)[:, None] for x in (squares, freedom))
        known = arm_freedom > _LEAST_ARM_FREEDOM
        of_arm = np.where(
            known, safe_divide(arm_squares * known, arm_freedom), self.relative * self.scale
        )
        blend = _BLEND * np.maximum(1 - freedom / _OWN_FROM, 0)
        return safe_divide(squares + blend * of_arm, freedom + blend)

    def _at_the_worse_limit(self, arm: int, factors: Floats) -> Floats | float:
        """For a binary margin: the variance that gives Newcombe's limit on the worse side.

        An arm with few bad events by chance looks both better and more certain than it is.
        """
        design, pair = self._design, [0, arm]
        if not (design.outcome.kind.mean_is_risk and design.analysis.margin):
            return 0.0
        successes, count, squares, freedom, own = (
            total(x[pair], 1)
            for x in (self._known.sum, self._known.count, self._squares, self._freedom, factors)
        )
        rates, z = safe_divide(successes, count), -ndtri(design.analysis.alpha / 2)
        low, high = wilson_limits(rates, z * z * own)
        worse = np.array([high[0], low[1]] if design.benefit_sign > 0 else [low[0], high[1]])
        crude = (count * rates * (1 - rates) + 1) / np.maximum(count - 1, 1)
        unexplained = np.minimum((squares + 1) / np.maximum(freedom, 1) / crude, 1)
        variance: Floats = total(unexplained * (worse - rates) ** 2) / z**2
        return variance

    def _floor(self, arm: int, pseudo_outcomes: Floats | float) -> Floats | float:
        """(stratum, batch): the variance with both arms at their pooled rate, where it applies.

        `failures` starves the arm that looks worse, which understates its variance.
        """
        if self._design.allocation.objective != "failures":
            return 0.0
        known, pair = self._known, [0, arm]
        pooled = _padded(total(known.sum[pair]), total(known.count[pair]), pseudo_outcomes)
        return _FLOOR_ALLOWANCE * pooled


def _padded(successes: Floats, count: Floats, pseudo_outcomes: Floats | float) -> Floats:
    """p(1-p), after adding `pseudo_outcomes` successes and as many failures."""
    rate = (successes + pseudo_outcomes) / (count + 2 * pseudo_outcomes)
    return rate * (1 - rate)

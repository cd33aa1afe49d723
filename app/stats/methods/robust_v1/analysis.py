"""The robust method's analysis: each arm's effect, with its uncertainty.

The regression is fitted twice. The unweighted fit gives the residuals, and so each cell's variance.
The second fit is weighted by those variances, and gives the effects.
"""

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

# A cell with under this many degrees of freedom borrows some from its arm, up to the most.
_FREEDOM_TO_STAND_ALONE = 10
_MOST_BORROWED_FREEDOM = 2
# A binary cell with fewer outcomes than this gets only a part of its pseudo-outcomes.
_FULLY_PADDED_FROM = 20
# Degrees of freedom as few as these are only what rounding leaves of 0.
_NO_FREEDOM = 1e-7
_LEAST_ARM_FREEDOM = 0.25
# Set by simulation, to keep the type I error of a design that follows the leading arm near alpha.
_FLOOR_ALLOWANCE = 1.04
_STRATUM_PSEUDO_OUTCOMES = 0.5
_LEAST_INVERSE_FREEDOM = 1e-12
# Up to this many strata, taking them one at a time is quicker than taking them all at once.
_MOST_STRATA_IN_TURN = 4
# These are the axes of the arm and the stratum.
_CELLS = (0, 1)


class RobustAnalysis:
    """Making one does the unweighted fit, which is all that a plan for power needs.

    Each cell's working variance is `relative`, which is (arm, stratum, batch), times `scale`, which
    is (batch,). The fit that is weighted by them is done when an effect is first asked for.
    """

    def __init__(self, design: Design, tally: Tally) -> None:
        self._design = design
        self._tally = tally
        outcomes = KnownOutcomes(design, tally)
        self._outcomes = outcomes
        self._residual_squares = np.zeros_like(outcomes.count)
        freedom = np.zeros_like(outcomes.count)
        # The first interims often come before any outcome, and their plans need no fit.
        if outcomes.count.any():
            self._residual_squares = outcomes.residual_squares(self.unweighted.coefficients)
            freedom = outcomes.count - self.unweighted.leverage()
            freedom = freedom * (freedom > _NO_FREEDOM)
        self._freedom_before_shrinkage = freedom
        if design.outcome.kind.mean_is_risk:
            self.relative = binary_variances(outcomes.sum, outcomes.count, freedom)
            self.scale = np.ones(outcomes.count.shape[-1])
        else:
            self.relative, self.scale = continuous_variances(self._residual_squares, freedom)
        sizes = tally.stratum_sizes
        self._people = total(sizes)
        self.shares = safe_divide(sizes, self._people)
        self.included: Flags = np.ones(sizes.shape, np.bool_)

    @cached_property
    def unweighted(self) -> Regression:
        return Regression(self._outcomes, np.ones_like(self._outcomes.count))

    def overall(self, arm: int = 1) -> Effect:
        return self._overall_effects[arm - 1]

    def by_stratum(self, arm: int = 1) -> Effect:
        """Give each stratum's effect. One with no outcome on one of the two arms has none."""
        outcomes = self._outcomes
        fit = self._weighted
        levels = outcomes.levels(fit.local_influence(arm))
        squared_factors = total(outcomes.stage_counts * levels**2) * fit.weights**2
        floor = total(squared_factors * self._pooled_rate_floor(arm, _STRATUM_PSEUDO_OUTCOMES))
        variance_parts = squared_factors * self._outcome_variances_alone
        variance_shares = safe_divide(variance_parts, total(variance_parts))
        has_both_arms = (outcomes.count[[0, arm]] > 0).all(axis=0)
        return self._effect(
            arm,
            estimate=fit.effects[arm - 1],
            variance=np.maximum(self._stratum_variances_alone[arm - 1], floor),
            inverse_freedom=total(variance_shares**2 / np.maximum(self._freedom, 1)),
            has_estimate=self.overall(arm).has_estimate & has_both_arms,
        )

    def correlations(self) -> Floats:
        """Give the correlations of the overall estimates, as (comparison, comparison, batch).

        Only what the comparisons share within strata is counted, which errs toward caution.
        """
        products = self._outcomes.products(self._weighted.weights**2 * self._outcome_variances)
        local = np.stack([influence.local for influence in self._influences])
        slopes = np.stack([influence.slopes for influence in self._influences])

        # i and j are comparisons, l and k local terms, p and q baseline terms, and x the stratum.
        mixed_half = np.einsum("ilxb,lpxb->ipb", local, products.mixed)
        mixed = np.einsum("ipb,jpb->ijb", mixed_half, slopes)
        local_half = np.einsum("ilxb,lkxb->ikxb", local, products.local)
        unmixed = np.einsum("ikxb,jkxb->ijb", local_half, local)
        baseline_half = np.einsum("ipb,pqb->iqb", slopes, products.baseline)
        unmixed += np.einsum("iqb,jqb->ijb", baseline_half, slopes)
        covariances = unmixed + mixed + mixed.swapaxes(0, 1)

        se = np.array(
            [np.where(effect.testable, effect.se, np.inf) for effect in self._overall_effects]
        )
        correlations: Floats = covariances / se / se[:, None]
        return correlations

    def standardised_means(self) -> Floats:
        """Move each outcome to the control by its stratum's effect, and then to each arm."""
        outcomes = self._outcomes
        count = total(outcomes.count)
        added_by_treatments = total(outcomes.count[1:] * self._weighted.effects)
        control_by_stratum = safe_divide(total(outcomes.sum) - added_by_treatments, count)
        shares = self.shares * (count > 0)
        control = safe_divide(total(shares * control_by_stratum), total(shares))
        treatments = [control + effect.estimate for effect in self._overall_effects]
        return np.array([control, *treatments])

    def information_fraction(self, arm: int = 1) -> Floats:
        """Give the information fraction: the variance with all outcomes, over the variance now.

        It goes by the arms' totals, since the regression needs no stratum to be filled.
        """
        pair = [0, arm]
        arm_variances = total(self.shares * self.relative[pair], 1)

        def variance_with(counts: Floats) -> Floats:
            return total(arm_variances / np.maximum(counts, 1))

        enrolled = total(self._tally.enrolled, (0, 2))[pair]
        observed = total(self._outcomes.count, 1)[pair]
        share_of_enrolled = safe_divide(variance_with(enrolled), variance_with(observed))
        share = share_of_enrolled * self._people / np.maximum(self._people, self._design.size)
        return share * (observed > 0).all(axis=0)

    def exact_z(self, arm: int = 1) -> Floats:
        """A difference has an estimate however one-sided the data are."""
        return np.zeros_like(self.overall(arm).estimate)

    def compared(self) -> Floats:
        return self._tally.observed * self.unweighted.estimable.any(axis=0)

    @property
    def estimable(self) -> Flags:
        return self.unweighted.estimable

    def pooled_variances(self) -> Floats:
        """Give a binary outcome's variance at the rate of all arms, as (stratum, batch)."""
        successes = total(self._outcomes.sum)
        return _padded_variance(successes, total(self._outcomes.count), pseudo_outcomes=1.0)

    @property
    def stratum_effects(self) -> Floats:
        """Give them as (comparison, stratum, batch), with the common effect where there is none."""
        return self._weighted.effects

    @cached_property
    def between_strata(self) -> Floats:
        """Give the variance of the strata's effects less their noise, as (comparison, batch)."""
        effects = self._weighted.effects
        shares = self.shares
        mean_effect = total(shares * effects, 1)[:, None]
        spread = total(shares * (effects - mean_effect) ** 2, 1)
        return np.maximum(spread - self._spread_by_chance(), 0)

    def _spread_by_chance(self) -> Floats:
        """Give the variance of the strata's effects that noise alone would cause."""
        shares = self.shares
        if len(shares) > _MOST_STRATA_IN_TURN:
            noise_of_strata = total(shares * self._stratum_variances(self._outcome_variances), 1)
            noise_of_mean = total(self._squared_factors * self._outcome_variances, (1, 2))
            return noise_of_strata - noise_of_mean
        # Helmert's contrasts give the same sum: each stratum against the mean of those before it.
        spread = np.zeros((len(self._design.treatments), shares.shape[-1]))
        for stratum in range(1, len(shares)):
            earlier_share = total(shares[:stratum])
            contrast = np.zeros_like(shares)
            contrast[:stratum] = -safe_divide(shares[:stratum], earlier_share)
            contrast[stratum] = 1
            weight = safe_divide(shares[stratum] * earlier_share, shares[stratum] + earlier_share)
            variance_parts = (
                self._square_factors(self._influences_on(contrast)) * self._outcome_variances
            )
            spread += weight * total(variance_parts, (1, 2))
        return spread

    @cached_property
    def _freedom(self) -> Floats:
        """Give each cell's residual degrees of freedom.

        Without the allowance for shrinkage, sparse strata would seem to vary too little.
        """
        return np.maximum(self._freedom_before_shrinkage - self.unweighted.shrinkage(), 0)

    @cached_property
    def _weighted(self) -> Regression:
        return Regression(self._outcomes, 1 / self.relative, kept=self.unweighted.kept)

    @cached_property
    def _influences(self) -> list[Coefficients]:
        return self._influences_on(self.shares)

    def _influences_on(self, stratum_weights: Floats) -> list[Coefficients]:
        """Say how each outcome counts in a weighted sum of the strata's effects, for each arm."""
        return [self._weighted.influence(arm, stratum_weights) for arm in self._design.treatments]

    @cached_property
    def _squared_factors(self) -> Floats:
        """Sum the squares of the factors by which each cell's outcomes count in each estimate.

        It is (comparison, arm, stratum, batch). Times the cell's variance, it is the cell's part in
        the estimate's variance.
        """
        return self._square_factors(self._influences)

    def _square_factors(self, influences: list[Coefficients]) -> Floats:
        squares = [self._outcomes.fitted_squares(influence) for influence in influences]
        squared_factors: Floats = np.array(squares) * self._weighted.weights**2
        return squared_factors

    @cached_property
    def _overall_effects(self) -> list[Effect]:
        return [self._overall_effect(arm) for arm in self._design.treatments]

    def _overall_effect(self, arm: int) -> Effect:
        squared_factors = self._squared_factors[arm - 1]
        variance_parts = squared_factors * self._outcome_variances
        within_strata = total(variance_parts, _CELLS)
        variance = within_strata + safe_divide(self.between_strata[arm - 1], self._people)
        variance = np.maximum(variance, self._non_inferiority_floor(arm, squared_factors))
        floor = total(squared_factors * self._pooled_rate_floor(arm, self._pseudo_outcomes), _CELLS)
        variance_shares = safe_divide(variance_parts, within_strata)
        return self._effect(
            arm,
            estimate=total(self.shares * self._weighted.effects[arm - 1]),
            variance=np.maximum(variance, floor),
            inverse_freedom=total(variance_shares**2 / np.maximum(self._freedom, 1), _CELLS),
            has_estimate=self.unweighted.estimable[arm - 1],
        )

    def _effect(
        self,
        arm: int,
        *,
        estimate: Floats,
        variance: Floats,
        inverse_freedom: Floats,
        has_estimate: Flags,
    ) -> Effect:
        """Add the interval. `inverse_freedom` is 1 over Satterthwaite's degrees of freedom."""
        arm_freedom = total(self._freedom[[0, arm]], 1)
        satterthwaite_freedom = 1 / np.maximum(inverse_freedom, _LEAST_INVERSE_FREEDOM)
        # Cells that borrow one variance do not each bring degrees of freedom of their own.
        freedom = np.minimum(satterthwaite_freedom, np.maximum(total(arm_freedom), 1))
        se = np.sqrt(np.maximum(variance, 0))
        both_arms_have_freedom = (arm_freedom > _LEAST_ARM_FREEDOM).all(axis=0)
        bound = self._design.measure.largest
        return Effect(
            measure=self._design.measure,
            estimate=np.clip(estimate * has_estimate, -bound, bound),
            se=se,
            freedom=freedom,
            has_estimate=has_estimate,
            has_interval=has_estimate & both_arms_have_freedom & (se > 0),
            bound=bound,
        )

    def _stratum_variances(self, cell_variances: Floats) -> Floats:
        """Give the variances of the strata's effects, as (comparison, stratum, batch)."""
        products = self._outcomes.products(self._weighted.weights**2 * cell_variances)
        return self._weighted.stratum_variances(products)

    @cached_property
    def _stratum_variances_alone(self) -> Floats:
        return self._stratum_variances(self._outcome_variances_alone)

    @cached_property
    def _outcome_variances(self) -> Floats:
        """Give each cell's outcome variance, for the overall effect."""
        return self._cell_variances(self._pseudo_outcomes)

    @cached_property
    def _outcome_variances_alone(self) -> Floats:
        """Give each cell's outcome variance, for its stratum's own effect."""
        return self._cell_variances(np.maximum(self._pseudo_outcomes, _STRATUM_PSEUDO_OUTCOMES))

    @cached_property
    def _pseudo_outcomes(self) -> Floats:
        """Share one success and one failure an arm among the strata that have anybody in them."""
        occupied_strata = total(np.sign(self.shares))
        return 1 / np.maximum(occupied_strata, 1)

    def _cell_variances(self, pseudo_outcomes: Floats | float) -> Floats:
        """Estimate each cell's variance from its residuals. A small cell borrows from its arm."""
        squares = self._residual_squares
        freedom = self._freedom
        if self._design.outcome.kind.mean_is_risk:
            successes = self._outcomes.sum
            count = self._outcomes.count
            rate = safe_divide(successes, count)
            padding = _padded_variance(successes, count, pseudo_outcomes) - rate * (1 - rate)
            squares = squares + padding * count * np.minimum(count / _FULLY_PADDED_FROM, 1)
        arm_squares = total(squares, 1)[:, None]
        arm_freedom = total(freedom, 1)[:, None]
        arm_has_freedom = arm_freedom > _LEAST_ARM_FREEDOM
        arm_variance = np.where(
            arm_has_freedom,
            safe_divide(arm_squares * arm_has_freedom, arm_freedom),
            self.relative * self.scale,
        )
        borrowed = _MOST_BORROWED_FREEDOM * np.maximum(1 - freedom / _FREEDOM_TO_STAND_ALONE, 0)
        return safe_divide(squares + borrowed * arm_variance, freedom + borrowed)

    def _non_inferiority_floor(self, arm: int, squared_factors: Floats) -> Floats | float:
        """Give the variance that puts the worse limit at Newcombe's, for a binary margin.

        An arm with few bad events by chance looks both better and more certain than it is.
        """
        design = self._design
        if not (design.outcome.kind.mean_is_risk and design.analysis.margin):
            return 0.0
        pair = [0, arm]

        def by_arm(cells: Floats) -> Floats:
            return total(cells[pair], 1)

        count = by_arm(self._outcomes.count)
        rates = safe_divide(by_arm(self._outcomes.sum), count)
        z = -ndtri(design.analysis.alpha / 2)
        # An arm's squared factors add up to 1 over its effective number of outcomes.
        low, high = wilson_limits(rates, z * z * by_arm(squared_factors))
        if design.benefit_sign > 0:
            worse_limits = np.array([high[0], low[1]])
        else:
            worse_limits = np.array([low[0], high[1]])
        crude = (count * rates * (1 - rates) + 1) / np.maximum(count - 1, 1)
        residual = (by_arm(self._residual_squares) + 1) / np.maximum(by_arm(self._freedom), 1)
        share_unexplained = np.minimum(residual / crude, 1)
        variance: Floats = total(share_unexplained * (worse_limits - rates) ** 2) / z**2
        return variance

    def _pooled_rate_floor(self, arm: int, pseudo_outcomes: Floats | float) -> Floats | float:
        """Give the outcomes' variance with both arms at their pooled rate, as (stratum, batch).

        `failures` starves the arm that looks worse, which understates its variance. The other
        objectives need no floor, and get 0.
        """
        if self._design.allocation.objective != "failures":
            return 0.0
        pair = [0, arm]
        successes = total(self._outcomes.sum[pair])
        count = total(self._outcomes.count[pair])
        return _FLOOR_ALLOWANCE * _padded_variance(successes, count, pseudo_outcomes)


def _padded_variance(successes: Floats, count: Floats, pseudo_outcomes: Floats | float) -> Floats:
    """Give p(1-p), after adding `pseudo_outcomes` successes and as many failures."""
    rate = (successes + pseudo_outcomes) / (count + 2 * pseudo_outcomes)
    return rate * (1 - rate)

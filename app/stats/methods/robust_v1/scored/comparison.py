"""One treatment against the control: its adjusted effect, and each person's share of the error."""

import numpy as np

from app.stats.arrays import Floats, all_of, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.design.design import Design
from app.stats.measures.interface import Measure
from app.stats.measures.sample import weighted_total
from app.stats.methods.robust_v1.scored.participants import Participants
from app.stats.methods.robust_v1.scored.regression import ScoreRegression

_LEAST_ARM_FREEDOM = 0.25
# A standard error this small beside the estimate is only what rounding leaves of a perfect fit.
_ROUNDING = 1e-10


class Comparison:
    def __init__(self, design: Design, people: Participants, arm: int, measure: Measure) -> None:
        self.sample = people.sample(arm)
        self.fit = measure.fit(self.sample)
        working = self.fit.scores + self.fit.estimate[:, None] * self.sample.treated
        self.regression = ScoreRegression(self.sample, working, people.stages, people.adjusters)
        self.error_shares = self.regression.pull * self.regression.residuals
        """Their squares add up to the variance, and their products give covariances."""

        variance_by_arm = self._by_arm(self.error_shares * self.error_shares)
        # `failures` starves the arm that looks worse, which understates its variance too.
        needs_floor = self.fit.few_events | (design.allocation.objective == "failures")
        if np.any(needs_floor):
            variance_by_arm = np.maximum(variance_by_arm, needs_floor * self._variance_if_pooled())
        self.effect = self._effect(design, measure, variance_by_arm)

    def _by_arm(self, values: Floats) -> Floats:
        """Sum values that are 0 for anybody with no weight, as (arm, trial)."""
        of_treated = weighted_total(values, self.sample.treated)
        return np.array([np.maximum(values.sum(axis=-1) - of_treated, 0), of_treated])

    def _variance_if_pooled(self) -> Floats:
        """Give each arm's part of the variance, if its residuals were like those of both arms.

        An arm with few events by chance looks both better and more certain than it is.
        """
        squares = weighted_total(self.sample.weights, self.regression.residuals**2)
        pooled = safe_divide(squares, total(self.sample.sizes))
        return self._by_arm(self.regression.pull**2) * pooled

    def _inverse_freedom_by_tails(self) -> Floats:
        """Give 1 over the degrees of freedom that each arm's fourth moment shows it to have.

        It is 0 with few events, where the floor on the variance already errs toward caution.
        """
        squares = self.error_shares * self.error_shares
        concentration = safe_divide(self._by_arm(squares * squares), self._by_arm(squares) ** 2)
        inverse = (concentration - 1 / np.maximum(self.sample.sizes, 1)) / 2
        return np.where(self.fit.few_events, 0, np.minimum(inverse, 1))

    def _effect(self, design: Design, measure: Measure, variance_by_arm: Floats) -> Effect:
        variance = total(variance_by_arm)
        se = np.sqrt(variance)
        arm_freedom = self.sample.sizes - self._by_arm(self.regression.leverage)
        variance_shares = safe_divide(variance_by_arm, variance)
        # These are Satterthwaite's degrees of freedom.
        inverse_by_arm = 1 / np.maximum(arm_freedom, 1)
        if measure.long_tailed:
            inverse_by_arm = np.maximum(inverse_by_arm, self._inverse_freedom_by_tails())
        inverse_freedom = total(variance_shares**2 * inverse_by_arm)
        freedom = 1 / np.where(variance > 0, inverse_freedom, 1)

        bound = measure.largest
        if measure.in_days:
            bound = float(design.outcome.horizon_days or bound)
        has_estimate = self.fit.exists & self.regression.estimable
        estimate = np.clip(self.regression.estimate * has_estimate, -bound, bound)
        has_spread = (se > _ROUNDING * np.abs(estimate)) & all_of(arm_freedom > _LEAST_ARM_FREEDOM)
        return Effect(
            measure=measure,
            estimate=estimate,
            se=se,
            freedom=freedom,
            has_estimate=has_estimate,
            has_interval=has_estimate & has_spread,
            bound=bound,
        )

"""One treatment against the control: its adjusted effect, and each person's share of the error."""

from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide, total
from app.stats.core.effect import Effect
from app.stats.design.design import Design
from app.stats.measures.interface import Measure
from app.stats.measures.sample import Sample, weighted_total
from app.stats.methods.robust_v1.scored.participants import Participants
from app.stats.methods.robust_v1.scored.regression import ScoreRegression
from app.stats.methods.robust_v1.scored.surprises import surprises_of

_LEAST_ARM_FREEDOM = 0.25
# A standard error this small beside the estimate is only what rounding leaves of a perfect fit.
_ROUNDING = 1e-10


class _ErrorSource(NamedTuple):
    """A regression through which the people's noise reaches the estimate."""

    pull: Floats
    regression: ScoreRegression
    sample: Sample


class Comparison:
    def __init__(self, design: Design, people: Participants, arm: int, measure: Measure) -> None:
        self.sample = people.sample(arm)
        self.fit = measure.fit(self.sample)
        self.surprises = surprises_of(people, arm, self.sample)
        self._penalties = [surprise.penalty(len(design.readouts)) for surprise in self.surprises]
        _, on_treatment = self.sample.on_arm
        working = self.fit.estimate[:, None] * on_treatment
        working += self.fit.scores
        self.regression = ScoreRegression(
            self.sample,
            working,
            people.stages,
            people.adjusters,
            [surprise.values for surprise in self.surprises],
            self._penalties,
        )
        self._design = design
        self._measure = measure
        self._working = working

    @cached_property
    def error_shares(self) -> Floats:
        """Their squares add up to the variance, and their products give covariances."""
        return reduce(add, (source.pull * source.regression.residuals for source in self._sources))

    @cached_property
    def effect(self) -> Effect:
        variance_by_arm = self._by_arm(self.error_shares * self.error_shares)
        # `failures` starves the arm that looks worse, which understates its variance too.
        needs_floor = self.fit.few_events | (self._design.allocation.objective == "failures")
        if np.any(needs_floor):
            variance_by_arm = np.maximum(variance_by_arm, needs_floor * self._variance_if_pooled())
        return self._effect(self._design, self._measure, variance_by_arm)

    @property
    def has_spread(self) -> Flags:
        """Say in which trials the residuals are enough to plan on, without finding the error."""
        residuals = self.regression.residuals
        spread = np.sqrt(weighted_total(self.sample.weights * residuals, residuals))
        has_estimate = self.fit.exists & self.regression.estimable
        has_freedom = all_of(self._arm_freedom > _LEAST_ARM_FREEDOM)
        size = np.sqrt(weighted_total(self.sample.weights * self._working, self._working))
        has_spread: Flags = has_estimate & has_freedom & (spread > _ROUNDING * size)
        return has_spread

    @cached_property
    def _arm_freedom(self) -> Floats:
        return self.sample.sizes - self._by_arm(self.regression.leverage)

    @cached_property
    def foretold(self) -> list[Floats]:
        """Give the part of each person's score that each readout's surprise foretells."""
        return [
            self.sample.of_own_arm(slopes) * surprise.values
            for surprise, slopes in zip(self.surprises, self.regression.slopes, strict=True)
        ]

    @cached_property
    def whole_residuals(self) -> Floats:
        """Give the residuals as they would be with no readouts, which have the scores' spread."""
        return reduce(add, self.foretold, self.regression.residuals)

    @cached_property
    def shares_foretold(self) -> Floats:
        """Give the share of the scores' variance that each readout newly explains.

        It is (readout, arm, trial), among those with an outcome, whether or not they have that
        readout.
        """
        explained = np.zeros((len(self._design.readouts), *self.sample.sizes.shape))
        for number, surprise in enumerate(self.surprises):
            part = self.foretold[number]
            # A penalised fit lowers the sum of squares by this much more than its own squares.
            beyond = 2 * self._penalties[number] * self.regression.slopes[number] ** 2
            explained[surprise.position] = self.sample.totals(part * part) + beyond
        left = self.sample.totals(self.regression.residuals**2)
        return safe_divide(explained, left + total(explained))

    @property
    def outcomes_in_effect(self) -> Floats:
        """Count the whole outcomes that would tell as much as is known now, as (arm, trial)."""
        in_hand: Floats = self.sample.sizes * self.fit.completeness
        if not self.surprises:
            return in_hand
        variance_left = np.ones_like(in_hand)
        for surprise in self.surprises:
            share_waiting = 1 - safe_divide(surprise.with_outcome, surprise.sample.sizes)
            variance_left -= self.shares_foretold[surprise.position] * share_waiting
        return safe_divide(in_hand, variance_left)

    @cached_property
    def _sources(self) -> list[_ErrorSource]:
        """A surprise is measured from a fitted value, which has an error of its own."""
        regression = self.regression
        sources = [_ErrorSource(regression.pull, regression, self.sample)]
        for surprise, slopes in zip(self.surprises, regression.slopes, strict=True):
            on_surprise = regression.pull * self.sample.of_own_arm(slopes)
            on_surprise *= surprise.sample.weights > 0
            carried = surprise.regression.pull_on_fitted(on_surprise)
            sources.append(_ErrorSource(carried, surprise.regression, surprise.sample))
        return sources

    def _by_arm(self, values: Floats) -> Floats:
        """Sum values that are 0 for anybody with no weight, as (arm, trial)."""
        return np.array([weighted_total(values, on_arm) for on_arm in self.sample.on_arm])

    def _variance_if_pooled(self) -> Floats:
        """Give each arm's part of the variance, if its residuals were like those of both arms.

        An arm with few events by chance looks both better and more certain than it is.
        """
        variance = np.zeros_like(self.sample.sizes)
        for pull, regression, sample in self._sources:
            squares = weighted_total(sample.weights, regression.residuals**2)
            variance += self._by_arm(pull**2) * safe_divide(squares, total(sample.sizes))
        return variance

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
        arm_freedom = self._arm_freedom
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

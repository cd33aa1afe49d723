"""The published method's analysis: the large-sample variance, and a normal interval."""

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide
from app.stats.core.effect import Effect, heterogeneity
from app.stats.methods.two_arm.analysis import StratifiedAnalysis


class PublishedAnalysis(StratifiedAnalysis):
    def between_strata(self, shares: Floats, effects: Floats, variances: Floats) -> Floats:
        return heterogeneity(shares, effects)

    def _outcome_variances(self, *, stratum_alone: bool) -> Floats:
        return safe_divide(self._moments.squares, self._moments.count)

    def _effect(
        self, *, estimate: Floats, variance: Floats, inverse_freedom: Floats, has_estimate: Flags
    ) -> Effect:
        se = np.sqrt(variance)
        return Effect(
            measure=self._design.measure,
            estimate=estimate,
            se=se,
            freedom=np.full_like(se, np.inf),
            has_estimate=has_estimate,
            has_interval=has_estimate,
            bound=np.inf,
        )

"""The odds that a treated person's level is higher than a control's, with ties split.

The chance itself is Mann and Whitney's, and the scores are DeLong's placements.
"""

import numpy as np
from scipy.special import logit

from app.stats.arrays import all_of, safe_divide
from app.stats.measures.interface import LARGEST_LOG_RATIO, Measure, Scale
from app.stats.measures.sample import Fit, Sample, level_table

# A chance this near to 0 or 1 is only what rounding leaves of it.
_ROUNDING = 1e-13


def _fit(sample: Sample) -> Fit:
    places, table = level_table(sample)
    shares = safe_divide(table, table.sum(axis=-1, keepdims=True))
    share_below = np.cumsum(shares, axis=-1) - shares / 2
    chance = (shares[:, 1] * share_below[:, 0]).sum(axis=-1)
    exists = all_of(sample.sizes > 0) & (chance > _ROUNDING) & (chance < 1 - _ROUNDING)
    chance = np.where(exists, chance, 0.5)

    # Each person is placed among the other arm's people.
    mean_placements = np.stack([1 - chance, chance], axis=-1)[..., None]
    scores = (share_below[:, ::-1] - mean_placements) / (chance * (1 - chance))[:, None, None]
    return Fit(estimate=logit(chance), scores=scores.take(places), exists=exists)


WIN_ODDS = Measure(
    name="win_odds", words="win odds", scale=Scale.RATIO, fit=_fit, largest=LARGEST_LOG_RATIO
)

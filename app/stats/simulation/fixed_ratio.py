"""The fixed allocation ratio that gives the most precise result under a scenario."""

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.design.raw_design import lowest_terms

_MOST_PARTS = 100
# A simpler ratio is preferred if its variance is within this factor of the least.
_NEARLY_AS_GOOD = 1.01
_LEAST_SHARE_KNOWN = 1e-6
_ROUNDING = 1e-9


def best_fixed_ratio(design: Design, population: Population) -> list[int]:
    """Give Neyman's allocation in small whole numbers, by arm.

    No arm gets less than the design's minimum probability.
    """
    weights = _variance_weights(design, population)
    best_shares = np.sqrt(weights) / np.sqrt(weights).sum()
    ratios = _ratios_near(best_shares, design.allocation.min_probability)
    variances = np.array([(weights / ratio).sum() * ratio.sum() for ratio in ratios])
    is_good_enough = variances <= _NEARLY_AS_GOOD * variances.min()
    simplest = ratios[int(np.argmax(is_good_enough))]
    return lowest_terms([int(part) for part in simplest])


def _ratios_near(shares: Floats, min_probability: float) -> list[Floats]:
    """List the ratios of whole numbers that come near these shares, the simplest first."""
    ratios = [np.ones_like(shares)]
    for parts in range(len(shares) + 1, _MOST_PARTS + 1):
        least_part = np.ceil(min_probability * parts - _ROUNDING)
        ratio = np.maximum(np.rint(shares * parts), least_part)
        # The largest arm gives up what the minimum took.
        ratio[ratio.argmax()] -= ratio.sum() - parts
        if ratio.min() >= least_part:
            ratios.append(ratio)
    return ratios


def _variance_weights(design: Design, population: Population) -> Floats:
    """Give a weight for each arm, such that the comparisons' variances sum to weight / share."""
    means = population.average_means(population.mean_stage)
    # The first stage has the longest to wait for its outcomes, so the delays are reversed.
    known_by_stage = population.information_by_delay(means)[::-1]
    share_known = np.average(known_by_stage[: len(design.stages)], axis=0, weights=design.stages)
    by_stratum = population.variances(means) / np.maximum(share_known, _LEAST_SHARE_KNOWN)
    weights: Floats = (by_stratum * population.shares).sum(axis=(1, 2))
    # The control is part of every comparison.
    weights[0] *= len(design.treatments)
    return weights

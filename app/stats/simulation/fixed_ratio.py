"""The fixed allocation ratio that gives the most precise result under a scenario."""

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.population import Population
from app.stats.design.design import Design
from app.stats.design.raw_design import lowest_terms

_MOST_PARTS = 100
# A simpler ratio is preferred if its variance is within this factor of the least.
_NEARLY_AS_GOOD = 1.01
_LEAST_KNOWN = 1e-6


def best_fixed_ratio(design: Design, population: Population) -> list[int]:
    """Give Neyman's allocation in small whole numbers, by arm.

    No arm gets less than the design's least probability.
    """
    weights = _variance_weights(design, population)
    shares = np.sqrt(weights) / np.sqrt(weights).sum()
    floor = design.allocation.min_probability
    ratios = [np.ones_like(shares)]
    for parts in range(len(shares) + 1, _MOST_PARTS + 1):
        least = np.ceil(floor * parts - 1e-9)
        ratio = np.maximum(np.rint(shares * parts), least)
        # The largest arm gives up what the floor took.
        ratio[ratio.argmax()] -= ratio.sum() - parts
        if ratio.min() >= least:
            ratios.append(ratio)
    variances = np.array([(weights / ratio).sum() * ratio.sum() for ratio in ratios])
    simplest = ratios[int(np.argmax(variances <= _NEARLY_AS_GOOD * variances.min()))]
    return lowest_terms([int(part) for part in simplest])


def _variance_weights(design: Design, population: Population) -> Floats:
    """By arm: the comparisons' variances add up to the sum of these over the arms' shares."""
    means = population.average_means(population.mean_stage)
    known_by = np.cumsum(population.delay_chances(means), axis=0)[::-1]
    known = np.average(known_by[: len(design.stages)], axis=0, weights=design.stages)
    by_stratum = population.variances(means) / np.maximum(known, _LEAST_KNOWN)
    weights: Floats = (by_stratum * population.shares).sum(axis=(1, 2))
    # The control is part of every comparison.
    weights[0] *= len(design.treatments)
    return weights

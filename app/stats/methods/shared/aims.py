"""What a plan has to work with and what it must reach: stage sizes, variance and power."""

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats
from app.stats.design.design import Design
from app.stats.stopping.rule import comparison_alpha


def stage_sizes(design: Design, closed_sizes: Floats) -> Floats:
    """Give every enrolling stage's size, with the closed stages at their real size.

    An overrun comes off the last stages. Dropping or adding an arm cuts a stage short, and the last
    stage then makes up for it.
    """
    closed_stages = len(closed_sizes)
    planned = np.array(design.stages[closed_stages:], dtype=np.float64)
    places_left = design.size - closed_sizes.sum()
    if any(last_stage <= closed_stages for last_stage in design.stages_ended_by_arms):
        planned[-1:] += max(places_left - planned.sum(), 0)
    planned_before = np.cumsum(planned) - planned
    return np.concatenate([closed_sizes, np.clip(places_left - planned_before, 0, planned)])


def variance_limit(design: Design, people: float) -> float:
    """Give the most that N times the effect's variance may be. The manual calls it C."""
    if design.allocation.max_variance is not None:
        return design.allocation.max_variance
    keep_power = design.allocation.keep_power
    assert keep_power is not None, "the design is checked to have one of the two"
    z = ndtri(1 - comparison_alpha(design) / 2) + ndtri(keep_power.power)
    difference = keep_power.effect + (design.analysis.margin or 0)
    return float(people * (difference / z) ** 2)


def power_for(design: Design, effect: float | None, se: float) -> float | None:
    """Give the power of one test at the end: two-sided, or for non-inferiority with a margin."""
    if effect is None or not se:
        return None
    z = ndtri(comparison_alpha(design) / 2)
    margin = design.margin
    if margin:
        return float(ndtr(z + (design.benefit_sign * effect + margin) / se))
    return float(ndtr(z + effect / se) + ndtr(z - effect / se))

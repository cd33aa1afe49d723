"""What a plan has to work with, and what it must reach."""

import numpy as np
from scipy.special import ndtr, ndtri

from app.stats.arrays import Floats
from app.stats.design.design import Design
from app.stats.results.schemas import EffectSource
from app.stats.stopping.rule import comparison_alpha


def stage_sizes(design: Design, closed: Floats) -> Floats:
    """Closed stages at their real size. An overrun comes off the last stages.

    A drop cuts a stage short, and the last stage then makes up for it.
    """
    planned = np.array(design.stages[len(closed) :], dtype=np.float64)
    if any(last <= len(closed) for last in design.dropped_after.values()):
        planned[-1:] += max(design.size - closed.sum() - planned.sum(), 0)
    room = design.size - closed.sum() - (np.cumsum(planned) - planned)
    return np.concatenate([closed, np.clip(room, 0, planned)])


def variance_limit(design: Design, people: float) -> float:
    """C: the most that N times the effect's variance may be."""
    if design.allocation.max_variance is not None:
        return design.allocation.max_variance
    keep = design.allocation.keep_power
    assert keep is not None, "the design is checked to have one of the two"
    z = ndtri(1 - comparison_alpha(design) / 2) + ndtri(keep.power)
    return float(people * ((keep.effect + (design.analysis.margin or 0)) / z) ** 2)


def named_effect(design: Design) -> tuple[float, EffectSource] | None:
    """The effect that the design wants the power for, if it names one."""
    if keep := design.allocation.keep_power:
        return design.benefit_sign * keep.effect, "keep_power"
    if (rule := design.analysis.stopping) and rule.futility_effect:
        return design.benefit_sign * rule.futility_effect, "futility_effect"
    return None


def power_for(design: Design, effect: float | None, se: float) -> float | None:
    """Of one test at the end: two-sided, or for non-inferiority if the design has a margin."""
    if effect is None or not se:
        return None
    z = ndtri(comparison_alpha(design) / 2)
    if margin := design.analysis.margin:
        return float(ndtr(z + (design.benefit_sign * effect + margin) / se))
    return float(ndtr(z + effect / se) + ndtr(z - effect / se))

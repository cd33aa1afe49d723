"""What a stopping rule adds to the size that a trial needs."""

from math import sqrt

import numpy as np
from scipy.special import ndtri

from app.stats.approximation.normal_trials import approximate
from app.stats.approximation.pace import Pace
from app.stats.design.design import Design
from app.stats.stopping.rule import comparison_alpha, stopping_rule

_TRIALS = 20_000
_STEPS = 4


def size_factor(design: Design, power: float, people_waiting: float) -> float:
    """Give how many times the size of a trial with no looks this one needs, for the same power.

    That trial is taken to test at `comparison_alpha`. The looks keep their shares of the size, and
    `people_waiting` have no outcome yet at each. The figure is for one comparison by itself.
    """
    alpha = comparison_alpha(design)
    z_needed = float(ndtri(power) - ndtri(alpha / 2))
    pace = Pace.with_a_steady_wait(arms=2, people_waiting=people_waiting)
    se = 2 / sqrt(design.size)

    def power_z(expected_z: float) -> float:
        benefit = expected_z * se
        pair = _one_comparison(design, benefit)
        found = approximate(pair, pace, np.array([benefit - pair.margin]), _TRIALS).power
        return float(ndtri(np.clip(found, 1 / _TRIALS, 1 - 1 / _TRIALS)))

    # The power's z grows with the expected z at a slope of about 1.
    expected_z = z_needed
    for _ in range(_STEPS):
        expected_z += float(ndtri(power)) - power_z(expected_z)
    return max(expected_z / z_needed, 1) ** 2


def _one_comparison(design: Design, benefit: float) -> Design:
    """Give a trial of two equal arms with these looks, whose outcome has an SD of 1."""
    rule = stopping_rule(design)
    stopping = rule.model_dump(include={"spending", "futility_power", "futility_from"})
    analysis = {"alpha": comparison_alpha(design), "stopping": stopping}
    if design.analysis.margin:
        analysis["margin"] = benefit
    elif rule.futility_effect:
        stopping["futility_effect"] = benefit
    pair = Design.checked(
        {
            "arms": design.arms[:2],
            "outcome": {"type": "continuous", "better": "higher"},
            "stages": [size for size in design.stages if size],
            "follow_up_stages": design.follow_up_stages,
            "allocation": {"method": "robust", "objective": "equal"},
            "analysis": analysis,
        }
    )
    if design.comparisons_allowed_for > 1:
        # With several arms a trial that stops does not spend the rest of its alpha.
        several = {
            "alpha": design.analysis.alpha,
            "planned_arms": design.comparisons_allowed_for + 1,
        }
        return pair.changed(analysis=pair.analysis.model_copy(update=several))
    return pair

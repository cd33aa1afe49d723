"""The `failures` objective: the fewest bad outcomes, with each comparison's variance in bounds.

A stratum's variance is that of a weighted mean of its stages' comparisons, at the best weights.
With the weights held, and a price on each comparison's variance, the problem falls apart by stage
and stratum into the least sum of c e + b / e over the arms, which one equation solves. So the
weights, the plan and the prices are improved in turn.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.core.arrays import Flags, Floats, all_of, ratio, total
from app.stats.methods.robust_v1.precision import PlanningFacts, stage_information, with_floor

_ROUNDS = 200
_STEPS_TO_ADD_UP = 2
# Of the log of a price. At the top, failures no longer count; at the bottom, precision is only a
# way to choose between arms that do equally well.
_LOWEST, _HIGHEST = -14.0, 9.0
_LONGEST_STEP = 1.0
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class KindPlan:
    probabilities: Floats
    """(stage left, arm, stratum, batch)"""
    within_bounds: Flags
    """(batch,)"""


def fewest_failures(
    facts: PlanningFacts, harm: Floats, budgets: Floats, start: Floats, floor: float
) -> KindPlan:
    """`harm` is each arm's chance of a failure, as (arm, stratum, batch), give or take a constant.

    `budgets` is (comparison, batch).
    """
    budgets = np.maximum(budgets, 1e-12) / facts.scale
    harm = harm - harm.min(axis=0)
    people = facts.stage_shares[len(facts.used) :]
    # The stage's share and the stratum's are common to all of its terms, and are left out.
    strain = ratio(1 / budgets[:, None], people)
    plan, prices = start, np.full_like(budgets, -2.0)
    steps, too_large = np.full_like(budgets, _LONGEST_STEP / 2), np.zeros_like(budgets)
    for _ in range(_ROUNDS):
        by_stage = stage_information(facts.yields * plan)
        information = facts.secured + total(by_stage)
        before, too_large = too_large, np.sign(total(facts.shares / information, 1) - budgets)
        steps = np.minimum(steps * np.where(before * too_large < 0, 0.5, 1.2), _LONGEST_STEP)
        prices = np.clip(prices + too_large * steps, _LOWEST, _HIGHEST)
        worth = (by_stage / information) ** 2 * (strain * np.exp(prices)[:, None])
        needs = ratio(np.concatenate([total(worth, 1)[:, None], worth], axis=1), facts.yields)
        plan = _cheapest(harm, needs + 1e-30, plan, floor)
    variance = total(facts.shares / facts.information(plan), 1)
    return KindPlan(plan, all_of(variance <= budgets * (1 + _TOLERANCE)))


def _cheapest(harm: Floats, needs: Floats, near: Floats, floor: float) -> Floats:
    """Each e is sqrt(b / (c + t)) or the floor, at the t that makes them add up to 1."""
    # No e can pass 1, and the largest of the plan before says where t is likely to be.
    least = (needs - harm).max(axis=1, keepdims=True)
    t = np.maximum((needs / near**2 - harm).max(axis=1, keepdims=True), least)
    for _ in range(_STEPS_TO_ADD_UP):
        cost = harm + t
        wanted = np.sqrt(needs / cost)
        free = wanted * (wanted > floor)
        held = floor * (wanted <= floor).sum(axis=1, keepdims=True)
        given = total(free, 1)[:, None]
        # Newton's step on 1 over the squared sum, which is nearly straight in t.
        step = ratio(
            given * ((given / np.maximum(1 - held, floor)) ** 2 - 1), total(free / cost, 1)[:, None]
        )
        t = np.where(given > 0, np.maximum(t + step, least), least)
    return with_floor(np.sqrt(needs / (harm + t)), floor)

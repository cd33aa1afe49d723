"""The `failures` objective: the fewest bad outcomes, within a limit on the variance."""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, safe_divide, total
from app.stats.core.effect import success_rates
from app.stats.design.design import Design
from app.stats.methods.shared.aims import variance_limit
from app.stats.methods.two_arm.planning.inputs import PlanningInputs, PlanningWindow
from app.stats.methods.two_arm.planning.interior_point import cheapest_plan
from app.stats.methods.two_arm.planning.power import TIE, best_plan

_EQUAL_RATES = 1e-12
_ROOM_TO_SOLVE = 1e-8
_ON_THE_BOUND = 1e-6


@dataclass(frozen=True)
class Plan:
    probabilities: Floats
    """(stage left, stratum, batch)"""
    out_of_reach: Flags
    """(batch,): no plan met the limit on the variance, so this is the `power` plan."""
    unsolved: Flags
    """(batch,): the solver could not prove its answer, so this is the `power` plan."""


def fewest_failures(
    design: Design,
    inputs: PlanningInputs,
    window: PlanningWindow,
    power_plan: Floats,
    *,
    share_ties: bool,
) -> Plan:
    floor, held = design.allocation.min_probability, inputs.held
    budget = variance_limit(design, float(inputs.sizes.sum())) - inputs.heterogeneity
    rates = success_rates(design, inputs.means)
    harm = rates[0] - rates[1]
    harm = harm * (np.abs(harm) > _EQUAL_RATES) * ~held
    costs = window.stage_shares[:, None, None] * inputs.shares * harm

    power_plan = np.where(held, 0.5, power_plan)
    sharpest = np.where(held, 0.5, best_plan(window.precision, floor, share_ties=share_ties))
    kindest = np.where(costs == 0, power_plan, np.where(costs < 0, 1 - floor, floor))
    parts = window.weights * window.precision.variance(sharpest)
    out_of_reach = total(parts) > budget
    kindest_fits = window.variance(kindest) <= budget
    plan = np.where(out_of_reach, power_plan, np.where(kindest_fits, kindest, sharpest))

    unsolved = np.zeros_like(out_of_reach)
    contested = ~kindest_fits & (total(parts) * (1 + _ROOM_TO_SOLVE) < budget)
    if contested.any():
        # A stratum with nothing to choose between its arms does best by being precise.
        settled = (costs == 0).all(axis=0)[:, contested]
        budget_left = budget[contested] - total(parts[:, contested] * settled)
        precision = window.precision.take(contested)
        weights = safe_divide(window.weights[:, contested] * ~settled, budget_left)
        found, solved = cheapest_plan(costs.compress(contested, axis=-1), weights, precision, floor)
        found = _break_ties(found, precision.yields, window.stage_shares, floor, share_ties)
        found = np.where(costs[..., contested] == 0, sharpest[..., contested], _snap(found, floor))
        plan[..., contested] = np.where(solved, found, power_plan[..., contested])
        unsolved[contested] = ~solved
    return Plan(plan, out_of_reach, unsolved)


def _break_ties(
    plan: Floats, yields: Floats, stage_shares: Floats, floor: float, share: bool
) -> Floats:
    """Spread the treatment of stages with the same chances of arriving: evenly, or earliest first.

    Neither the failures nor the variance depend on the spread, so the solver's is arbitrary.
    """
    shares = stage_shares[:, None, None]
    known = safe_divide(yields, shares[:, None])
    spread = plan.copy()
    for stage in np.flatnonzero(stage_shares):
        tied = shares * (np.abs(known - known[stage]) <= TIE).all(axis=1)
        above_floor = total(tied * (plan - floor))
        if share:
            spread[stage] = floor + above_floor / total(tied)
        else:
            left = above_floor - total(tied[:stage]) * (1 - 2 * floor)
            spread[stage] = floor + left / stage_shares[stage]
    return spread


def _snap(plan: Floats, floor: float) -> Floats:
    """An interior-point method stops just short of a bound."""
    plan = np.where(plan < floor + _ON_THE_BOUND, floor, plan)
    return np.where(plan > 1 - floor - _ON_THE_BOUND, 1 - floor, plan)

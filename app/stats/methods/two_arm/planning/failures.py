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

# Success rates closer than this count as the same.
_EQUAL_RATES = 1e-12
# The solver needs the least variance to be under the limit by this share.
_ROOM_TO_SOLVE = 1e-8
_ON_THE_BOUND = 1e-6


@dataclass(frozen=True)
class Plan:
    probabilities: Floats
    """They are the treatment's, as (stage left, stratum, batch)."""
    out_of_reach: Flags
    """By trial, whether no plan met the limit on the variance, so this is the `power` plan."""
    unsolved: Flags
    """By trial, whether the solver could not prove its answer, so this is the `power` plan."""


def fewest_failures(
    design: Design,
    inputs: PlanningInputs,
    window: PlanningWindow,
    power_plan: Floats,
    *,
    share_ties: bool,
) -> Plan:
    """Give the better arm as many people as the limit on the variance allows.

    Only a trial in which the limit can be met, but not by the greedy plan, needs the solver.
    """
    floor = design.allocation.min_probability
    budget = variance_limit(design, float(inputs.sizes.sum())) - inputs.heterogeneity
    costs = _treatment_costs(design, inputs, window)

    power_plan = np.where(inputs.held, 0.5, power_plan)
    most_precise = best_plan(window.precision, floor, share_ties=share_ties)
    most_precise = np.where(inputs.held, 0.5, most_precise)
    # The greedy plan gives the better arm all that it may have, whatever the variance.
    greedy = np.where(costs == 0, power_plan, np.where(costs < 0, 1 - floor, floor))
    least_by_stratum = window.weights * window.precision.variance(most_precise)
    least_variance = total(least_by_stratum)
    out_of_reach = least_variance > budget
    greedy_fits = window.variance(greedy) <= budget
    plan = np.where(out_of_reach, power_plan, np.where(greedy_fits, greedy, most_precise))

    unsolved = np.zeros_like(out_of_reach)
    to_solve = ~greedy_fits & (least_variance * (1 + _ROOM_TO_SOLVE) < budget)
    if to_solve.any():
        # A stratum with nothing to choose between its arms does best by being precise.
        indifferent = (costs == 0).all(axis=0)[:, to_solve]
        budget_left = budget[to_solve] - total(least_by_stratum[:, to_solve] * indifferent)
        precision = window.precision.take(to_solve)
        weights = safe_divide(window.weights[:, to_solve] * ~indifferent, budget_left)
        solution, solved = cheapest_plan(
            costs.compress(to_solve, axis=-1), weights, precision, floor
        )
        solution = _break_ties(
            solution, precision.yields, window.stage_shares, floor, share_ties=share_ties
        )
        solution = _snap_to_bounds(solution, floor)
        solution = np.where(costs[..., to_solve] == 0, most_precise[..., to_solve], solution)
        plan[..., to_solve] = np.where(solved, solution, power_plan[..., to_solve])
        unsolved[to_solve] = ~solved
    return Plan(plan, out_of_reach, unsolved)


def _treatment_costs(design: Design, inputs: PlanningInputs, window: PlanningWindow) -> Floats:
    """Give how the failure rate rises with each probability of the plan. It is 0 where held."""
    rates = success_rates(design, inputs.means)
    harm = rates[0] - rates[1]
    harm = harm * (np.abs(harm) > _EQUAL_RATES) * ~inputs.held
    costs: Floats = window.stage_shares[:, None, None] * inputs.shares * harm
    return costs


def _break_ties(
    plan: Floats, yields: Floats, stage_shares: Floats, floor: float, *, share_ties: bool
) -> Floats:
    """Spread the treatment of stages with the same chances of arriving: evenly, or earliest first.

    Neither the failures nor the variance depend on the spread, so the solver's is arbitrary. The
    result can pass the bounds, and must be brought back within them.
    """
    shares = stage_shares[:, None, None]
    arrival_chances = safe_divide(yields, shares[:, None])
    spread_plan = plan.copy()
    for stage in np.flatnonzero(stage_shares):
        is_tied = (np.abs(arrival_chances - arrival_chances[stage]) <= TIE).all(axis=1)
        tied_shares = shares * is_tied
        above_floor = total(tied_shares * (plan - floor))
        if share_ties:
            spread_plan[stage] = floor + above_floor / total(tied_shares)
        else:
            left_by_earlier_stages = above_floor - total(tied_shares[:stage]) * (1 - 2 * floor)
            spread_plan[stage] = floor + left_by_earlier_stages / stage_shares[stage]
    return spread_plan


def _snap_to_bounds(plan: Floats, floor: float) -> Floats:
    """Put what is near a bound or past it on the bound. An interior-point method stops short."""
    plan = np.where(plan < floor + _ON_THE_BOUND, floor, plan)
    return np.where(plan > 1 - floor - _ON_THE_BOUND, 1 - floor, plan)

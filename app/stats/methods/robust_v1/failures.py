"""The `failures` objective: the fewest bad outcomes, with each comparison's variance in bounds.

A batched primal-dual interior-point method. Its unknowns are the treatments' probabilities, since
the control has the rest. A bound may be passed at a steep price, so there is always a solution, and
one that passes a bound shows that it is out of reach. The path ends at a fixed small barrier, where
the plan is unique, so another processor finds the same one.

Each step eliminates the stages, then the strata, and is left with one price for each comparison.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide, total
from app.stats.methods.robust_v1.matrices import Inverse, diagonal, matrix_product
from app.stats.methods.robust_v1.precision import PlanningFacts, with_floor

_MOST_STEPS = 150
_LAST_BARRIER = 1e-7
# One step leaves at least this share of the barrier.
_BARRIER_FALL = 0.15
# A step goes at most this share of the way to the nearest edge.
_TO_THE_EDGE = 0.9
# A trial is solved once a whole step at the last barrier moves no probability by this much.
_LAST_STEP = 1e-9
# This is the price of passing a bound.
_STEEPEST_PRICE = 200.0
# These are the tolerances for a probability to count as on the floor, and a bound as met.
_ON_THE_FLOOR = 2e-5
_WITHIN_BOUNDS = 1e-4
_LEAST_BOUND = 1e-12


@dataclass(frozen=True)
class FewestFailuresPlan:
    probabilities: Floats
    """They are (stage left, arm, stratum, batch)."""
    solved: Flags
    """By trial, whether the solver settled."""
    within_bounds: Flags
    """By trial, whether every comparison's variance meets its bound."""


class _Point(NamedTuple):
    """All that must stay above 0, or a change to it.

    The parts come in pairs, of a distance and its Lagrange multiplier, or price. Each pair's
    product is led to the barrier. The first pair is (arm, stage left, stratum, batch), and the
    other two are (comparison, batch).
    """

    above: Floats
    """How far each probability is above the floor."""
    floor_price: Floats
    room: Floats
    """How far the log of the variance is under the log of its bound."""
    price: Floats
    excess: Floats
    """How far it is allowed past the bound."""
    price_left: Floats
    """How far `price` is under the steepest."""

    def moved(self, change: "_Point", length: Floats) -> "_Point":
        return _Point._make(part + length * move for part, move in zip(self, change, strict=True))

    def take(self, trials: Flags) -> "_Point":
        return _Point._make(part.compress(trials, axis=-1) for part in self)

    def longest_step(self, change: "_Point") -> Floats:
        """Give the longest step along `change`, up to 1, that stays clear of every edge."""
        steepest_fall: Floats = np.full(self.price.shape[-1], -_TO_THE_EDGE)
        for part, move in zip(self, change, strict=True):
            relative_moves = (move / part).reshape(-1, len(steepest_fall))
            steepest_fall = np.minimum(steepest_fall, relative_moves.min(axis=0))
        return -_TO_THE_EDGE / steepest_fall


def fewest_failures(
    facts: PlanningFacts, harm: Floats, bounds: Floats, floor: float
) -> FewestFailuresPlan:
    """Find the plan with the fewest expected failures, whose variances meet `bounds`.

    `harm` is each arm's chance of a failure, as (arm, stratum, batch), give or take a constant.
    `bounds` is (comparison, batch), and the floor must leave some room.
    """
    bounds = np.maximum(bounds, _LEAST_BOUND)
    point = _starting_point(facts, bounds, floor)
    solution = point.above.copy()
    solved = np.zeros(bounds.shape[-1], np.bool_)
    open_trials = np.arange(len(solved))
    open_facts = facts
    for _ in range(_MOST_STEPS):
        newton = _NewtonSystem(
            open_facts,
            point,
            harm=harm[..., open_trials],
            bounds=bounds[:, open_trials],
            floor=floor,
        )
        change = newton.solve()
        length = point.longest_step(change)
        point = point.moved(change, length)
        has_settled = np.abs(change.above).max(axis=(0, 1, 2)) < _LAST_STEP
        done = (newton.barrier <= _LAST_BARRIER) & (length == 1) & has_settled
        solution[..., open_trials[done]] = point.above[..., done]
        solved[open_trials[done]] = True
        if done.all():
            break
        if done.any():
            point = point.take(~done)
            open_trials = open_trials[~done]
            open_facts = open_facts.take(~done)
    plan = _as_plan(solution, floor)
    within_bounds = all_of(facts.variance(plan) <= bounds * (1 + _WITHIN_BOUNDS))
    return FewestFailuresPlan(plan, solved, within_bounds)


def _starting_point(facts: PlanningFacts, bounds: Floats, floor: float) -> _Point:
    """Start from equal shares, with each pair's product near a tenth."""
    shape = facts.yields.swapaxes(0, 1).shape
    arms = shape[0]
    above = np.full(shape, 1 / arms - floor)
    ones = np.ones_like(bounds)
    return _Point(
        above=above,
        floor_price=0.1 / above,
        room=0.3 * ones,
        price=0.3 * ones,
        excess=0.1 / _STEEPEST_PRICE * ones,
        price_left=(_STEEPEST_PRICE - 0.3) * ones,
    )


def _as_plan(above: Floats, floor: float) -> Floats:
    """Turn distances above the floor into a plan, with those that stopped just short on it."""
    arms = len(above)
    is_off_the_floor = above.swapaxes(0, 1) > _ON_THE_FLOOR * (1 - arms * floor)
    return with_floor((floor + above).swapaxes(0, 1) * is_off_the_floor, floor)


class _NewtonSystem:
    """The optimality conditions, linearised at a point.

    Rows are for each person of a stage and stratum, so that one with nobody in it is no special
    case. Each elimination gives its unknowns as linear in those that are left: along the second
    axis, there is a column for each comparison and then a last one for the constant.
    """

    def __init__(
        self, facts: PlanningFacts, point: _Point, *, harm: Floats, bounds: Floats, floor: float
    ) -> None:
        self._facts = facts
        self._point = point
        self._harm = harm
        self._plan = floor + point.above
        self._floor_stiffness = point.floor_price / point.above
        self._information = facts.information(self._plan.swapaxes(0, 1))
        variance = total(facts.shares / self._information, 1)
        self._overshoot = np.log(variance * facts.scale / bounds)
        self.barrier = _next_barrier(point, self._overshoot)
        # By comparison and stratum: how far a unit of information lowers the log of the variance,
        # and so what that unit is worth.
        self._log_variance_fall = 1 / (variance[:, None] * self._information**2)
        self._worth = point.price[:, None] * self._log_variance_fall

    def solve(self) -> _Point:
        """Give the change that aims at the barrier."""
        point = self._point
        barrier = self.barrier
        moves, gains_by_worth = self._eliminate_stages()
        worth_changes, gains_by_price = self._eliminate_strata(gains_by_worth)
        price_change = self._price_change(gains_by_price)

        worth_change = _substitute(worth_changes, price_change)
        treatment_moves = _substitute(moves, worth_change)
        control_move = -total(treatment_moves)
        move = np.concatenate([control_move[None], treatment_moves])
        return _Point(
            above=move,
            floor_price=barrier / point.above - point.floor_price - self._floor_stiffness * move,
            room=(barrier - point.room * price_change) / point.price - point.room,
            price=price_change,
            excess=(barrier + point.excess * price_change) / point.price_left - point.excess,
            price_left=-price_change,
        )

    def _eliminate_stages(self) -> tuple[Floats, Floats]:
        """Give the treatments' moves and the information gained, by the change in its worth."""
        facts = self._facts
        worth = self._worth[:, None]
        stiffness = self._floor_stiffness
        slopes, bends = _information_slopes(facts.person_yields.swapaxes(0, 1), self._plan)
        curvature = matrix_product(bends * worth, bends.swapaxes(0, 1)) + stiffness[0]
        diagonal(curvature)[:] += stiffness[1:]
        arm_pull = self.barrier / self._point.above - self._harm[:, None]
        pull = arm_pull[1:] - arm_pull[0] + total(slopes * worth, 1)
        right_sides = np.concatenate([slopes, pull[:, None]], axis=1)
        moves = matrix_product(Inverse(curvature).matrices, right_sides)
        stage_shares = facts.stage_shares[facts.closed_stages :, 0]
        gains = total(stage_shares * matrix_product(slopes.swapaxes(0, 1), moves), 2)
        return moves, gains

    def _eliminate_strata(self, gains: Floats) -> tuple[Floats, Floats]:
        """Give the change in the worth of information and the gain in it, by the change in price.

        A stratum's worth of information falls as it gains some, and rises with the price.
        """
        matrix = gains[:, :-1].copy()
        diagonal(matrix)[:] += self._information / (2 * self._worth)
        right_sides = np.zeros_like(gains)
        diagonal(right_sides[:, :-1])[:] = self._information / (2 * self._point.price[:, None])
        right_sides[:, -1] = -gains[:, -1]
        worth_changes = matrix_product(Inverse(matrix).matrices, right_sides)
        gains_by_price = matrix_product(gains[:, :-1], worth_changes)
        gains_by_price[:, -1] += gains[:, -1]
        return worth_changes, gains_by_price

    def _price_change(self, gains: Floats) -> Floats:
        """Give the change in each comparison's price that brings its variance to the bound."""
        point = self._point
        falls = total(gains * (self._facts.shares * self._log_variance_fall)[:, None], 2)
        # The matrix is symmetric but for rounding.
        matrix = (falls[:, :-1] + falls[:, :-1].swapaxes(0, 1)) / 2
        diagonal(matrix)[:] += point.room / point.price + point.excess / point.price_left
        wanted_room = self.barrier * (1 / point.price - 1 / point.price_left)
        right_side = self._overshoot - falls[:, -1] + wanted_room
        return total(Inverse(matrix).matrices * right_side, 1)


def _substitute(columns: Floats, unknowns: Floats) -> Floats:
    """Put the solved unknowns back into what an elimination gave."""
    return total(columns[:, :-1] * unknowns[:, None], 1) + columns[:, -1]


def _next_barrier(point: _Point, overshoot: Floats) -> Floats:
    """Lower the barrier, but not before the curved bounds are met, or the steps jam."""
    of_floor = (point.above * point.floor_price).mean(axis=(0, 1, 2))
    of_bounds = (point.room * point.price + point.excess * point.price_left).mean(axis=0) / 2
    current = np.maximum(of_floor, of_bounds)
    unmet = (point.price * np.abs(overshoot + point.room - point.excess)).max(axis=0)
    lowered = np.clip(0.1 * unmet, _BARRIER_FALL * current, current)
    is_nearly_last = current < 1.5 * _LAST_BARRIER
    return np.where(is_nearly_last, _LAST_BARRIER, np.maximum(lowered, _LAST_BARRIER))


def _information_slopes(yields: Floats, plan: Floats) -> tuple[Floats, Floats]:
    """Give how a stage's information changes as people move from the control to a treatment.

    The second result is the root of how that change falls off. Both are
    (treatment, comparison, stage, stratum, batch).
    """
    control = yields[0] * plan[0]
    treated = yields[1:] * plan[1:]
    both = control + treated
    treatments = len(treated)
    # Every comparison loses by a smaller control, and only the treatment's own gains by the move.
    control_slope = -yields[0] * safe_divide(treated, both) ** 2
    slopes = np.repeat(control_slope[None], treatments, axis=0)
    diagonal(slopes)[:] += yields[1:] * safe_divide(control, both) ** 2
    root = safe_divide(yields[0] * yields[1:] * np.sqrt(2), both * np.sqrt(both))
    bends = np.repeat((root * plan[1:])[None], treatments, axis=0)
    diagonal(bends)[:] += root * plan[0]
    return slopes, bends

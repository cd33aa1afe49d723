"""A batched primal-dual interior-point solver, with Mehrotra's predictor and corrector, for

    minimise sum(costs * plan)
    subject to sum(weights * variance(plan)) <= 1 and floor <= plan <= 1 - floor.

Each trial stops on its own proof of optimality, so the rest of the batch does not affect it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Flags, Floats, total
from app.stats.methods.two_arm.planning.precision import Precision, Slopes

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 800
# The bold steps nearly always suffice. The careful ones that follow are slower, and do not cycle.
_BOLD_ITERATIONS = 150
# A step goes this share of the longest way that it could.
_BOLD_STEP = 0.93
_CAREFUL_STEP = 0.7
# A careful step aims at this share of the present gap.
_CAREFUL_GAP = 0.3
# The curved constraint counts as this many bounds for each unknown. Counted as one among
# thousands, it lets the path run so close to it that the steps crawl.
_EMPHASIS = 0.3
# Added to the curvature's diagonal, this keeps it from being singular.
_RIDGE = 1e-12
_LEAST_TOTAL_COST = 1e-300
# The unknowns are by stage and stratum, and these are their two axes.
_UNKNOWNS = (0, 1)


class _Point(NamedTuple):
    """The distance to each constraint and its Lagrange multiplier, or price; or a change to them.

    Those of the bounds are (stage, stratum, batch), and those of the variance are (batch,).
    """

    above: Floats
    """How far the plan is above its lower bound."""
    below: Floats
    """How far the plan is below its upper bound."""
    slack: Floats
    """How far the variance is under its limit."""
    above_price: Floats
    below_price: Floats
    price: Floats
    """The price of the limit on the variance."""

    def moved(self, change: "_Point", length: Floats) -> "_Point":
        return _Point._make(part + length * move for part, move in zip(self, change, strict=True))

    def take(self, trials: Flags) -> "_Point":
        return _Point._make(part.compress(trials, axis=-1) for part in self)

    def gap(self) -> Floats:
        """Give the duality gap, which is the sum of each distance times its price."""
        of_bounds = self.above * self.above_price + self.below * self.below_price
        return total(of_bounds, _UNKNOWNS) + self.slack * self.price

    def longest_step(self, change: "_Point") -> Floats:
        """Give the longest step along `change`, up to 1, that leaves every part positive."""
        steepest_fall = np.full_like(self.slack, -1.0)
        for part, move in zip(self, change, strict=True):
            relative_moves = (move / part).reshape(-1, len(steepest_fall))
            steepest_fall = np.minimum(steepest_fall, relative_moves.min(axis=0))
        return -1 / steepest_fall


def cheapest_plan(
    costs: Floats, weights: Floats, precision: Precision, floor: float
) -> tuple[Floats, Flags]:
    """Give the plan, and for each trial whether it was proved optimal.

    `costs` is (stage, stratum, batch) and `weights` (stratum, batch). Some plan must meet the
    constraint with room to spare.
    """
    costs = costs / np.maximum(total(np.abs(costs), _UNKNOWNS), _LEAST_TOTAL_COST)
    plans = np.full_like(costs, 0.5)
    solved = np.zeros(costs.shape[-1], dtype=np.bool_)
    point = _starting_point(costs, floor)
    open_trials = np.arange(len(solved))
    for iteration in range(_MAX_ITERATIONS):
        plan = floor + point.above
        newton = _NewtonSystem(point, costs, weights, precision.slopes(plan))
        done = newton.proves_optimal()
        plans[..., open_trials[done]] = plan[..., done]
        solved[open_trials[done]] = True
        if done.all():
            break
        point = newton.bold_step() if iteration < _BOLD_ITERATIONS else newton.careful_step()
        if done.any():
            point = point.take(~done)
            costs = costs.compress(~done, axis=-1)
            weights = weights.compress(~done, axis=-1)
            precision = precision.take(~done)
            open_trials = open_trials[~done]
    return plans, solved


def _starting_point(costs: Floats, floor: float) -> _Point:
    """Start in the middle of the bounds, at a price that grows with the problem.

    A limit that can barely be met has a high price, and climbing to it is far slower than falling.
    """
    to_either_bound = np.full_like(costs, 0.5 - floor)
    ones = np.ones(costs.shape[-1])
    unknowns = costs[..., 0].size
    return _Point(
        above=to_either_bound,
        below=to_either_bound,
        slack=_EMPHASIS * ones,
        above_price=1 + np.maximum(costs, 0),
        below_price=1 - np.minimum(costs, 0),
        price=unknowns * ones,
    )


class _NewtonSystem:
    """The optimality conditions, linearised at a point."""

    def __init__(self, point: _Point, costs: Floats, weights: Floats, slopes: Slopes) -> None:
        self._point = point
        self._slopes = slopes
        self._weights = weights
        self._variance_gradient = weights * slopes.gradient
        self._over_the_limit = total(weights * slopes.variance) - 1
        self._lagrangian_gradient = costs + point.price * self._variance_gradient

        # Each unknown has two bounds, and the curved constraint counts as several more.
        unknowns = point.above[..., 0].size
        self._emphasis = _EMPHASIS * unknowns
        self._constraints = (2 + _EMPHASIS) * unknowns

    def proves_optimal(self) -> Flags:
        """Say whether the plan meets the limit, and none that does could cost noticeably less."""
        point = self._point
        gradient = self._lagrangian_gradient
        savings = np.maximum(gradient * point.above, -gradient * point.below)
        # By convexity, no feasible plan costs less than this one by more than this.
        shortfall = total(savings, _UNKNOWNS) + point.price * np.abs(self._over_the_limit)
        meets_the_limit = self._over_the_limit <= _TOLERANCE
        return meets_the_limit & (shortfall <= _TOLERANCE * (1 + point.price))

    def bold_step(self) -> _Point:
        """Give the next point by Mehrotra's predictor and corrector."""
        point = self._point
        gap = point.gap()
        predictor = self._change_towards(above=0.0, below=0.0, slack=0.0)
        gap_ratio = point.moved(predictor, point.longest_step(predictor)).gap() / gap
        wanted_gap = gap * gap_ratio * gap_ratio * gap_ratio
        target = np.maximum(wanted_gap, self._least_gap(gap)) / self._constraints
        change = self._change_towards(
            above=target - predictor.above * predictor.above_price,
            below=target - predictor.below * predictor.below_price,
            slack=self._emphasis * target - predictor.slack * predictor.price,
        )
        return point.moved(change, _BOLD_STEP * point.longest_step(change))

    def careful_step(self) -> _Point:
        """Give the next point by a plain step along the central path."""
        point = self._point
        gap = point.gap()
        target = np.maximum(_CAREFUL_GAP * gap, self._least_gap(gap)) / self._constraints
        change = self._change_towards(above=target, below=target, slack=self._emphasis * target)
        return point.moved(change, _CAREFUL_STEP * point.longest_step(change))

    def _least_gap(self, gap: Floats) -> Floats:
        """Keep the gap from closing before the curved constraint is met, or the steps jam."""
        point = self._point
        unmet = 0.1 * point.price * np.abs(self._over_the_limit + point.slack)
        return np.maximum(np.minimum(unmet, gap), 0.01 * _TOLERANCE)

    def _change_towards(
        self, *, above: Floats | float, below: Floats | float, slack: Floats | float
    ) -> _Point:
        """Give the change that takes each distance times its price to these targets."""
        point = self._point
        push_up = above / point.above
        push_down = below / point.below
        move_at_same_price = self._curvature.solve(push_up - push_down - self._lagrangian_gradient)
        variance_change = total(self._variance_gradient * move_at_same_price, _UNKNOWNS)
        overshoot = variance_change + self._over_the_limit + slack / point.price
        price_change = overshoot / self._relief_per_price
        move = move_at_same_price - self._retreat_per_price * price_change
        return _Point(
            above=move,
            below=-move,
            slack=(slack - point.slack * price_change) / point.price - point.slack,
            above_price=push_up - point.above_price * (1 + move / point.above),
            below_price=push_down - point.below_price * (1 - move / point.below),
            price=price_change,
        )

    @cached_property
    def _curvature(self) -> "_Curvature":
        point = self._point
        scale = point.price * self._weights
        of_bounds = point.above_price / point.above + point.below_price / point.below
        diagonal = of_bounds + scale * self._slopes.curvature + _RIDGE
        return _Curvature(diagonal, self._slopes.factors * np.sqrt(scale))

    @cached_property
    def _retreat_per_price(self) -> Floats:
        """Give how far the plan moves back for each unit by which the variance's price rises."""
        return self._curvature.solve(self._variance_gradient)

    @cached_property
    def _relief_per_price(self) -> Floats:
        """Give how much of an overshoot of the limit each such unit takes away."""
        point = self._point
        of_variance = total(self._variance_gradient * self._retreat_per_price, _UNKNOWNS)
        return of_variance + point.slack / point.price


class _Curvature:
    """The matrix diag(d) + F F' of each stratum, factored by elimination along the stages.

    Woodbury's identity would be shorter, but loses every digit as entries of d near 0.
    """

    def __init__(self, diagonal: Floats, factors: Floats) -> None:
        self._factors = factors
        self._gains = np.empty_like(factors)
        self._pivots = np.empty_like(diagonal)
        rank = factors.shape[1]
        # What is left to eliminate is always diag(d) + F M F', for this small matrix M.
        remaining = np.eye(rank)[:, :, None, None]
        for stage, factor in enumerate(factors):
            reduced = factor if stage == 0 else total(remaining * factor, 1)
            self._pivots[stage] = diagonal[stage] + np.maximum(total(reduced * factor), 0)
            self._gains[stage] = reduced / self._pivots[stage]
            if stage + 1 < len(factors):
                remaining = remaining - self._gains[stage][:, None] * reduced

    def solve(self, right_side: Floats) -> Floats:
        """Solve by substitution, forward along the stages and then back."""
        solution = right_side.copy()
        stages = len(solution)
        carried = np.zeros_like(self._gains[0])
        for stage in range(1, stages):
            carried += self._gains[stage - 1] * solution[stage - 1]
            solution[stage] -= total(self._factors[stage] * carried)
        solution /= self._pivots
        carried.fill(0)
        for stage in reversed(range(stages - 1)):
            carried += self._factors[stage + 1] * solution[stage + 1]
            solution[stage] -= total(self._gains[stage] * carried)
        return solution

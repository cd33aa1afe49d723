"""A batched primal-dual interior-point solver, with Mehrotra's predictor and corrector, for

    minimise sum(costs * plan)
    subject to sum(weights * variance(plan)) <= 1 and floor <= plan <= 1 - floor.

Each trial stops on its own proof of optimality, so the rest of the batch does not affect it.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, total
from app.stats.methods.two_arm.planning.precision import Precision, Slopes

_TOLERANCE = 1e-9
_MAX_ITERATIONS = 800
_BOLD_ITERATIONS = 150
# The curved constraint counts as this many bounds for each unknown. Counted as one among
# thousands, it lets the path run so close to it that the steps crawl.
_EMPHASIS = 0.3
_ALL = (0, 1)


@dataclass(frozen=True)
class _Point:
    """The distance to each constraint and its multiplier, or a change to them."""

    above: Floats
    below: Floats
    slack: Floats
    above_price: Floats
    below_price: Floats
    price: Floats

    def parts(self) -> list[Floats]:
        return list(vars(self).values())

    def moved(self, change: "_Point", length: Floats) -> "_Point":
        return _Point(*(a + length * b for a, b in zip(self.parts(), change.parts(), strict=True)))

    def gap(self) -> Floats:
        bounds = self.above * self.above_price + self.below * self.below_price
        return total(bounds, _ALL) + self.slack * self.price

    def reach(self, change: "_Point") -> Floats:
        """The longest step along `change`, up to 1, that leaves every part positive."""
        worst = np.full_like(self.slack, -1.0)
        for value, move in zip(self.parts(), change.parts(), strict=True):
            worst = np.minimum(worst, (move / value).reshape(-1, len(worst)).min(axis=0))
        return -1 / worst


class _Curvature:
    """Solves with diag(d) + F F' in each stratum, by elimination along the stages.

    Woodbury's identity would be shorter, but loses every digit as entries of d near 0.
    """

    def __init__(self, diagonal: Floats, factors: Floats) -> None:
        rank = factors.shape[1]
        remaining = np.eye(rank)[:, :, None, None]
        self._factors = factors
        self._gains, self._pivots = np.empty_like(factors), np.empty_like(diagonal)
        for stage, factor in enumerate(factors):
            pushed = total(remaining * factor, 1) if stage else factor
            self._pivots[stage] = diagonal[stage] + np.maximum(total(pushed * factor), 0)
            self._gains[stage] = pushed / self._pivots[stage]
            if stage + 1 < len(factors):
                remaining = remaining - self._gains[stage][:, None] * pushed

    def solve(self, right: Floats) -> Floats:
        solution = right.copy()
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


class _Newton:
    """The optimality conditions, linearised at a point."""

    def __init__(self, point: _Point, costs: Floats, weights: Floats, slopes: Slopes) -> None:
        self._point, self._slopes, self._weights = point, slopes, weights
        self._gradient = weights * slopes.gradient
        self._excess = total(weights * slopes.variance) - 1
        self._pull = costs + point.price * self._gradient

    def proves_optimal(self) -> Flags:
        """By convexity, no feasible plan costs less than this one by more than `shortfall`."""
        point = self._point
        within_bounds = np.maximum(self._pull * point.above, -self._pull * point.below)
        shortfall = total(within_bounds, _ALL) + point.price * np.abs(self._excess)
        return (self._excess <= _TOLERANCE) & (shortfall <= _TOLERANCE * (1 + point.price))

    def step(self, *, bold: bool) -> _Point:
        point = self._point
        scale = point.price * self._weights
        diagonal = point.above_price / point.above + point.below_price / point.below
        curvature = _Curvature(
            diagonal + scale * self._slopes.curvature + 1e-12, self._slopes.factors * np.sqrt(scale)
        )
        response = curvature.solve(self._gradient)
        stiffness = total(self._gradient * response, _ALL) + point.slack / point.price

        def towards(above: Floats | float, below: Floats | float, slack: Floats | float) -> _Point:
            """The change that takes each distance times its multiplier to these targets."""
            lift, press = above / point.above, below / point.below
            free = curvature.solve(lift - press - self._pull)
            strain = total(self._gradient * free, _ALL) + self._excess + slack / point.price
            price = strain / stiffness
            move = free - response * price
            return _Point(
                above=move,
                below=-move,
                slack=(slack - point.slack * price) / point.price - point.slack,
                above_price=lift - point.above_price * (1 + move / point.above),
                below_price=press - point.below_price * (1 - move / point.below),
                price=price,
            )

        gap = point.gap()
        unknowns = point.above[..., 0].size
        emphasis, constraints = _EMPHASIS * unknowns, (2 + _EMPHASIS) * unknowns
        # The gap must not close before the curved constraint is met, or the steps jam.
        least = np.minimum(0.1 * point.price * np.abs(self._excess + point.slack), gap)
        least = np.maximum(least, 0.01 * _TOLERANCE)
        if not bold:
            target = np.maximum(0.3 * gap, least) / constraints
            change = towards(target, target, emphasis * target)
            return point.moved(change, 0.7 * point.reach(change))
        guess = towards(0.0, 0.0, 0.0)
        progress = point.moved(guess, point.reach(guess)).gap() / gap
        target = np.maximum(gap * progress * progress * progress, least) / constraints
        change = towards(
            target - guess.above * guess.above_price,
            target - guess.below * guess.below_price,
            emphasis * target - guess.slack * guess.price,
        )
        return point.moved(change, 0.93 * point.reach(change))


def _start(costs: Floats, floor: float) -> _Point:
    """The middle of the bounds, at a price that grows with the problem.

    A limit that can barely be met has a high price, and climbing to it is far slower than falling.
    """
    room, ones = np.full_like(costs, 0.5 - floor), np.ones(costs.shape[-1])
    above_price, below_price = 1 + np.maximum(costs, 0), 1 - np.minimum(costs, 0)
    return _Point(room, room, _EMPHASIS * ones, above_price, below_price, costs[..., 0].size * ones)


def cheapest_plan(
    costs: Floats, weights: Floats, precision: Precision, floor: float
) -> tuple[Floats, Flags]:
    """The plan, and for each trial whether it was proved optimal.

    `costs` is (stage, stratum, batch) and `weights` (stratum, batch). Some plan must meet the
    constraint with room to spare.
    """
    costs = costs / np.maximum(total(np.abs(costs), _ALL), 1e-300)
    plans, solved = np.full_like(costs, 0.5), np.zeros(costs.shape[-1], dtype=np.bool_)
    point = _start(costs, floor)
    trials = np.arange(len(solved))
    for iteration in range(_MAX_ITERATIONS):
        plan = floor + point.above
        newton = _Newton(point, costs, weights, precision.slopes(plan))
        done = newton.proves_optimal()
        plans[..., trials[done]], solved[trials[done]] = plan[..., done], True
        if done.all():
            break
        # The bold steps nearly always suffice; the careful ones are slower and do not cycle.
        point = newton.step(bold=iteration < _BOLD_ITERATIONS)
        if done.any():
            point = _Point(*(part.compress(~done, axis=-1) for part in point.parts()))
            costs, weights = costs.compress(~done, axis=-1), weights.compress(~done, axis=-1)
            trials, precision = trials[~done], precision.take(~done)
    return plans, solved

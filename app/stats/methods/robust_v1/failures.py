"""The `failures` objective: the fewest bad outcomes, with each comparison's variance in bounds.

A batched primal-dual interior-point method. Its unknowns are the treatments' probabilities, since
the control has the rest. A bound may be passed at a steep price, so there is always a solution, and
one that passes a bound shows that it is out of reach. The path ends at a fixed small barrier, where
the plan is unique, so another processor finds the same one.

Each step eliminates the stages, then the strata, and is left with one price for each comparison.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.arrays import Flags, Floats, all_of, safe_divide, total
from app.stats.methods.robust_v1.matrices import Inverse, diagonal, times
from app.stats.methods.robust_v1.precision import PlanningFacts, with_floor

_MOST_STEPS = 150
_LAST_BARRIER, _BARRIER_FALL = 1e-7, 0.15
_TO_THE_EDGE, _LAST_STEP = 0.9, 1e-9
_STEEPEST_PRICE = 200.0
_ON_THE_FLOOR, _WITHIN_BOUNDS = 2e-5, 1e-4


@dataclass(frozen=True)
class FewestFailuresPlan:
    probabilities: Floats
    """(stage left, arm, stratum, batch)"""
    solved: Flags
    """(batch,)"""
    within_bounds: Flags


@dataclass(frozen=True)
class _Point:
    """All that must stay above 0, or a change to it. Each pair's product is led to the barrier."""

    above: Floats
    """(arm, stage left, stratum, batch): how far above the floor."""
    floor_price: Floats
    room: Floats
    """(comparison, batch): under the log of the bound."""
    price: Floats
    excess: Floats
    price_left: Floats

    def parts(self) -> list[Floats]:
        return list(vars(self).values())

    def reach(self, change: "_Point") -> Floats:
        """The longest step along `change`, up to 1, that stays clear of every edge."""
        worst: Floats = np.full(self.price.shape[-1], -_TO_THE_EDGE)
        for value, move in zip(self.parts(), change.parts(), strict=True):
            worst = np.minimum(worst, (move / value).reshape(-1, len(worst)).min(axis=0))
        return -_TO_THE_EDGE / worst


def fewest_failures(
    facts: PlanningFacts, harm: Floats, bounds: Floats, floor: float
) -> FewestFailuresPlan:
    """`harm` is each arm's chance of a failure, as (arm, stratum, batch), give or take a constant.

    `bounds` is (comparison, batch), and the floor must leave some room.
    """
    bounds, arms = np.maximum(bounds, 1e-12), len(harm)
    above = np.full(facts.yields.swapaxes(0, 1).shape, 1 / arms - floor)
    ones = np.ones_like(bounds)
    point = _Point(
        above,
        0.1 / above,
        0.3 * ones,
        0.3 * ones,
        0.1 / _STEEPEST_PRICE * ones,
        (_STEEPEST_PRICE - 0.3) * ones,
    )
    found, solved = above.copy(), np.zeros(bounds.shape[-1], np.bool_)
    trials, unsolved = np.arange(len(solved)), facts
    for _ in range(_MOST_STEPS):
        change, at_the_end = _newton(unsolved, harm[..., trials], bounds[:, trials], floor, point)
        length = point.reach(change)
        point = _Point(
            *(a + length * b for a, b in zip(point.parts(), change.parts(), strict=True))
        )
        done = at_the_end & (length == 1) & (np.abs(change.above).max(axis=(0, 1, 2)) < _LAST_STEP)
        found[..., trials[done]], solved[trials[done]] = point.above[..., done], True
        if done.all():
            break
        if done.any():
            point = _Point(*(part.compress(~done, axis=-1) for part in point.parts()))
            trials, unsolved = trials[~done], unsolved.take(~done)
    plan = with_floor(
        (floor + found).swapaxes(0, 1)
        * (found.swapaxes(0, 1) > _ON_THE_FLOOR * (1 - arms * floor)),
        floor,
    )
    return FewestFailuresPlan(
        plan, solved, all_of(facts.variance(plan) <= bounds * (1 + _WITHIN_BOUNDS))
    )


def _newton(
    facts: PlanningFacts, harm: Floats, bounds: Floats, floor: float, point: _Point
) -> tuple[_Point, Flags]:
    """The next change, and where it aims at the last barrier. Rows are for each person of a stage
    and stratum, so that one with nobody in it is no special case."""
    plan, yields = floor + point.above, facts.person_yields.swapaxes(0, 1)
    people = facts.stage_shares[len(facts.used) :, 0]
    information = facts.information(plan.swapaxes(0, 1))
    variance = total(facts.shares / information, 1)
    passed = np.log(variance * facts.scale / bounds)
    barrier = _next_barrier(point, passed)

    # What a unit of information is worth, by comparison and stratum.
    fall = 1 / (variance[:, None] * information**2)
    worth = point.price[:, None] * fall
    slopes, bends = _information_slopes(yields, plan)
    stiffness = point.floor_price / point.above
    curvature = times(bends * worth[:, None], bends.swapaxes(0, 1)) + stiffness[0]
    diagonal(curvature)[:] += stiffness[1:]
    pull = barrier / point.above - harm[:, None]
    pull = pull[1:] - pull[0] + total(slopes * worth[:, None], 1)
    moves = times(Inverse(curvature).matrices, np.concatenate([slopes, pull[:, None]], axis=1))
    gains = total(people * times(slopes.swapaxes(0, 1), moves), 2)

    # A stratum's worth of information falls as it gains some, and rises with the price.
    among = gains[:, :-1].copy()
    diagonal(among)[:] += information / (2 * worth)
    pressed = np.zeros_like(gains)
    diagonal(pressed[:, :-1])[:] = information / (2 * point.price[:, None])
    pressed[:, -1] = -gains[:, -1]
    worth_changes = times(Inverse(among).matrices, pressed)
    gained = times(gains[:, :-1], worth_changes)
    gained[:, -1] += gains[:, -1]
    lowered = total(gained * (facts.shares * fall)[:, None], 2)
    response = (lowered[:, :-1] + lowered[:, :-1].swapaxes(0, 1)) / 2
    diagonal(response)[:] += point.room / point.price + point.excess / point.price_left
    missed = passed - lowered[:, -1] + barrier * (1 / point.price - 1 / point.price_left)
    price = total(Inverse(response).matrices * missed, 1)

    worth_change = total(worth_changes[:, :-1] * price[:, None], 1) + worth_changes[:, -1]
    move = total(moves[:, :-1] * worth_change[:, None], 1) + moves[:, -1]
    above = np.concatenate([-total(move)[None], move])
    change = _Point(
        above=above,
        floor_price=barrier / point.above - point.floor_price - stiffness * above,
        room=(barrier - point.room * price) / point.price - point.room,
        price=price,
        excess=(barrier + point.excess * price) / point.price_left - point.excess,
        price_left=-price,
    )
    return change, barrier <= _LAST_BARRIER


def _next_barrier(point: _Point, passed: Floats) -> Floats:
    """It must not fall before the curved bounds are met, or the steps jam."""
    of_bounds = (point.room * point.price + point.excess * point.price_left).mean(axis=0) / 2
    now = np.maximum((point.above * point.floor_price).mean(axis=(0, 1, 2)), of_bounds)
    unmet = (point.price * np.abs(passed + point.room - point.excess)).max(axis=0)
    barrier: Floats = np.maximum(np.clip(0.1 * unmet, _BARRIER_FALL * now, now), _LAST_BARRIER)
    return np.where(now < 1.5 * _LAST_BARRIER, _LAST_BARRIER, barrier)


def _information_slopes(yields: Floats, plan: Floats) -> tuple[Floats, Floats]:
    """(treatment, comparison, stage, stratum, batch): how a stage's information changes as people
    move from the control to a treatment, and the root of how that change falls off."""
    control, treated = yields[0] * plan[0], yields[1:] * plan[1:]
    both = control + treated
    count = len(treated)
    slopes = np.repeat((-yields[0] * safe_divide(treated, both) ** 2)[None], count, axis=0)
    diagonal(slopes)[:] += yields[1:] * safe_divide(control, both) ** 2
    root = safe_divide(yields[0] * yields[1:] * np.sqrt(2), both * np.sqrt(both))
    bends = np.repeat((root * plan[1:])[None], count, axis=0)
    diagonal(bends)[:] += root * plan[0]
    return slopes, bends

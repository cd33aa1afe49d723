"""Who joins a stage, and on which arm."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from app.stats.assignment.registry import rule_for
from app.stats.core.arrays import Floats, Integers
from app.stats.design.design import AllocationSpec

CancelCheck = Callable[[], None]
"""Called often during long work. It raises to cancel."""

_PEOPLE_BETWEEN_CHECKS = 64


def draw_enrolment(
    rng: Generator,
    allocation: AllocationSpec,
    size: int,
    shares: Floats,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """(arm, stratum, batch) counts, from (stratum, batch) probabilities of treatment."""
    # numpy gives the last stratum whatever rounding leaves over, so it must be a peopled one.
    order = np.argsort(shares[:, 0], kind="stable")
    people = np.empty(targets.shape, dtype=np.intp)
    people[order] = rng.multinomial(size, shares[order, 0], targets.shape[-1]).T
    rule = rule_for(allocation)
    if not rule.remembers:
        treated = rng.binomial(people, rule(allocation, targets).chance(slice(None)))
    else:
        treated = _one_by_one(rng, allocation, people.ravel(), targets.ravel(), check_cancelled)
        treated = treated.reshape(people.shape)
    return np.stack([people - treated, treated])


def _one_by_one(
    rng: Generator,
    allocation: AllocationSpec,
    people: Integers,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """Every stratum of every trial takes its next person at once.

    The fullest come first, so those with people left are always a leading slice.
    """
    order = np.argsort(-people, kind="stable")
    rule, treated = rule_for(allocation)(allocation, targets[order]), np.zeros(len(people))
    unfinished = len(people) - np.cumsum(np.bincount(people))[:-1]
    for position, count in enumerate(unfinished.tolist()):
        drawn = rng.random(count) < rule.chance(slice(count))
        rule.record(slice(count), drawn)
        treated[:count] += drawn
        if position % _PEOPLE_BETWEEN_CHECKS == 0:
            check_cancelled()
    counts = np.empty_like(people)
    counts[order] = treated
    return counts

"""Who joins a stage, and on which arm."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers
from app.stats.assignment.interface import AssignmentRule, Draws
from app.stats.outcomes.drawing import split_up

CancelCheck = Callable[[], None]
"""Called often during long work. It raises to cancel."""

PEOPLE_BETWEEN_CHECKS = 64


def keeps_to_cells(rule: AssignmentRule) -> bool:
    """Whether each stratum of each stage can be assigned by itself, with no person followed."""
    return not rule.remembers or rule.margins() == [("stage", "stratum")]


def draw_enrolment(
    rng: Generator,
    rule: AssignmentRule,
    size: int,
    shares: Floats,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """(arm, stratum, batch) counts, from probabilities of that shape."""
    # numpy gives the last stratum whatever rounding leaves over, so it must be a peopled one.
    order = np.argsort(shares[:, 0], kind="stable")
    people = np.empty(targets.shape[1:], dtype=np.intp)
    people[order] = rng.multinomial(size, shares[order, 0], targets.shape[-1]).T
    if rule.remembers:
        flat = targets.reshape(len(targets), -1)
        treated = _one_by_one(rng, rule, people.ravel(), flat, check_cancelled)
        treated = treated.reshape(-1, *people.shape)
    else:
        treated = split_up(rng, people, targets[1:]).astype(np.intp)
    return np.concatenate([people[None] - treated.sum(axis=0), treated])


def _one_by_one(
    rng: Generator,
    rule: AssignmentRule,
    people: Integers,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """The people on each treatment. Every stratum of every trial takes its next person at once.

    The fullest come first, so those with people left are always a leading slice.
    """
    order = np.argsort(-people, kind="stable")
    targets, memory = targets.take(order, axis=1), np.zeros((rule.width, 1, len(people)))
    treatments = np.arange(1, len(targets))[:, None]
    treated = np.zeros((len(treatments), len(people)), np.intp)
    unfinished = len(people) - np.cumsum(np.bincount(people))[:-1]
    for position, count in enumerate(unfinished.tolist()):
        own, memory = targets[:, :count], memory[..., :count]
        draws = Draws(rule.chances(own, memory), rng.random(count))
        arms = draws.arms
        memory = rule.after(own, memory, arms, draws)
        treated[:, :count] += arms == treatments
        if position % PEOPLE_BETWEEN_CHECKS == 0:
            check_cancelled()
    counts = np.empty_like(treated)
    counts[:, order] = treated
    return counts

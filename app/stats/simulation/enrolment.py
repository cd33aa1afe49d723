"""How many people join each stratum and arm in a stage, for trials that are simulated as counts."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from app.stats.arrays import Floats, Integers
from app.stats.assignment.interface import AssignmentRule, Draws
from app.stats.outcomes.drawing import split_up

CancelCheck = Callable[[], None]
"""A function that is called often during long work, and raises to cancel it."""

PEOPLE_BETWEEN_CHECKS = 64


def assigns_strata_separately(rule: AssignmentRule) -> bool:
    """Say whether each stratum of each stage can be assigned by itself, with no person followed."""
    return not rule.remembers or rule.margins() == [("stage", "stratum")]


def draw_enrolment(
    rng: Generator,
    rule: AssignmentRule,
    *,
    size: int,
    stratum_shares: Floats,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """Draw a stage's (arm, stratum, batch) counts, from target probabilities of that shape."""
    arms, strata, trials = targets.shape
    # numpy gives the last stratum whatever rounding leaves over, so it must be one with people.
    smallest_first = np.argsort(stratum_shares[:, 0], kind="stable")
    people = np.empty((strata, trials), dtype=np.intp)
    people[smallest_first] = rng.multinomial(size, stratum_shares[smallest_first, 0], trials).T
    if rule.remembers:
        treated = _assign_one_by_one(
            rng,
            rule,
            people=people.ravel(),
            targets=targets.reshape(arms, -1),
            check_cancelled=check_cancelled,
        )
        treated = treated.reshape(-1, strata, trials)
    else:
        treated = split_up(rng, people, targets[1:]).astype(np.intp)
    controls = people[None] - treated.sum(axis=0)
    return np.concatenate([controls, treated])


def _assign_one_by_one(
    rng: Generator,
    rule: AssignmentRule,
    *,
    people: Integers,
    targets: Floats,
    check_cancelled: CancelCheck,
) -> Integers:
    """Count the people on each treatment, as (treatment, group).

    A group is one stratum of one trial, and every group takes its next person at once. The fullest
    groups are put first, so that those with people left are always a leading slice.
    """
    groups = len(people)
    fullest_first = np.argsort(-people, kind="stable")
    targets = targets.take(fullest_first, axis=1)
    memory = np.zeros((rule.width, 1, groups))
    treatments = np.arange(1, len(targets))[:, None]
    treated = np.zeros((len(treatments), groups), np.intp)
    unfinished_by_turn = groups - np.cumsum(np.bincount(people))[:-1]
    for turn, unfinished in enumerate(unfinished_by_turn.tolist()):
        targets = targets[:, :unfinished]
        memory = memory[..., :unfinished]
        draws = Draws(rule.chances(targets, memory), rng.random(unfinished))
        arms = draws.arms
        memory = rule.after(targets, memory, arms, draws)
        treated[:, :unfinished] += arms == treatments
        if turn % PEOPLE_BETWEEN_CHECKS == 0:
            check_cancelled()
    in_given_order = np.empty_like(treated)
    in_given_order[:, fullest_first] = treated
    return in_given_order

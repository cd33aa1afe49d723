"""A trial's assignment rule, run on what is stored: for one newcomer, or for many in a replay."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Chances, Floats
from app.stats.assignment.groups import group_names
from app.stats.assignment.interface import AssignmentRule, Draws
from app.stats.design.covariates import Profile
from app.trial.draw import Draw

Memory = tuple[float, ...]
GroupsMemory = list[Memory]
"""That of each of a person's groups; empty for one that has had nobody."""


class RuleUpdate(NamedTuple):
    """All that a rule is told of someone who has their arm."""

    groups: Sequence[str]
    targets: Chances
    arm: int
    draw: Draw | None


@lru_cache(maxsize=4096)
def groups_of(rule: AssignmentRule, stage: int, profile: Profile) -> Sequence[str]:
    return group_names(rule.design, rule.margins(), stage, *profile)


def chances_under(
    rule: AssignmentRule, targets: Sequence[Chances], memories: Sequence[GroupsMemory]
) -> Floats:
    """(person, arm)"""
    return rule.chances(np.array(targets).T, _as_batch(rule, memories)).T


def memories_after(
    rule: AssignmentRule, turns: Sequence[RuleUpdate], memories: Sequence[GroupsMemory]
) -> dict[str, Memory]:
    """No two of the turns share a group, and either all have a draw or none has."""
    groups, targets, arms, draws = zip(*turns, strict=True)
    drawn = None
    if draws[0]:
        chances, numbers = zip(*draws, strict=True)
        drawn = Draws(np.array(chances).T, np.array(numbers))
    after = rule.after(np.array(targets).T, _as_batch(rule, memories), np.array(arms), drawn)
    kept = map(tuple, chain.from_iterable(after.T.tolist()))
    return dict(zip(chain.from_iterable(groups), kept, strict=True))


def _as_batch(rule: AssignmentRule, memories: Sequence[GroupsMemory]) -> Floats:
    blank = (0.0,) * rule.width
    return np.array([[numbers or blank for numbers in own] for own in memories]).T

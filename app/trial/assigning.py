"""A trial's assignment rule, run on what is stored: for one newcomer, or for many in a replay.

A rule holds no state. It names the groups that a person belongs to, such as their stratum, and is
handed the few numbers that it keeps for each. Those numbers are the group's memory.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.stats.arrays import Chances, Floats
from app.stats.assignment.groups import group_names
from app.stats.assignment.interface import AssignmentRule, Draws
from app.stats.design.covariates import Profile
from app.trial.draw import Draw

Memory = tuple[float, ...]
GroupsMemory = list[Memory]
"""The memory of each of a person's groups. It is empty for a group that has had nobody."""


class RuleUpdate(NamedTuple):
    """All that a rule is told of someone who has their arm."""

    groups: Sequence[str]
    targets: Chances
    arm: int
    draw: Draw | None


@lru_cache(maxsize=4096)
def groups_of(rule: AssignmentRule, stage: int, profile: Profile) -> Sequence[str]:
    """Name the groups that someone with this profile belongs to in this stage."""
    return group_names(
        rule.design, rule.margins(), stage, stratum=profile.stratum, baseline=profile.baseline
    )


def chances_under(
    rule: AssignmentRule, targets: Sequence[Chances], memories: Sequence[GroupsMemory]
) -> Floats:
    """Give each person's chances, from their targets and their memory. It is (person, arm)."""
    return rule.chances(np.array(targets).T, _as_batch(rule, memories)).T


def memories_after(
    rule: AssignmentRule, updates: Sequence[RuleUpdate], memories: Sequence[GroupsMemory]
) -> dict[str, Memory]:
    """Give the new memory of each group that these updates touch, by the group's name.

    No two of the updates may share a group, and either all have a draw or none has.
    """
    targets = np.array([update.targets for update in updates]).T
    arms = np.array([update.arm for update in updates])
    after = rule.after(targets, _as_batch(rule, memories), arms, _draws_of(updates))
    new_memories = {}
    for update, groups_memory in zip(updates, after.T.tolist(), strict=True):
        for position, group in enumerate(update.groups):
            new_memories[group] = tuple(groups_memory[position])
    return new_memories


def _draws_of(updates: Sequence[RuleUpdate]) -> Draws | None:
    draws = [update.draw for update in updates if update.draw]
    if not draws:
        return None
    chances = np.array([draw.chances for draw in draws]).T
    random_numbers = np.array([draw.random_number for draw in draws])
    return Draws(chances, random_numbers)


def _as_batch(rule: AssignmentRule, memories: Sequence[GroupsMemory]) -> Floats:
    """Give people's memories as a rule takes them, which is (number, group, person)."""
    blank = (0.0,) * rule.width
    by_person = []
    for groups_memory in memories:
        by_person.append([memory or blank for memory in groups_memory])
    return np.array(by_person).T

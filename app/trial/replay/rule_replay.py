"""Checking the chances on an audit trail against the assignment rule, many people at a time.

A rule takes as long for one person as for hundreds. The trail has everyone's arm, so the replay
need not wait for the rule: it notes each update here, and has them all checked now and then.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np

from app.stats.assignment.interface import AssignmentRule
from app.trial.assigning import GroupsMemory, Memory, RuleUpdate, chances_under, memories_after
from app.trial.trail.verification import is_close

MOST_WAITING = 5_000
"""How many entries a replay goes through between checks."""
WRONG_CHANCES = "the probability differs from the recomputed one"


class RuleReplay:
    def __init__(self) -> None:
        self.memory: dict[str, Memory] = {}
        """Each group's memory, as it stood at the last check."""
        self.waiting: list[tuple[int, AssignmentRule, RuleUpdate]] = []
        """Each update that is not yet checked, after its entry's number and the rule in force."""

    def first_wrong_entry(self) -> int | None:
        """Check all that are waiting, and give the number of the first entry with wrong chances."""
        waiting = self.waiting
        self.waiting = []
        # An amendment brings a new rule, so each run of updates under one rule is checked apart.
        for rule, run in groupby(waiting, key=itemgetter(1)):
            entry_numbers = []
            updates = []
            for entry_number, _, update in run:
                entry_numbers.append(entry_number)
                updates.append(update)
            memories_met = self._remember(rule, updates)
            position = _first_wrong_position(rule, updates, memories_met)
            if position is not None:
                return entry_numbers[position]
        return None

    def _remember(
        self, rule: AssignmentRule, updates: Sequence[RuleUpdate]
    ) -> dict[int, GroupsMemory]:
        """Take the updates into the memory. Give the memory that each one met, by its position."""
        memory = self.memory
        memories_met: dict[int, GroupsMemory] = {}
        for positions in _independent_batches(updates):
            batch = [updates[position] for position in positions]
            batch_memories = []
            for update in batch:
                batch_memories.append([memory.get(group, ()) for group in update.groups])
            memories_met.update(zip(positions, batch_memories, strict=True))
            memory.update(memories_after(rule, batch, batch_memories))
        return memories_met


def _independent_batches(updates: Sequence[RuleUpdate]) -> list[list[int]]:
    """Sort the updates' positions into batches that the rule can take whole, one after another.

    An update goes in the wave after the last one that touched any of its groups, so no two in a
    wave share a group. Each wave is then split into those that have a draw and those that do not.
    """
    last_wave_of_group: dict[str, int] = {}
    batches: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for position, update in enumerate(updates):
        wave = 1 + max([last_wave_of_group.get(group, 0) for group in update.groups])
        for group in update.groups:
            last_wave_of_group[group] = wave
        lacks_draw = update.draw is None
        batches[wave, lacks_draw].append(position)
    return [batches[key] for key in sorted(batches)]


def _first_wrong_position(
    rule: AssignmentRule, updates: Sequence[RuleUpdate], memories_met: dict[int, GroupsMemory]
) -> int | None:
    """Find the first update that was drawn with chances other than those that the rule gives."""
    positions = []
    stored_chances = []
    for position, update in enumerate(updates):
        if update.draw:
            positions.append(position)
            stored_chances.append(update.draw.chances)
    if not positions:
        return None
    targets = [updates[position].targets for position in positions]
    memories = [memories_met[position] for position in positions]
    computed = chances_under(rule, targets, memories)
    stored = np.array(stored_chances)
    # Nearly all are equal to the last bit, so only the rest need the slower check for rounding.
    unequal_rows: list[int] = np.flatnonzero((stored != computed).any(axis=1)).tolist()
    for row in unequal_rows:
        if not all(map(is_close, stored[row].tolist(), computed[row].tolist())):
            return positions[row]
    return None

"""Checking the chances on a trail against the assignment rule, many people at a time.

A rule takes as long for one person as for hundreds. The trail has everyone's arm, so the replay
need not wait for the rule: it notes each turn here, and has them all checked now and then.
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
WRONG_CHANCES = "the probability differs from the recomputed one"


class RuleReplay:
    def __init__(self) -> None:
        self.memory: dict[str, Memory] = {}
        """As of the last check."""
        self.waiting: list[tuple[int, AssignmentRule, RuleUpdate]] = []
        """Each with the number of its entry."""

    def first_wrong_entry(self) -> int | None:
        """Among those that were waiting."""
        waiting, self.waiting = self.waiting, []
        for rule, same_rule in groupby(waiting, itemgetter(1)):
            entries, _, turns = zip(*same_rule, strict=True)
            before = self._take(rule, turns)
            if not (drawn := [at for at, turn in enumerate(turns) if turn.draw]):
                continue
            computed = chances_under(
                rule, [turns[x].targets for x in drawn], [before[x] for x in drawn]
            )
            stored = np.array([turns[at].draw.chances for at in drawn])
            for at in np.flatnonzero((stored != computed).any(axis=1)).tolist():
                if not all(map(is_close, stored[at].tolist(), computed[at].tolist())):
                    return int(entries[drawn[at]])
        return None

    def _take(self, rule: AssignmentRule, turns: Sequence[RuleUpdate]) -> dict[int, GroupsMemory]:
        """The memory that each turn met. Those that wait for no other go together."""
        waves, latest = defaultdict(list), dict[str, int]()
        for at, turn in enumerate(turns):
            wave = 1 + max([latest.get(name, 0) for name in turn.groups])
            for name in turn.groups:
                latest[name] = wave
            waves[wave, turn.draw is None].append(at)
        before, memory = dict[int, GroupsMemory](), self.memory
        for _, members in sorted(waves.items()):
            met = [[memory.get(name, ()) for name in turns[at].groups] for at in members]
            before.update(zip(members, met, strict=True))
            memory |= memories_after(rule, [turns[at] for at in members], met)
        return before

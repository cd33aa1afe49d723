"""A rule run person by person, over a batch of trials at once."""

import numpy as np

from app.stats.arrays import Floats, Integers
from app.stats.assignment.groups import group_numbers
from app.stats.assignment.interface import Draws
from app.stats.assignment.registry import rule_for
from app.stats.design.design import Design


class BatchAssignment:
    def __init__(
        self, design: Design, stages: Integers, strata: Integers, baseline: Floats
    ) -> None:
        """For people in order of enrolment, with arrays as `group_numbers` takes them."""
        self._rule, self._strata = rule_for(design), strata
        self._groups, count = group_numbers(design, self._rule.margins(), stages, strata, baseline)
        self._memory = np.zeros((self._rule.width, count))

    def draw(self, people: slice, targets: Floats, uniforms: Floats) -> Integers:
        """(person, batch) arms, from (arm, stratum, batch) targets and their random numbers."""
        own = self._targets(people, targets)
        if not self._rule.remembers:
            return Draws(own, uniforms).arms
        arms = np.empty(uniforms.shape, np.intp)
        for turn, groups in enumerate(self._groups[people]):
            memory = self._memory.take(groups, axis=1)
            draws = Draws(self._rule.chances(own[:, turn], memory), uniforms[turn])
            arms[turn] = draws.arms
            self._remember(groups, self._rule.after(own[:, turn], memory, arms[turn], draws))
        return arms

    def take_as_given(self, people: slice, targets: Floats, arms: Integers) -> None:
        own = self._targets(people, targets)
        for turn, groups in enumerate(self._groups[people] if self._rule.remembers else ()):
            memory = self._memory.take(groups, axis=1)
            self._remember(groups, self._rule.after(own[:, turn], memory, arms[turn], None))

    def _targets(self, people: slice, targets: Floats) -> Floats:
        """(arm, person, batch)"""
        batch = targets.shape[-1]
        places = self._strata[people] * batch + np.arange(batch)
        own: Floats = targets.reshape(len(targets), -1).take(places, axis=1)
        return own

    def _remember(self, groups: Integers, memory: Floats) -> None:
        # A row at a time is several times quicker than all at once.
        for row, numbers in zip(self._memory, memory, strict=True):
            row[groups] = numbers

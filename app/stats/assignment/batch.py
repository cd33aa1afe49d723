"""Running an assignment rule person by person, over a batch of trials at once."""

import numpy as np

from app.stats.arrays import Flags, Floats, Integers
from app.stats.assignment.groups import group_numbers
from app.stats.assignment.interface import Draws
from app.stats.assignment.registry import rule_for
from app.stats.design.design import Design


class BatchAssignment:
    """It holds the rule's memory of every group in every trial, as (width, group)."""

    def __init__(
        self, design: Design, stages: Integers, strata: Integers, baseline: Floats
    ) -> None:
        """Take the people in order of enrolment, with arrays as `group_numbers` takes them."""
        self._rule = rule_for(design)
        self._strata = strata
        self._groups, group_count = group_numbers(
            design, self._rule.margins(), stages=stages, strata=strata, baseline=baseline
        )
        # The last group is a spare one, which no trial reads.
        self._spare_group = group_count
        self._memory = np.zeros((self._rule.width, group_count + 1))

    def leave_out(self, people: slice, is_left_out: Flags) -> None:
        """Keep the arms that these (person, batch) people will draw out of the rule's memory."""
        np.copyto(self._groups[people], self._spare_group, where=is_left_out[:, None])

    def draw(self, people: slice, targets: Floats, uniforms: Floats) -> Integers:
        """Give these people their arms, in turn.

        `targets` is (arm, stratum, batch). Their random numbers and the result are (person, batch).
        """
        targets_by_person = self._targets_by_person(people, targets)
        if not self._rule.remembers:
            return Draws(targets_by_person, uniforms).arms
        arms = np.empty(uniforms.shape, np.intp)
        for person, groups in enumerate(self._groups[people]):
            their_targets = targets_by_person[:, person]
            memory = self._memory.take(groups, axis=1)
            draws = Draws(self._rule.chances(their_targets, memory), uniforms[person])
            arms[person] = draws.arms
            self._remember(groups, self._rule.after(their_targets, memory, arms[person], draws))
        return arms

    def take_as_given(self, people: slice, targets: Floats, arms: Integers) -> None:
        """Tell the rule of (person, batch) arms that it did not draw itself."""
        if not self._rule.remembers:
            return
        targets_by_person = self._targets_by_person(people, targets)
        for person, groups in enumerate(self._groups[people]):
            their_targets = targets_by_person[:, person]
            memory = self._memory.take(groups, axis=1)
            updated = self._rule.after(their_targets, memory, arms[person], draws=None)
            self._remember(groups, updated)

    def _targets_by_person(self, people: slice, targets: Floats) -> Floats:
        """Give each person the targets of their stratum, as (arm, person, batch)."""
        batch = targets.shape[-1]
        places = self._strata[people] * batch + np.arange(batch)
        by_person: Floats = targets.reshape(len(targets), -1).take(places, axis=1)
        return by_person

    def _remember(self, groups: Integers, memory: Floats) -> None:
        # A row at a time is several times quicker than all at once.
        for row, numbers in zip(self._memory, memory, strict=True):
            row[groups] = numbers

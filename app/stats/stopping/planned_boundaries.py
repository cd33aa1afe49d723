"""Boundaries for looks that are only planned, from their shares of the information."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.stats.core.schemas import Note
from app.stats.design.specs import Spending
from app.stats.stopping.boundaries import (
    Schedule,
    alpha_spent,
    efficacy_boundaries,
    is_complete,
)

_LEAST_PLANNED_GAIN = 1.001


class PlannedBoundaries(NamedTuple):
    z: list[float | None]
    """Each look's boundary, or None if the look cannot be taken."""
    alpha_spent: list[float]
    notes: list[Note]


def planned_boundaries(
    spending: Spending, alpha: float, shares: list[float], *, final: bool
) -> PlannedBoundaries:
    """Give each look's boundary, the alpha spent by then, and what needs explaining.

    `final` makes the last look spend all the alpha left, even if its share is under 1.
    """
    ends_trial = final or bool(is_complete(np.array(shares[-1])))
    schedule = _schedule(shares, ends_trial=ends_trial)
    boundaries = efficacy_boundaries(spending, alpha, schedule)[:, 0].tolist()
    taken = schedule.taken[:, 0].tolist()

    z = []
    notes = []
    for index, share in enumerate(shares):
        z.append(boundaries[index] if taken[index] else None)
        note = _note_on_look(
            number=index + 1,
            share=share,
            is_taken=taken[index],
            is_final=ends_trial and index == len(shares) - 1,
            no_alpha_left=_is_all_spent_before(schedule, index),
        )
        if note:
            notes.append(note)
    spent = alpha_spent(spending, alpha, schedule)[:, 0].tolist()
    return PlannedBoundaries(z=z, alpha_spent=spent, notes=notes)


def _schedule(shares: list[float], *, ends_trial: bool) -> Schedule:
    """Lay the looks out as a batch of one, in which the shares stand for the information too."""
    fractions = np.array(shares)[:, None]
    interims = fractions[:-1] if ends_trial else fractions
    schedule = Schedule.of(
        information=interims,
        fraction=interims,
        usable=np.ones_like(interims, np.bool_),
        least_gain=_LEAST_PLANNED_GAIN,
    )
    if not ends_trial:
        return schedule
    least_information = schedule.at_last_look(schedule.information) * _LEAST_PLANNED_GAIN
    return schedule.with_final(np.maximum(fractions[-1], least_information))


def _is_all_spent_before(schedule: Schedule, index: int) -> bool:
    is_earlier = np.arange(len(schedule.taken))[:, None] < index
    earlier = replace(schedule, taken=schedule.taken & is_earlier)
    return bool(is_complete(earlier.at_last_look(earlier.fraction)).item())


def _note_on_look(
    *, number: int, share: float, is_taken: bool, is_final: bool, no_alpha_left: bool
) -> Note | None:
    if no_alpha_left:
        detail = f"Look {number} has no boundary: an earlier one spent all the alpha."
        return Note(code="alpha-spent", detail=detail)
    if not is_taken:
        detail = f"Look {number} adds under 0.1% to the information, so it has no boundary."
        return Note(code="no-new-information", detail=detail)
    if share > 1:
        detail = f"Look {number} is beyond the planned information, and spends the alpha left."
        return Note(code="information-beyond-plan", detail=detail)
    if is_final and share < 1:
        detail = f"Look {number} is short of the planned information, and spends the alpha left."
        return Note(code="information-short-of-plan", detail=detail)
    return None

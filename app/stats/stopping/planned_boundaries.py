"""Boundaries for looks that are only planned."""

from dataclasses import replace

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


def planned_boundaries(
    spending: Spending, alpha: float, shares: list[float], *, final: bool
) -> tuple[list[float | None], list[float], list[Note]]:
    """Each look's boundary, the alpha spent by then, and what needs explaining."""
    fraction = np.array(shares)[:, None]
    ends = final or bool(is_complete(fraction[-1]).item())
    interim = fraction[:-1] if ends else fraction
    schedule = Schedule.of(interim, interim, np.ones_like(interim, np.bool_), _LEAST_PLANNED_GAIN)
    if ends:
        least = schedule.latest(schedule.information) * _LEAST_PLANNED_GAIN
        schedule = schedule.with_final(np.maximum(fraction[-1], least))
    boundaries = efficacy_boundaries(spending, alpha, schedule)[:, 0].tolist()
    taken = schedule.taken[:, 0].tolist()
    notes = []
    for look, share in enumerate(shares):
        before = replace(schedule, taken=schedule.taken & (np.arange(len(shares)) < look)[:, None])
        spent = bool(is_complete(before.latest(before.fraction)).item())
        last = ends and look == len(shares) - 1
        if note := _explain(look + 1, share, taken=taken[look], spent=spent, last=last):
            notes.append(note)
    z = [boundary if used else None for boundary, used in zip(boundaries, taken, strict=True)]
    return z, alpha_spent(spending, alpha, schedule)[:, 0].tolist(), notes


def _explain(look: int, share: float, *, taken: bool, spent: bool, last: bool) -> Note | None:
    if spent:
        detail = f"Look {look} has no boundary: an earlier one spent all the alpha."
        return Note(code="alpha-spent", detail=detail)
    if not taken:
        detail = f"Look {look} adds under 0.1% to the information, so it has no boundary."
        return Note(code="no-new-information", detail=detail)
    if share > 1:
        detail = f"Look {look} is beyond the planned information, and spends the alpha left."
        return Note(code="information-beyond-plan", detail=detail)
    if last and share < 1:
        detail = f"Look {look} is short of the planned information, and spends the alpha left."
        return Note(code="information-short-of-plan", detail=detail)
    return None

"""How a trial's stages are laid out when an arm is added, or is dropped by plan.

Either closes the open stage. What was left of that stage becomes a stage of its own, so the looks
still come where they were planned. Verification judges by this code whether a drop was by plan, so
its sizes can never change.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from app.stats.core.arm_openings import scaled_count
from app.stats.stopping.looks import arms_due_to_drop
from app.stats.stopping.schemas import Look
from app.trial.amendment import AmendmentTerms
from app.trial.state import BEFORE_ENROLMENT_ENDS, TrialState

_A_MOMENT = timedelta(seconds=1)
NO_LAYOUT = {"stages": None, "stage_ends": None, "planned_events": None}
"""The terms that are filled in here, as a request leaves them."""


def with_stages_laid_out(
    state: TrialState, looks: Sequence[Look], terms: AmendmentTerms, now: datetime
) -> AmendmentTerms:
    """Fill in the stages of an amendment that adds an arm or confirms a drop, if it gives none."""
    layout = (terms.stages, terms.follow_up_stages, terms.stage_ends, terms.planned_events)
    if any(given is not None for given in layout) or state.status not in BEFORE_ENROLMENT_ENDS:
        return terms
    if terms.add_arm:
        return _split_open_stage(state, terms, now, share_kept=1)
    if not terms.dropped or not set(terms.dropped) <= set(arms_due_to_drop(state.design, looks)):
        return terms

    design = state.design
    parts_before = sum(design.parts[arm] for arm in design.open_arms(state.stage))
    parts_dropped = sum(design.parts[design.arm_number(arm)] for arm in terms.dropped)
    share_kept = (parts_before - parts_dropped) / parts_before
    return _split_open_stage(state, terms, now, share_kept)


def is_drop_by_plan(
    state: TrialState, looks: Sequence[Look], terms: AmendmentTerms, now: datetime
) -> bool:
    """Say whether the terms drop only arms that an interim named, and save just their places."""
    if not terms.dropped or terms.add_arm or terms.stages is None:
        return False
    by_plan = with_stages_laid_out(state, looks, terms.model_copy(update=NO_LAYOUT), now)
    return by_plan.model_dump() == terms.model_dump()


def _split_open_stage(
    state: TrialState, terms: AmendmentTerms, now: datetime, share_kept: float
) -> AmendmentTerms:
    """End the open stage where it stands, and keep this share of the places that are left."""
    design = state.design
    position = state.stage - 1
    so_far = [*design.stages[:position], state.stage_enrolled]
    planned = design.stages[state.stage :]
    left_in_stage = design.stages[position] - state.stage_enrolled
    # A calendar keeps the date of the open stage's look, however many have been enrolled.
    is_split = left_in_stage > 0 or not planned or state.protocol.stage_ends is not None
    if is_split:
        planned = [left_in_stage, *planned]

    size = state.enrolled + int(scaled_count(design.size - state.enrolled, share_kept))
    wanted = [int(scaled_count(places, share_kept)) for places in planned]
    stages = so_far + _fitted_into(wanted, room=size - sum(so_far))

    layout: dict[str, object] = {"stages": stages}
    if state.protocol.stage_ends is not None:
        ends = list(state.protocol.stage_ends)
        # The dates must rise, though the last stage may have been closed before its date, and after
        # a restore the open stage's date can have passed.
        ends_now = min(now, ends[position] - _A_MOMENT)
        if position > 0:
            ends_now = max(ends_now, ends[position - 1] + _A_MOMENT)
        ends.insert(position, ends_now)
        layout["stage_ends"] = ends
    if design.outcome.planned_events and sum(stages) != design.size:
        events = scaled_count(design.outcome.planned_events, sum(stages) / design.size)
        layout["planned_events"] = int(events)
    return terms.model_copy(update=layout)


def _fitted_into(wanted: list[int], room: int) -> list[int]:
    """Give each stage what it wants while there is room, and the last one the rest.

    The closed stages keep their planned sizes, so there is less room if they were closed short.
    """
    sizes = []
    for position, size in enumerate(wanted[:-1], 1):
        later_stages = len(wanted) - position
        sizes.append(max(min(size, room - later_stages), 1))
        room -= sizes[-1]
    return [*sizes, max(room, 1)]

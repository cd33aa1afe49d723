"""The amendment that a size review offers, and the advice that goes with it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import inf

from app.common.errors import InvalidInput
from app.common.limits import MAX_PARTICIPANTS
from app.features.size_review.schemas import OfferedAmendment
from app.stats.core.schemas import Note
from app.stats.size_review.schemas import NeededSize
from app.stats.size_review.stages import stages_for
from app.stats.stopping.schemas import Look
from app.trial.amendment import Amendment
from app.trial.amendment_checks import check_amendment
from app.trial.state import TrialState


def offer_amendment(
    state: TrialState, looks: Sequence[Look], size: NeededSize, now: datetime
) -> tuple[OfferedAmendment | None, list[Note]]:
    """Give the amendment that brings the trial to this size, if the amendments' rules allow it."""
    if size.needed > MAX_PARTICIPANTS:
        return None, [_cannot_amend(f"A trial may enrol at most {MAX_PARTICIPANTS:,} in all.")]
    offered = _changes(state, size)
    if not offered.model_dump():
        if state.stopped_at is not None and size.needed > state.enrolled:
            return None, [_cannot_amend("Enrolment was stopped for good.")]
        detail = "The trial has the places that it needs, and none that it can give up."
        return None, [Note(code="size-stands", detail=detail)]

    amendment = Amendment(
        **({"stages": None, "follow_up_stages": None} | offered.model_dump()),
        stage_ends=None,
        add_levels={},
        drop_arm=None,
        id="",
        reason="",
        made_at=now,
        stage=state.stage,
        enrolled=state.enrolled,
        results_read=False,
    )
    lacks_dates = False
    try:
        check_amendment(state, looks, amendment)
    except InvalidInput as refusal:
        for mistake in refusal.mistakes:
            if mistake.place[:1] != ("stage_ends",):
                return None, [_cannot_amend(mistake.detail)]
        lacks_dates = True
    return offered, list(_advice(state, size, offered, lacks_dates=lacks_dates))


def _changes(state: TrialState, size: NeededSize) -> OfferedAmendment:
    design = state.design
    offered = OfferedAmendment()
    places = max(size.needed, state.enrolled)
    if state.stopped_at is None and places != design.size:
        new = stages_for(design, places, stage=state.stage, in_open_stage=state.stage_enrolled)
        # A stage that has overrun can leave no way to a smaller size.
        if places > design.size or sum(new.sizes) < design.size:
            offered.stages = new.sizes
            if new.follow_up_stages != design.follow_up_stages:
                offered.follow_up_stages = new.follow_up_stages
    planned_events = design.outcome.planned_events
    if planned_events and size.events_needed:
        # Events that have come cannot be taken back.
        events = max(size.events_needed, size.pooled.events or 0)
        if events != planned_events:
            offered.planned_events = events
    return offered


def _cannot_amend(why: str) -> Note:
    return Note(code="cannot-amend", detail=f"No amendment is offered. {why}")


def _advice(
    state: TrialState, size: NeededSize, offered: OfferedAmendment, *, lacks_dates: bool
) -> Iterator[Note]:
    design = state.design
    places = sum(offered.stages or design.stages)
    has_fewer_events = (offered.planned_events or inf) < (design.outcome.planned_events or 0)
    if places < design.size or has_fewer_events:
        if size.is_thin:
            yield Note(
                code="too-soon-to-shrink",
                detail="Do not make the trial smaller on so few outcomes: the size could easily "
                "be a quarter too small. Keep the plan, and review it again later.",
            )
        else:
            yield Note(
                code="smaller-trial",
                detail="A smaller trial also tells less of harms and secondary outcomes. Many "
                "protocols let a review raise the size, and never lower it.",
            )
    elif size.is_thin:
        yield Note(
            code="few-outcomes",
            detail="The size rests on few outcomes, and could easily be out by a quarter. If "
            "enrolment leaves time, review it again later.",
        )
    if offered.stages is None:
        return
    if places > size.needed:
        yield Note(
            code="more-than-needed",
            detail=f"The amendment has {places:,} places, which is the least that the "
            "people enrolled and the stages that have opened allow.",
        )
    if lacks_dates:
        yield Note(
            code="stage-ends-needed",
            detail="The amendment adds a stage, and this trial's stages close by date. Add each "
            "stage's end to it, as `stage_ends`.",
        )
    elif state.protocol.stage_ends:
        yield Note(
            code="stage-ends-stay",
            detail="The stages keep their dates. If the new sizes need others, add each stage's "
            "end to the amendment, as `stage_ends`.",
        )

"""Closing a stage by hand, and reading stored interims and the probabilities in force.

Interims are stored as JSON text, and go out as that text.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

from app.common.blinding import Visibility
from app.common.errors import InterimNotFound, Mistake, WrongStage
from app.common.paging import Paging
from app.features.interims.schemas import Allocation, StratumProbabilities
from app.features.progress.ending import EndingCheck, ending_check, notes_on_closing
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.results.schemas import arm_probabilities
from app.storage.ledger.context import TrialContext, log_read
from app.storage.ledger.view import TrialView
from app.trial.changes.stages import StageClosed
from app.trial.interim_inputs import inputs_to_send
from app.trial.recovery_gate import require_recovered
from app.trial.state import BEFORE_ENROLMENT_ENDS, TrialState


class _InterimRow(NamedTuple):
    stage: int
    text: str


def close(context: TrialContext, stage: int) -> tuple[str, bool]:
    """Close the stage, unless it has closed already. Give its interim, and whether that is new.

    The interim is "" for a caller who has not asked for results.
    """
    with context.change() as ledger:
        sees_results = Visibility.RESULTS in ledger.visibility
        is_retry = stage < ledger.state.stage
        if is_retry:
            log_read(ledger, f"interim {stage}", Visibility.RESULTS)
        else:
            _require_open(ledger.state, stage)
            ledger.apply(StageClosed("manual", ledger.now, no_results=not sees_results))
        interim = ledger.stages.interim_text("result", stage) if sees_results else ""
        return interim, not is_retry


def check_closing(context: TrialContext, stage: int) -> EndingCheck:
    """Run the same checks as `close`, and say what it would do. No interim is run."""
    with context.read() as view:
        if stage < view.state.stage:
            closed = Note(code="nothing-changes", detail=f"Stage {stage} has closed already.")
            return ending_check(view, [closed])
        _require_open(view.state, stage)
        return ending_check(view, list(notes_on_closing(view)))


def get(context: TrialContext, stage: int) -> str:
    with context.read(f"interim {stage}", Visibility.RESULTS) as view:
        return _stored_text(view, "result", stage)


def design_at(context: TrialContext, stage: int) -> Design:
    """Give the design that was in force in this stage."""
    with context.read() as view:
        return view.state.design_at(stage)


def get_inputs(context: TrialContext, stage: int) -> Iterator[bytes]:
    with context.read(f"the inputs of interim {stage}", Visibility.RESULTS) as view:
        stored = _stored_text(view, "inputs", stage)
    return inputs_to_send(stored)


def list_interims(context: TrialContext, paging: Paging) -> str:
    """Give a page of interims, joined as text so that each goes out exactly as it was stored."""
    [after] = paging.numbers(0)
    with context.read("the interims", Visibility.RESULTS) as view:
        closed_stages = range(after + 1, view.state.stage)
        # An interim can take megabytes, so each is fetched only when the page asks for it.
        rows = (
            _InterimRow(stage, view.stages.interim_text("result", stage)) for stage in closed_stages
        )
        page = paging.page(
            rows,
            show=lambda row: row.text,
            cursor=lambda row: row.stage,
            size=lambda row: len(row.text),
        )
    items = ",".join(page.items)
    return f'{{"items":[{items}],"next":{json.dumps(page.next)}}}'


def allocation(context: TrialContext) -> Allocation:
    """Give each stratum's probabilities in the open stage. They are None once enrolment ends."""
    # The design decides how the read is logged, so it is looked at first.
    with context.read() as view:
        adapts = view.state.design.allocation.adapts
    shows = Visibility.RESULTS if adapts else Visibility.FIXED_RATIO

    with context.read("the probabilities in force", shows) as view:
        state = view.state
        design = state.design
        from_open_stage = []
        if state.status in BEFORE_ENROLMENT_ENDS:
            from_open_stage = view.stages.probabilities(first_stage=state.stage)

    strata = []
    for stratum, covariates in enumerate(design.strata):
        probabilities = None
        if from_open_stage:
            probabilities = arm_probabilities(design, from_open_stage[0][stratum])
        strata.append(StratumProbabilities(covariates=covariates, probabilities=probabilities))
    return Allocation(stage=state.stage, strata=strata)


def _require_open(state: TrialState, stage: int) -> None:
    state.require_incomplete()
    require_recovered(state, "stage-closed")
    if state.stage > state.design.horizon:
        detail = "Every stage has closed. What is left is to complete the trial."
    elif stage > state.stage:
        detail = f"Stage {stage} is not open. Give the open stage, which is {state.stage}."
    else:
        return
    raise WrongStage(detail, [Mistake(("stage",), detail)])


def _stored_text(view: TrialView, column: str, stage: int) -> str:
    """Give a closed stage's "result" or "inputs", as the JSON that was stored."""
    if stage >= view.state.stage:
        detail = f"Stage {stage} has not closed. The trial is in stage {view.state.stage}."
        raise InterimNotFound(detail, [Mistake(("stage",), detail)])
    return view.stages.interim_text(column, stage)

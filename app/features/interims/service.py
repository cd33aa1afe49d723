import json
from collections.abc import Iterator
from operator import itemgetter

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
from app.trial.state import TrialState


def close(context: TrialContext, stage: int) -> tuple[str, bool]:
    """With the interim, which is empty for a caller who has not asked for results."""
    with context.change() as ledger:
        state, shown = ledger.state, Visibility.RESULTS in ledger.visibility
        if stage < state.stage:
            log_read(ledger, f"interim {stage}", Visibility.RESULTS)
            return _stored(ledger, "result", stage) if shown else "", False
        _require_open(state, stage)
        ledger.apply(StageClosed("manual", ledger.now, no_results=not shown))
        return ledger.stages.interim_text("result", stage) if shown else "", True


def check_closing(context: TrialContext, stage: int) -> EndingCheck:
    """Refuse what `close` would, and say what it would do. No interim is run."""
    with context.read() as view:
        if stage < view.state.stage:
            closed = Note(code="nothing-changes", detail=f"Stage {stage} has closed already.")
            return ending_check(view, [closed])
        _require_open(view.state, stage)
        return ending_check(view, list(notes_on_closing(view)))


def get(context: TrialContext, stage: int) -> str:
    with context.read(f"interim {stage}", Visibility.RESULTS) as view:
        return _stored(view, "result", stage)


def design_at(context: TrialContext, stage: int) -> Design:
    with context.read() as view:
        return view.state.design_at(stage)


def get_inputs(context: TrialContext, stage: int) -> Iterator[bytes]:
    with context.read(f"the inputs of interim {stage}", Visibility.RESULTS) as view:
        stored = _stored(view, "inputs", stage)
    return inputs_to_send(stored)


def list_interims(context: TrialContext, paging: Paging) -> str:
    """Joined as text, so that each interim goes out exactly as it was stored."""
    [after] = paging.numbers(0)
    with context.read("the interims", Visibility.RESULTS) as view:
        stages = range(after + 1, view.state.stage)
        rows = ((stage, view.stages.interim_text("result", stage)) for stage in stages)
        page = paging.page(rows, itemgetter(1), itemgetter(0), lambda row: len(row[1]))
    return f'{{"items":[{",".join(page.items)}],"next":{json.dumps(page.next)}}}'


def allocation(context: TrialContext) -> Allocation:
    with context.read() as view:
        shows = (
            Visibility.RESULTS if view.state.design.allocation.adapts else Visibility.FIXED_RATIO
        )
    with context.read("the probabilities in force", shows) as view:
        state, design = view.state, view.state.design
        in_force = (
            view.stages.probabilities(state.stage)
            if state.status in ("enrolling", "paused")
            else []
        )
    strata = [
        StratumProbabilities(
            covariates=covariates,
            probabilities=arm_probabilities(design, in_force[0][stratum]) if in_force else None,
        )
        for stratum, covariates in enumerate(design.strata)
    ]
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


def _stored(view: TrialView, column: str, stage: int) -> str:
    if stage >= view.state.stage:
        detail = f"Stage {stage} has not closed. The trial is in stage {view.state.stage}."
        raise InterimNotFound(detail, [Mistake(("stage",), detail)])
    return view.stages.interim_text(column, stage)

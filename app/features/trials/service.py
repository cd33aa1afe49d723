import json

from app.common import clock
from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_SITES
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.features.reports.final import REPORT, build_report
from app.features.trials.schemas import NewSites, Trial
from app.storage.db.tables import trials
from app.storage.ledger.chain import Action, Event
from app.storage.ledger.context import ALL_STATES, RequestContext, TrialContext
from app.storage.ledger.creation import already_created, create_trial
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.protocol import Protocol
from app.storage.ledger.stages import catch_up_with_calendar
from app.storage.ledger.state import TrialState, TrialStatus


def create(context: RequestContext, protocol: Protocol) -> tuple[Trial, bool]:
    at_trial = context.trial(protocol.id)
    with context.database.write_exclusively() as connection:
        if not already_created(connection, protocol):
            if protocol.stage_ends and protocol.stage_ends[0] <= clock.now():
                detail = "This time has passed, so the stage would enrol nobody. Give a later one."
                raise InvalidInput([Mistake(("stage_ends", 0), detail)])
            ledger = create_trial(connection, context.caller, protocol)
            ledger.flush()
            return Trial.of(ledger.state), True
    return get(at_trial), False


def get(context: TrialContext) -> Trial:
    with context.read() as view:
        return Trial.of(view.state)


def list_trials(context: RequestContext, paging: Paging) -> Page[Trial]:
    query = ALL_STATES.where(trials.c.key > (paging.cursor or ""))
    if context.caller.trials is not None:
        query = query.where(trials.c.key.in_(context.caller.trials))
    with context.database.single_query() as connection:
        rows = connection.execute(query.order_by(trials.c.key).limit(paging.limit + 1))
        states = [TrialState(*row) for row in rows]

    def up_to_date(state: TrialState) -> Trial:
        return (
            get(context.trial(state.key)) if state.passed_cut_off(clock.now()) else Trial.of(state)
        )

    return paging.page(states, up_to_date, lambda state: state.key)


def add_sites(context: TrialContext, request: NewSites) -> Trial:
    with context.change() as ledger:
        state = ledger.state
        if new := [site for site in request.sites if fold(site) not in state.sites]:
            state.require_incomplete()
            if len(state.sites) + len(new) > MAX_SITES:
                raise InvalidInput([Mistake(("sites",), f"A trial has at most {MAX_SITES} sites.")])
            state.add_sites(new)
            ledger.record(Event("sites-added", new={"sites": new}, reason=request.reason))
        return Trial.of(state)


def pause(context: TrialContext, reason: str | None) -> Trial:
    with context.change() as ledger:
        state, before = ledger.state, ledger.state.status
        state.require_room()
        if not state.paused:
            state.paused = True
            _record_status(ledger, "trial-paused", before, reason)
        return Trial.of(state)


def resume(context: TrialContext, reason: str | None) -> Trial:
    with context.change() as ledger:
        state, before = ledger.state, ledger.state.status
        state.require_incomplete()
        if not state.recovering:
            state.require_room()
        if state.paused:
            state.resume()
            _record_status(ledger, "trial-resumed", before, reason)
            catch_up_with_calendar(ledger)
        return Trial.of(state)


def stop(context: TrialContext, reason: str) -> Trial:
    with context.change() as ledger:
        state, before = ledger.state, ledger.state.status
        if state.stopped_at is None:
            state.require_room()
            state.stop(reason)
            _record_status(ledger, "trial-stopped", before, reason)
        return Trial.of(state)


def complete(context: TrialContext, reason: str | None) -> Trial:
    with context.change() as ledger:
        state, before = ledger.state, ledger.state.status
        if before == "complete":
            return Trial.of(state)
        if before != "follow_up" and reason is None:
            detail = (
                f"Only {state.enrolled:,} of {state.design.size:,} are enrolled, so say why the "
                "trial ends early."
            )
            raise InvalidInput([Mistake(("reason",), detail)])
        state.complete(ledger.now)
        report = build_report(ledger.history(), reason).model_dump_json()
        ledger.add_document(REPORT, report)
        new = {"status": state.status, "report": json.loads(report)}
        ledger.record(Event("trial-completed", {"status": before}, new, reason))
        return Trial.of(state)


def _record_status(ledger: Ledger, action: Action, before: TrialStatus, reason: str | None) -> None:
    ledger.record(Event(action, {"status": before}, {"status": ledger.state.status}, reason))

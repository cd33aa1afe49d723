"""Creating and reading trials, adding sites, and pausing, stopping and completing a trial."""

from collections.abc import Sequence
from datetime import datetime

from app.common import clock
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.limits import MAX_SITES
from app.common.paging import Page, Paging
from app.common.requests.text import fold
from app.common.settings import Settings
from app.features.progress.ending import EndingCheck, ending_check, notes_on_completing
from app.features.redcap.change_notes import notes_on_added_sites
from app.features.redcap.final_read import read_before_completing
from app.features.trials.advice import advice_on, follow_up_advice
from app.features.trials.schemas import NewSites, Trial
from app.stats.core.schemas import Note
from app.storage.db.tables import trials
from app.storage.ledger.context import SELECT_TRIAL_STATES, RequestContext, TrialContext
from app.storage.ledger.creation import already_created, create_trial, creation_lock
from app.storage.ledger.view import TrialView
from app.trial.calendar import catch_up_with_calendar
from app.trial.changes.base import Change
from app.trial.changes.lifecycle import (
    EnrolmentPaused,
    EnrolmentResumed,
    EnrolmentStopped,
    SiteEnrolmentPaused,
    SiteEnrolmentResumed,
    SitesAdded,
    TrialCompleted,
)
from app.trial.enrolment_checks import site_look_alikes, site_mistakes
from app.trial.protocol import Protocol
from app.trial.report.final import build_report
from app.trial.state import TrialState
from app.trial.trail.chain import Computed

_TRIES_WITHOUT_THE_LOCK = 3


def create(context: RequestContext, protocol: Protocol) -> tuple[Trial, bool]:
    """Create a trial, unless this very one exists. Give the trial, and whether it is new."""
    # This comes first, since it refuses a caller who is limited to other trials.
    trial_context = context.trial(protocol.id)
    with context.database.write_exclusively(creation_lock(protocol)) as connection:
        if not already_created(connection, protocol):
            _require_fit_to_start(protocol)
            ledger = create_trial(connection, context.caller, protocol)
            ledger.flush()
            return Trial.of(ledger.state, context.caller), True
    return get(trial_context), False


def advise(context: RequestContext, protocol: Protocol) -> list[Note] | None:
    """Give what `create` would advise, or None if this very trial exists. Nothing is stored."""
    context.caller.require_trial(protocol.id)
    with context.database.read() as connection:
        if already_created(connection, protocol):
            return None
    _require_fit_to_start(protocol)
    # Advice depends on neither the seed nor the method's version, so any will do.
    draft = TrialState.new(protocol.model_dump_json(), seed="", method_version=0, now=clock.now())
    return [*advice_on(draft, protocol.design), *follow_up_advice(protocol)]


def get(context: TrialContext) -> Trial:
    with context.read() as view:
        return Trial.of(view.state, context.caller)


def list_trials(context: RequestContext, paging: Paging) -> Page[Trial]:
    query = SELECT_TRIAL_STATES.where(trials.c.key > (paging.cursor or ""))
    if context.caller.trials is not None:
        query = query.where(trials.c.key.in_(context.caller.trials))
    with context.database.single_query() as connection:
        rows = connection.execute(query.order_by(trials.c.key).limit(paging.limit + 1))
        states = [TrialState(*row) for row in rows]

    def show(state: TrialState) -> Trial:
        if state.overdue_stage_end(clock.now()):
            # Reading the trial by itself closes the calendar stages that are due.
            return get(context.trial(state.key))
        return Trial.of(state, context.caller)

    return paging.page(states, show=show, cursor=lambda state: state.key)


def add_sites(context: TrialContext, request: NewSites) -> Trial:
    with context.change() as ledger:
        refuse_mistakes(site_look_alikes(ledger.state.sites.values(), request.sites))
        ledger.apply(SitesAdded(request.sites, reason=request.reason))
        _require_sites_within_limits(ledger.state)
        trial = Trial.of(ledger.state, context.caller)
        trial.advice += notes_on_added_sites(ledger)
        return trial


def pause(context: TrialContext, reason: str | None) -> Trial:
    return _apply_and_show(context, EnrolmentPaused(reason=reason))


def resume(context: TrialContext, reason: str | None) -> Trial:
    return _apply_and_show(context, EnrolmentResumed(reason=reason))


def pause_site(context: TrialContext, site: str, reason: str | None) -> Trial:
    with context.change() as ledger:
        ledger.apply(SiteEnrolmentPaused(_own_site(ledger, site), reason=reason))
        return Trial.of(ledger.state, context.caller)


def resume_site(context: TrialContext, site: str, reason: str | None) -> Trial:
    with context.change() as ledger:
        ledger.apply(SiteEnrolmentResumed(_own_site(ledger, site), reason=reason))
        return Trial.of(ledger.state, context.caller)


def stop(context: TrialContext, reason: str) -> Trial:
    return _apply_and_show(context, EnrolmentStopped(reason=reason))


def check_completing(context: TrialContext, from_redcap: Sequence[Note]) -> EndingCheck:
    """Say what completing the trial would do. Nothing is changed.

    `from_redcap` holds the notes that `read_before_completing` has just given.
    """
    with context.read() as view:
        if view.state.completed_at:
            done = Note(code="nothing-changes", detail="The trial is complete already.")
            return ending_check(view, [done])
        return ending_check(view, [*notes_on_completing(view), *from_redcap])


def complete(context: TrialContext, settings: Settings, reason: str | None) -> Trial:
    """Complete the trial and store its report, unless it is complete already.

    The report is slow, so it is worked out with no lock held, and stored if the audit trail has not
    moved meanwhile. If the trail keeps moving, the last try holds the lock throughout.
    """
    read_before_completing(context, settings)
    for _ in range(_TRIES_WITHOUT_THE_LOCK):
        with context.long_read() as view:
            now = clock.now()
            completion = _prepare_completion(view, now, reason)
        with context.change() as ledger:
            if completion and ledger.state.trail_head == view.state.trail_head:
                # The report quotes the time of its entry.
                ledger.now = now
                ledger.apply(completion)
            if ledger.state.completed_at:
                return Trial.of(ledger.state, context.caller)
    with context.change() as ledger:
        if completion := _prepare_completion(ledger, ledger.now, reason):
            ledger.apply(completion)
        return Trial.of(ledger.state, context.caller)


def _own_site(view: TrialView, typed: str) -> str:
    """Give the trial's spelling of a site, or refuse one that is unknown or not the caller's."""
    refuse_mistakes(site_mistakes(view.state, typed))
    site = view.state.sites[fold(typed)]
    view.caller.require_site(site)
    return site


def _require_fit_to_start(protocol: Protocol) -> None:
    refuse_mistakes(site_look_alikes((), protocol.sites))
    if protocol.stage_ends and protocol.stage_ends[0] <= clock.now():
        detail = "This time has passed, so the stage would enrol nobody. Give a later one."
        raise InvalidInput([Mistake(("stage_ends", 0), detail)])


def _require_sites_within_limits(state: TrialState) -> None:
    site_count = len(state.sites)
    if site_count > MAX_SITES:
        raise InvalidInput([Mistake(("sites",), f"A trial has at most {MAX_SITES} sites.")])
    if excess := state.design.baseline_excess(site_count):
        raise InvalidInput([Mistake(("sites",), f"{excess.problem} Add fewer.")])


def _prepare_completion(
    view: TrialView, now: datetime, reason: str | None
) -> TrialCompleted | None:
    """Make the change that completes the trial, with its report. Give None if it is complete."""
    state = view.state
    if state.status == "complete":
        return None
    if state.status != "follow_up" and reason is None:
        detail = (
            f"Only {state.enrolled:,} of {state.design.size:,} are enrolled, so say why the trial "
            "ends early."
        )
        raise InvalidInput([Mistake(("reason",), detail)])
    report = build_report(view.history(), now, reason)
    return TrialCompleted(Computed(report), reason=reason)


def _apply_and_show(context: TrialContext, change: Change) -> Trial:
    with context.change() as ledger:
        ledger.apply(change)
        # After a restore, the calendar waits until the trial is resumed, so stages may now be due.
        catch_up_with_calendar(ledger)
        return Trial.of(ledger.state, context.caller)

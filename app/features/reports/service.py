"""Reads each of a trial's reports, and turns one into a file.

A read that shows results by arm is recorded on the audit trail.
"""

import gc
from collections.abc import Callable

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import InterimNotFound, Mistake, TrialNotComplete
from app.common.memory import release_memory
from app.features.progress.forecast import forecast
from app.features.progress.overdue import OutcomeDeadline
from app.features.reports.interim import build_closed_report, build_open_report
from app.features.reports.interim_schemas import (
    ClosedOptions,
    ClosedReport,
    OpenOptions,
    OpenReport,
)
from app.features.reports.kinds import AnyReport
from app.features.reports.supplement import (
    RERANDOMIZATION,
    Supplement,
    build_supplement,
    rerandomize,
)
from app.formats.documents.rendering import DocumentForm, render_document
from app.stats.rerandomization.run import Rerandomization
from app.storage.ledger.context import TrialContext, log_read
from app.trial.changes.lifecycle import REPORT
from app.trial.report.schemas import FinalReport


def stored_report(context: TrialContext) -> str:
    """Give the final report as the JSON that was stored at completion."""
    _require_complete(context)
    with context.read("the report", Visibility.REPORT) as view:
        return view.document(REPORT) or ""


def final_report(context: TrialContext) -> FinalReport:
    return FinalReport.model_validate_json(stored_report(context))


def supplement(context: TrialContext) -> Supplement:
    _require_complete(context)
    with context.long_read("the supplement", Visibility.REPORT) as view:
        history = view.history()
        report_json = view.document(REPORT) or ""
        test_json = view.document(RERANDOMIZATION)
    locked = FinalReport.model_validate_json(report_json)
    test = Rerandomization.model_validate_json(test_json) if test_json else None
    return build_supplement(history, locked, test, clock.now())


def rerandomization(context: TrialContext) -> tuple[str, bool]:
    """Give the re-randomization test as JSON, and say whether this call stored it.

    It is computed with no lock held, since a complete trial's locked data cannot change meanwhile.
    """
    _require_complete(context)
    with context.long_read() as view:
        history = None if view.document(RERANDOMIZATION) else view.history()
    computed = rerandomize(history).model_dump_json() if history else ""
    with context.change() as ledger:
        # Another request may have stored the test while this one was computing it.
        if stored := ledger.document(RERANDOMIZATION):
            log_read(ledger, "the re-randomization test", Visibility.REPORT)
            return stored, False
        ledger.add_document(RERANDOMIZATION, computed)
        log_read(ledger, "the re-randomization test, computed and stored now", Visibility.REPORT)
        return computed, True


def open_report(context: TrialContext, options: OpenOptions) -> OpenReport:
    with context.long_read() as view:
        deadline = OutcomeDeadline.of(view.state, options.due_within, clock.now())
        people = list(view.people.everyone())
        dates = forecast(view, deadline.now.date())
        return build_open_report(people, deadline, view.screening.by_site(), dates)


def closed_report(context: TrialContext, options: ClosedOptions) -> ClosedReport:
    stage = None
    what_is_read = "the closed report of the data as they stand"
    if not options.now:
        stage = _closed_stage(context, options.stage)
        what_is_read = f"the closed report of interim {stage}"
    with context.long_read(what_is_read, Visibility.RESULTS) as view:
        history = view.history()
        deadline = OutcomeDeadline.of(view.state, options.due_within, clock.now())
        interim = view.stages.interim(stage) if stage else None
        dates = forecast(view, deadline.now.date())
    open_part = build_open_report(history.people, deadline, history.screening, dates)
    return build_closed_report(history, interim, open_part)


def as_file(read: Callable[[], AnyReport], kind: str, form: DocumentForm) -> tuple[bytes, str]:
    """Give a report as the bytes of a file, and the stem of the file's name.

    It takes a function that reads the report, so that no caller keeps the report in memory.
    """
    from app.features.reports.pages.documents import document_of  # Matplotlib is slow to load.

    report = read()
    file_stem = f"{report.trial.id}-{kind}"
    document = document_of(report)
    # The largest design's report is far larger than its pages, and typesetting needs the room.
    del report
    gc.collect()  # Plots are full of cycles, and a worker seldom looks for those.
    release_memory()
    return render_document(document, form), file_stem


def _require_complete(context: TrialContext) -> None:
    """Refuse a trial that is not complete.

    This is checked before the report is read, so that a refusal is not logged as a read.
    """
    with context.read() as view:
        if view.state.completed_at is None:
            raise TrialNotComplete("There is no report until a statistician completes the trial.")


def _closed_stage(context: TrialContext, stage: int | None) -> int:
    """Give the stage that was asked for, or else the latest, and refuse one that has not closed."""
    with context.read() as view:
        latest = view.state.stage - 1
    if not latest:
        raise InterimNotFound(
            "No stage has closed yet. For the data as they stand, ask with `now=true`."
        )
    if stage and stage > latest:
        detail = f"Stage {stage} has not closed. The latest that has is stage {latest}."
        raise InterimNotFound(detail, [Mistake(("stage",), detail)])
    return stage or latest

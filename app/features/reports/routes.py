"""The routes for overdue outcomes, for each report in each form, and for re-randomization."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import Query, Response

from app.common import errors
from app.common.paging import Page
from app.common.permissions import Permission
from app.common.requests.trial_changes import TrialChangeRequest
from app.features.progress.schemas import OverdueOptions, OverdueParticipant
from app.features.progress.service import overdue
from app.features.reports import service
from app.features.reports.interim_schemas import (
    ClosedOptions,
    ClosedReport,
    OpenOptions,
    OpenReport,
)
from app.features.reports.kinds import AnyReport
from app.features.reports.supplement import Supplement
from app.formats.documents.rendering import DocumentForm
from app.stats.rerandomization.run import Rerandomization
from app.trial.report.schemas import FinalReport
from app.web.parameters import OnTrial, as_json, created, download_document
from app.web.routing import Routes

following = Routes(
    "See how the trial is going",
    "Recruitment, outcomes to chase, and the reports for the monitoring committee.",
)
reporting = Routes("Read the result", "Once the trial is complete.")

_HTML = "text/html"
_PDF = "application/pdf"
_OPEN = "GET /v1/trials/{trial}/interim-report/open"
_CLOSED = "GET /v1/trials/{trial}/interim-report/closed"
_REPORT = "GET /v1/trials/{trial}/report"
_SUPPLEMENT = "GET /v1/trials/{trial}/supplement"
# The supplement is guarded more closely than the report. From how it moves with one late outcome,
# a blinded reader could tell that participant's arm.
_READ_SUPPLEMENT = Permission.READ_RESULTS

_EMPTY_REQUEST = TrialChangeRequest()

OpenQuery = Annotated[OpenOptions, Query()]
ClosedQuery = Annotated[ClosedOptions, Query()]


@following("GET /v1/trials/{trial}/overdue", "List the outcomes to chase", Permission.READ_OVERDUE)
def list_overdue(
    context: OnTrial, options: Annotated[OverdueOptions, Query()]
) -> Page[OverdueParticipant]:
    """The participants at your sites whose outcome should have come by now, earliest first.

    Only those whose status is `active` are listed. Nobody's arm is shown.
    """
    return overdue(context, options)


@following(_OPEN, "Read the open report", Permission.READ_TRIAL)
def get_open_report(context: OnTrial, options: OpenQuery) -> OpenReport:
    """Recruitment against the plan, and outcomes received and overdue. It has nothing by arm."""
    return service.open_report(context, options)


@following(
    f"{_OPEN}.html", "Download the open report as a page", Permission.READ_TRIAL, gives=_HTML
)
def get_open_report_page(context: OnTrial, options: OpenQuery) -> Response:
    """Press "Download file" below, and open it in a browser. Anyone on the trial may see it."""
    return _download(partial(service.open_report, context, options), "open", "html")


@following(f"{_OPEN}.pdf", "Download the open report as a PDF", Permission.READ_TRIAL, gives=_PDF)
def get_open_report_pdf(context: OnTrial, options: OpenQuery) -> Response:
    """The same, to print for a meeting."""
    return _download(partial(service.open_report, context, options), "open", "pdf")


@following(
    _CLOSED,
    "Read the closed report",
    Permission.READ_RESULTS,
    errors.InterimNotFound,
    whole_trial=True,
)
def get_closed_report(context: OnTrial, options: ClosedQuery) -> ClosedReport:
    """The results by arm when a stage closed, with the open report. Each read is recorded.

    With `now`, they are of the data as they stand, on any day.

    Keep it from anyone who enrols or cares for participants.
    """
    return service.closed_report(context, options)


@following(
    f"{_CLOSED}.html",
    "Download the closed report as a page",
    Permission.READ_RESULTS,
    errors.InterimNotFound,
    gives=_HTML,
    whole_trial=True,
)
def get_closed_report_page(context: OnTrial, options: ClosedQuery) -> Response:
    """With plots, for the monitoring committee alone."""
    return _download(partial(service.closed_report, context, options), "closed", "html")


@following(
    f"{_CLOSED}.pdf",
    "Download the closed report as a PDF",
    Permission.READ_RESULTS,
    errors.InterimNotFound,
    gives=_PDF,
    whole_trial=True,
)
def get_closed_report_pdf(context: OnTrial, options: ClosedQuery) -> Response:
    """The same, with every page marked as confidential."""
    return _download(partial(service.closed_report, context, options), "closed", "pdf")


@reporting(
    _REPORT,
    "Read the report",
    Permission.READ_REPORT,
    errors.TrialNotComplete,
    response_model=FinalReport,
)
def get_report(context: OnTrial) -> Response:
    """What the trial found and how it ran, as locked at completion. Start with `finding`."""
    return as_json(service.stored_report(context))


@reporting(
    f"{_REPORT}.html",
    "Download the report as a page",
    Permission.READ_REPORT,
    errors.TrialNotComplete,
    gives=_HTML,
    whole_trial=True,
)
def get_report_page(context: OnTrial) -> Response:
    """Press "Download file" below, and open it in a browser. It needs no network."""
    return _download(partial(service.final_report, context), "report", "html")


@reporting(
    f"{_REPORT}.pdf",
    "Download the report as a PDF",
    Permission.READ_REPORT,
    errors.TrialNotComplete,
    gives=_PDF,
    whole_trial=True,
)
def get_report_pdf(context: OnTrial) -> Response:
    """The same, to print or to file."""
    return _download(partial(service.final_report, context), "report", "pdf")


@reporting(
    "POST /v1/trials/{trial}/rerandomization",
    "Run the re-randomization test",
    Permission.DIRECT,
    errors.TrialNotComplete,
    errors.TooLargeToReplay,
    creates=Rerandomization,
    example={},
    whole_trial=True,
)
def run_rerandomization(context: OnTrial, request: TrialChangeRequest = _EMPTY_REQUEST) -> Response:
    """Randomizes the same people again many times, to see how often chance gives such a result.

    A large trial can take about a minute. The test is run once, and shown in the supplement.
    """
    test_json, is_new = service.rerandomization(context)
    return created(test_json, is_new)


@reporting(
    _SUPPLEMENT, "Read the supplement", _READ_SUPPLEMENT, errors.TrialNotComplete, whole_trial=True
)
def get_supplement(context: OnTrial) -> Supplement:
    """The outcomes that came too late for the report, and the result with them."""
    return service.supplement(context)


@reporting(
    f"{_SUPPLEMENT}.html",
    "Download the supplement as a page",
    _READ_SUPPLEMENT,
    errors.TrialNotComplete,
    gives=_HTML,
    whole_trial=True,
)
def get_supplement_page(context: OnTrial) -> Response:
    """As it stands today; it grows as late outcomes come."""
    return _download(partial(service.supplement, context), "supplement", "html")


@reporting(
    f"{_SUPPLEMENT}.pdf",
    "Download the supplement as a PDF",
    _READ_SUPPLEMENT,
    errors.TrialNotComplete,
    gives=_PDF,
    whole_trial=True,
)
def get_supplement_pdf(context: OnTrial) -> Response:
    """The same, to print or to file."""
    return _download(partial(service.supplement, context), "supplement", "pdf")


def _download(read: Callable[[], AnyReport], kind: str, form: DocumentForm) -> Response:
    content, file_stem = service.as_file(read, kind, form)
    return download_document(content, form, file_stem)

"""The page from which reports and files are downloaded."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from starlette.responses import Response

from app.common.blinding import EVERYTHING, NOTHING, Visibility
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, warning, warnings, without_plots
from app.console.fields import Field, Values
from app.console.page import TRIAL_PATH, ConsolePage, Reply
from app.console.page_request import PageRequest
from app.console.task import FormTask, Review
from app.console.visits import visit_names
from app.features.audit.service import write_bundle
from app.features.kits import service as kits
from app.features.reports import service as reports
from app.features.reports.interim_schemas import ClosedOptions, OpenOptions
from app.features.reports.kinds import AnyReport
from app.features.transfers.exports import export_participants, export_trail
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading, Paragraph
from app.formats.trial_files.table.writers import XLSX_TYPE
from app.storage.ledger.context import TrialContext
from app.web.parameters import download, download_document

# This ends a sentence, such as one that starts "Each download is".
READ_IS_RECORDED = (
    "recorded on the trail with your name. If the trial is amended afterwards, its reports will "
    "say that results had been read, and that the error rate is no longer assured, unless the "
    "amendment only adds secondary outcomes or confirms a drop by plan."
)


class _Download(NamedTuple):
    label: str
    hint: str
    permission: Permission
    make: Callable[[TrialContext], Response]
    unblinded_data: Visibility = NOTHING
    is_offered: Callable[[Trial], bool] = lambda _trial: True
    has_arms_in_an_open_trial: bool = False

    def unblinded_data_for(self, request: PageRequest) -> Visibility:
        """Give the unblinded data that the file has when this caller downloads it."""
        is_statistician = request.caller.may(Permission.READ_RESULTS)
        # With arms beside outcomes, a statistician has the results, so that counts as a read.
        if self.has_arms_in_an_open_trial and is_statistician and not request.trial.blinded:
            return EVERYTHING
        return self.unblinded_data


def _report_pdf(kind: str, read_report: Callable[[], AnyReport]) -> Response:
    content, name = reports.as_file(read_report, kind, "pdf")
    return download_document(content, "pdf", name)


def _final_report(context: TrialContext) -> Response:
    return _report_pdf("report", partial(reports.final_report, context))


def _supplement(context: TrialContext) -> Response:
    return _report_pdf("supplement", partial(reports.supplement, context))


def _closed_report(context: TrialContext) -> Response:
    return _report_pdf("closed", partial(reports.closed_report, context, options=ClosedOptions()))


def _open_report(context: TrialContext) -> Response:
    return _report_pdf("open", partial(reports.open_report, context, options=OpenOptions()))


def _bundle(context: TrialContext) -> Response:
    return download(write_bundle(context), "application/json", f"{context.trial_id}-bundle.json")


def _participant_list(context: TrialContext) -> Response:
    return download(export_participants(context, "xlsx"), XLSX_TYPE, f"{context.trial_id}.xlsx")


def _kit_list(context: TrialContext) -> Response:
    return download(kits.export(context), "text/csv", f"{context.trial_id}-kits.csv")


def _audit_trail(context: TrialContext) -> Response:
    return download(export_trail(context), "text/csv", f"{context.trial_id}-audit.csv")


def _is_complete(trial: Trial) -> bool:
    return trial.status == "complete"


_DOWNLOADS = {
    "report": _Download(
        label="End-of-trial report",
        hint="PDF. The locked result.",
        permission=Permission.READ_REPORT,
        make=_final_report,
        unblinded_data=Visibility.REPORT,
        is_offered=_is_complete,
    ),
    "supplement": _Download(
        label="Supplement",
        hint="PDF. With outcomes that came too late.",
        permission=Permission.READ_RESULTS,
        make=_supplement,
        unblinded_data=EVERYTHING,
        is_offered=lambda trial: _is_complete(trial) and bool(visit_names(trial.design)),
    ),
    "bundle": _Download(
        label="Bundle",
        hint="With it, anyone can check the trial.",
        permission=Permission.READ_RESULTS,
        make=_bundle,
        unblinded_data=EVERYTHING,
        is_offered=_is_complete,
    ),
    "closed": _Download(
        label="Closed report",
        hint="PDF. Results by arm, for the committee.",
        permission=Permission.READ_RESULTS,
        make=_closed_report,
        unblinded_data=EVERYTHING,
        is_offered=lambda trial: trial.stage > 1,
    ),
    "data": _Download(
        label="Participants, with arms and probabilities",
        hint="For Excel.",
        permission=Permission.READ_RESULTS,
        make=_participant_list,
        unblinded_data=EVERYTHING,
    ),
    "kits": _Download(
        label="Kits, with their arms",
        hint="CSV.",
        permission=Permission.STOCK,
        make=_kit_list,
        unblinded_data=Visibility.KITS,
        is_offered=lambda trial: trial.kits,
    ),
    "open": _Download(
        label="Open report",
        hint="PDF. Recruitment and outcomes, with nothing by arm.",
        permission=Permission.READ_TRIAL,
        make=_open_report,
    ),
    "participants": _Download(
        label="Participants",
        hint="For Excel. Those at your sites.",
        permission=Permission.READ_PARTICIPANTS,
        make=_participant_list,
        has_arms_in_an_open_trial=True,
    ),
    "trail": _Download(
        label="Audit trail",
        hint="CSV.",
        permission=Permission.READ_TRAIL,
        make=_audit_trail,
        has_arms_in_an_open_trial=True,
    ),
}


class ClosedReportNow(FormTask):
    path = TRIAL_PATH + "closed-report-now"
    title = "Closed report as the data stand"
    permission = Permission.READ_RESULTS
    hint = "For the committee, on any day. You are asked first."
    loads_whole_trial = True

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return bool(visit_names(trial.design)) and not _is_complete(trial)

    def confirmation_fields(self) -> Sequence[Field]:
        forms = {"page": "On this screen, without plots", "pdf": "As a PDF"}
        return [Field("form", "How do you want it?", "choice", options=forms, default="page")]

    def relevant_participants(self, values: Values) -> list[str]:
        # The report is of whatever has come by the click, so no new value voids the review.
        return []

    def review(self, values: Values) -> Review:
        if not self.is_offered(self.request.trial):
            why_not = Paragraph("Only a running trial that takes outcomes has this report.")
            return Review([why_not, Actions(Reports.links(self.request))], button=None)
        explanation = Paragraph(
            "This gives each arm's results and harms from all the data that have come by now. It "
            "closes no stage, makes no test and spends no alpha. Keep it from anyone who enrols or "
            "cares for participants."
        )
        recorded = warning(f"This is a reading of results. It is {READ_IS_RECORDED}")
        return Review([explanation, recorded], "Get the closed report")

    def perform(self, values: Values) -> Reply:
        # Matplotlib is slow to load.
        from app.features.reports.pages.documents import document_of

        context = self.request.trial_context_showing(EVERYTHING)
        read_report = partial(reports.closed_report, context, ClosedOptions(now=True))
        if values["form"] == "pdf":
            return _report_pdf("closed", read_report)
        document = document_of(read_report())
        blocks = [
            *warnings(document.marks),
            Paragraph(document.subtitle, "muted"),
            *without_plots(document.blocks),
            Actions(self.next_actions({})),
        ]
        return self.screen(blocks)


class Reports(ConsolePage):
    path = TRIAL_PATH + "reports"
    title = "Reports and files"
    permission = Permission.READ_TRIAL
    hint = "To download."
    loads_whole_trial = True

    def show(self) -> Reply:
        request = self.request
        blinded_buttons = []
        unblinded_buttons = []
        for name, file in _DOWNLOADS.items():
            if not (request.caller.may(file.permission) and file.is_offered(request.trial)):
                continue
            button = Action(file.label, request.this_url(), file.hint, sends={"file": name})
            if file.unblinded_data_for(request):
                unblinded_buttons.append(button)
            else:
                blinded_buttons.append(button)

        blocks: list[Block] = [Actions(blinded_buttons, cards=True)]
        if unblinded_buttons:
            blocks += [
                Heading("With data by arm"),
                warning(self._what_is_recorded()),
                Actions(unblinded_buttons + ClosedReportNow.links(request), cards=True),
            ]
        return self.screen(blocks)

    def act(self) -> Reply:
        request = self.request
        file = _DOWNLOADS.get(request.posted.get("file", ""))
        if file is None:
            detail = "There is no such file. Choose one from the page."
            raise InvalidInput([Mistake(("file",), detail)])
        request.caller.require(file.permission)
        return file.make(request.trial_context_showing(file.unblinded_data_for(request)))

    def _what_is_recorded(self) -> str:
        can_be_amended = not _is_complete(self.request.trial)
        if can_be_amended and self.request.caller.may(Permission.READ_RESULTS):
            return f"Each download is {READ_IS_RECORDED}"
        return "Each download is recorded on the trail."

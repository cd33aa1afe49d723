"""Results by arm, reports and files. Each is given only for a click that asks for it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from starlette.responses import Response

from app.common.errors import InvalidInput, Mistake
from app.common.policy import EVERYTHING, NOTHING, Permission, Visibility
from app.console.blocks import Action, Actions, Block, Screen, warnings, without_plots
from app.console.fields import Values
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.task import FormTask, Review
from app.features.audit.service import write_bundle
from app.features.interims import service as interims
from app.features.kits import service as kits
from app.features.reports import service as reports
from app.features.reports.findings import interim_finding
from app.features.reports.interim_schemas import ClosedOptions, OpenOptions
from app.features.reports.kinds import AnyReport
from app.features.transfers.exports import export_participants, export_trail
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading, Paragraph
from app.formats.tables.writers import XLSX_TYPE
from app.storage.ledger.context import TrialContext
from app.storage.ledger.interim import StoredInterim
from app.web.parameters import download, download_document

_RECORDED = (
    "It is recorded on the trail with your name. If the trial is amended afterwards, its reports "
    "will say that results had been read, and that the error rate is no longer assured."
)


class Results(FormTask):
    path, title, permission = OF_A_TRIAL + "results", "Results by arm", Permission.READ_RESULTS
    hint = "From the latest interim. You are asked first."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.stage > 1 and trial.status != "complete"

    def review(self, values: Values) -> Review:
        if self.visit.trial.status == "complete":
            final = Paragraph("The trial is complete. Its result is in the end-of-trial report.")
            return Review([final, Actions(Reports.link(self.visit))], None)
        if not (stage := self.visit.trial.stage - 1):
            return Review([Paragraph("No stage has closed yet, so there are no results.")], None)
        what = Paragraph(
            f"This shows each arm's results at the close of stage {stage}, and the next "
            "probabilities. Keep them from anyone who enrols or cares for participants."
        )
        return Review([what, *warnings([_RECORDED])], "Show the results by arm")

    def perform(self, values: Values) -> Screen:
        # Matplotlib is slow to load.
        from app.features.reports.pages.allocation import plan_section
        from app.features.reports.pages.interim import estimates_section

        context, stage = self.visit.showing(Visibility.RESULTS), max(self.visit.trial.stage - 1, 1)
        interim = StoredInterim.model_validate_json(interims.get(context, stage))
        design = interims.design_at(context, stage)
        stopping: list[Heading | Paragraph] = (
            [Heading("Stopping"), Paragraph(interim.stopping.reason)] if interim.stopping else []
        )
        blocks: list[Block] = [
            *warnings(["Confidential: for statisticians and the monitoring committee only."]),
            Paragraph(interim_finding(design, interim), "finding"),
            *without_plots(
                [*estimates_section(design, interim), *stopping, *plan_section(design, interim)]
            ),
            *[Heading("Notes")] * bool(interim.notes),
            *(Paragraph(note.detail) for note in interim.notes),
            Actions([*Reports.link(self.visit), *self.ways_on({})]),
        ]
        return Screen(f"Results at the close of stage {stage}", blocks)


class _File(NamedTuple):
    label: str
    hint: str
    permission: Permission
    make: Callable[[TrialContext], Response]
    shows: Visibility = NOTHING
    offered: Callable[[Trial], bool] = lambda _trial: True


def _report(
    read: Callable[[TrialContext], AnyReport], kind: str, context: TrialContext
) -> Response:
    content, name = reports.as_file(partial(read, context), kind, "pdf")
    return download_document(content, "pdf", name)


def _participants(context: TrialContext) -> Response:
    return download(export_participants(context, "xlsx"), XLSX_TYPE, f"{context.trial_id}.xlsx")


def _is_complete(trial: Trial) -> bool:
    return trial.status == "complete"


_FILES = {
    "report": _File(
        "End-of-trial report",
        "PDF. The locked result.",
        Permission.READ_REPORT,
        partial(_report, reports.final_report, "report"),
        Visibility.REPORT,
        _is_complete,
    ),
    "supplement": _File(
        "Supplement",
        "PDF. With outcomes that came too late.",
        Permission.READ_RESULTS,
        partial(_report, reports.supplement, "supplement"),
        EVERYTHING,
        _is_complete,
    ),
    "bundle": _File(
        "Bundle",
        "With it, anyone can check the trial.",
        Permission.READ_RESULTS,
        lambda x: download(write_bundle(x), "application/json", f"{x.trial_id}-bundle.json"),
        EVERYTHING,
        _is_complete,
    ),
    "closed": _File(
        "Closed report",
        "PDF. Results by arm, for the committee.",
        Permission.READ_RESULTS,
        partial(_report, partial(reports.closed_report, options=ClosedOptions()), "closed"),
        EVERYTHING,
        lambda trial: trial.stage > 1,
    ),
    "data": _File(
        "Participants, with arms and probabilities",
        "For Excel.",
        Permission.READ_RESULTS,
        _participants,
        EVERYTHING,
    ),
    "kits": _File(
        "Kits, with their arms",
        "CSV.",
        Permission.STOCK,
        lambda x: download(kits.export(x), "text/csv", f"{x.trial_id}-kits.csv"),
        Visibility.KITS,
        lambda trial: trial.kits,
    ),
    "open": _File(
        "Open report",
        "PDF. Recruitment and outcomes, with nothing by arm.",
        Permission.READ_TRIAL,
        partial(_report, partial(reports.open_report, options=OpenOptions()), "open"),
    ),
    "participants": _File(
        "Participants",
        "For Excel. Those at your sites.",
        Permission.READ_PARTICIPANTS,
        _participants,
    ),
    "trail": _File(
        "Audit trail",
        "CSV.",
        Permission.READ_TRAIL,
        lambda x: download(export_trail(x), "text/csv", f"{x.trial_id}-audit.csv"),
    ),
}


class Reports(ConsolePage):
    path, title, permission = OF_A_TRIAL + "reports", "Reports and files", Permission.READ_TRIAL
    hint, whole_trial = "To download.", True

    def show(self) -> Reply:
        visit, trial = self.visit, self.visit.trial
        own = {
            x: y for x, y in _FILES.items() if visit.caller.may(y.permission) and y.offered(trial)
        }

        def buttons(*, unblinded: bool) -> list[Action]:
            files = ((name, x) for name, x in own.items() if bool(x.shows) == unblinded)
            return [
                Action(x.label, visit.here(), x.hint, sends={"file": name}) for name, x in files
            ]

        blocks: list[Block] = [Actions(buttons(unblinded=False), cards=True)]
        if unblinded := buttons(unblinded=True):
            counts = trial.status != "complete" and visit.caller.may(Permission.READ_RESULTS)
            caution = (
                _RECORDED.replace("It is", "Each download is")
                if counts
                else "Each download is recorded on the trail."
            )
            blocks += [
                Heading("With data by arm"),
                *warnings([caution]),
                Actions(unblinded, cards=True),
            ]
        return self.screen(*blocks)

    def act(self) -> Reply:
        if (file := _FILES.get(self.visit.posted.get("file", ""))) is None:
            raise InvalidInput(
                [Mistake(("file",), "There is no such file. Choose one from the page.")]
            )
        self.visit.caller.require(file.permission)
        return file.make(self.visit.showing(file.shows))

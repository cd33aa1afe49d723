"""The reports and files that a person may download."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from starlette.responses import Response

from app.common.blinding import EVERYTHING, NOTHING, Visibility
from app.common.errors import InvalidInput, Mistake
from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, warnings
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.page_request import PageRequest
from app.features.audit.service import write_bundle
from app.features.kits import service as kits
from app.features.reports import service as reports
from app.features.reports.interim_schemas import ClosedOptions, OpenOptions
from app.features.reports.kinds import AnyReport
from app.features.transfers.exports import export_participants, export_trail
from app.features.trials.schemas import Trial
from app.formats.documents.document import Heading
from app.formats.trial_files.table.writers import XLSX_TYPE
from app.storage.ledger.context import TrialContext
from app.web.parameters import download, download_document

READ_IS_RECORDED = (
    "recorded on the trail with your name. If the trial is amended afterwards, its reports will "
    "say that results had been read, and that the error rate is no longer assured."
)


class _File(NamedTuple):
    label: str
    hint: str
    permission: Permission
    make: Callable[[TrialContext], Response]
    shows: Visibility = NOTHING
    offered: Callable[[Trial], bool] = lambda _trial: True
    has_arms_if_open: bool = False

    def shown_to(self, visit: PageRequest) -> Visibility:
        """With arms beside outcomes, a statistician has the results, so that counts as a read."""
        is_statistician = visit.caller.may(Permission.READ_RESULTS)
        if self.has_arms_if_open and is_statistician and not visit.trial.blinded:
            return EVERYTHING
        return self.shows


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
        has_arms_if_open=True,
    ),
    "trail": _File(
        "Audit trail",
        "CSV.",
        Permission.READ_TRAIL,
        lambda x: download(export_trail(x), "text/csv", f"{x.trial_id}-audit.csv"),
        has_arms_if_open=True,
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
            files = ((name, x) for name, x in own.items() if bool(x.shown_to(visit)) == unblinded)
            return [
                Action(x.label, visit.here(), x.hint, sends={"file": name}) for name, x in files
            ]

        blocks: list[Block] = [Actions(buttons(unblinded=False), cards=True)]
        if unblinded := buttons(unblinded=True):
            counts = trial.status != "complete" and visit.caller.may(Permission.READ_RESULTS)
            caution = (
                f"Each download is {READ_IS_RECORDED}"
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
        return file.make(self.visit.showing(file.shown_to(self.visit)))

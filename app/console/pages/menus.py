"""The start page, each trial's own page, and the page for an unknown address.

A menu lists only the pages that the caller may open, and that are of use as the trial now stands.
"""

from collections.abc import Sequence
from urllib.parse import quote

from app.common.permissions import Permission
from app.console.blocks import Actions, Block, Link, Meters, Screen, table_from_dicts, warning
from app.console.page import ConsolePage, Reply, back_to_start, links_to, redirect
from app.console.pages import (
    access,
    amendments,
    audit,
    dashboard,
    design,
    deviations,
    dispensing,
    enrolment,
    events,
    kits,
    outcomes,
    participants,
    redcap,
    reports,
    results,
    screening,
    simulations,
    site_pauses,
    size_review,
    transfers,
    trial_creation,
    trial_lifecycle,
)
from app.console.pages.kit_tasks import KIT_TASKS
from app.console.pages.unblinding import Unblind
from app.console.wording import trial_status
from app.features.trials.schemas import Trial
from app.features.trials.service import list_trials
from app.formats.documents.document import Heading, Paragraph

START_MENU: Sequence[type[ConsolePage]] = (
    trial_creation.CreateTrial,
    trial_creation.CreateTrialFromFile,
    simulations.SimulateFile,
    simulations.Simulations,
    access.People,
)
TRIAL_MENUS: dict[str, Sequence[type[ConsolePage]]] = {
    "Participants": (
        enrolment.Randomize,
        dispensing.Dispense,
        participants.Participants,
        outcomes.RecordOutcome,
        transfers.UploadOutcomes,
        participants.Overdue,
        deviations.Deviations,
        screening.Screening,
        redcap.RedcapPage,
        Unblind,
    ),
    "Kits": (kits.StockPage, kits.KitsPage, *KIT_TASKS),
    "Follow the trial": (
        dashboard.Dashboard,
        results.Results,
        reports.ClosedReportNow,
        reports.Reports,
        size_review.ReviewSize,
        audit.Trail,
        audit.Verify,
        design.DesignPage,
    ),
    "Direct the trial": (
        simulations.SimulateTrial,
        trial_lifecycle.CloseStage,
        amendments.Amend,
        amendments.AddSites,
        events.Subscribers,
        trial_lifecycle.Pause,
        trial_lifecycle.Resume,
        site_pauses.PauseSite,
        site_pauses.ResumeSite,
        trial_lifecycle.Stop,
        trial_lifecycle.Complete,
    ),
}


class Start(ConsolePage):
    path = ""
    title = "Trials"
    permission = None

    def show(self) -> Reply:
        blocks: list[Block] = []
        may_read_trials = self.request.caller.may(Permission.READ_TRIAL)
        if may_read_trials:
            blocks += self._trial_list()
        if links := links_to(self.request, START_MENU):
            if may_read_trials:
                blocks.append(Heading("Set up"))
            blocks.append(Actions(links, cards=True))
        return Screen(self.title if may_read_trials else "Start", blocks)

    def _trial_list(self) -> list[Block]:
        request = self.request
        page = list_trials(request.context, request.paging)
        if not page.items:
            return [Paragraph("There is no trial for you yet.")]
        # Running trials come before complete ones, and real ones before those for practice.
        trials = sorted(page.items, key=lambda trial: (trial.status == "complete", trial.practice))
        offers_unblinding = request.caller.may(Permission.UNBLIND) and any(
            trial.blinded for trial in trials
        )
        shortages = []
        rows = []
        for trial in trials:
            if shortage := kits.shortage_notice(request, trial):
                shortages.append(warning(f"{trial.id}: {shortage}"))
            row = self._row(trial)
            if offers_unblinding:
                link = Link(Unblind.title, request.console_url(f"trials/{trial.id}/unblind"))
                row["Urgent"] = link if trial.blinded else ""
            rows.append(row)
        return [*shortages, table_from_dicts(rows), *self.next_page_button(page.next)]

    def _row(self, trial: Trial) -> dict[str, str]:
        name = f"{trial.id}: {trial.title}" if trial.title else trial.id
        kind = "PRACTICE" if trial.practice else "Real"
        return {
            "Trial": Link(name, self.request.console_url(f"trials/{trial.id}")),
            "Kind": f"{kind}, blinded" if trial.blinded else kind,
            "State": trial_status(trial),
            "Enrolled": f"{trial.enrolled:,} of {trial.design.size:,}",
        }


class TrialPage(ConsolePage):
    path = "trials/{trial}"
    title = "Trial"
    permission = Permission.READ_TRIAL

    def show(self) -> Reply:
        trial = self.request.trial
        status = f"{trial_status(trial)}."
        if trial.blinded:
            status += " Blinded."
        blocks: list[Block] = [Paragraph(status, "muted")]
        if halt := enrolment.why_enrolment_is_halted(trial):
            blocks.append(warning(halt))
        if paused := site_pauses.paused_sites_notice(self.request):
            blocks.append(warning(paused))
        if shortage := kits.shortage_notice(self.request, trial):
            blocks.append(warning(shortage))
        for heading, pages in TRIAL_MENUS.items():
            if links := links_to(self.request, pages):
                blocks += [Heading(heading), Actions(links, cards=True)]
                if dashboard.Dashboard in pages:
                    blocks.append(Meters(dashboard.trial_meters(trial)))
        return Screen(trial.title or trial.id, blocks)


class NotFoundPage(ConsolePage):
    path = "{rest:path}"
    title = "Not found"
    permission = None

    def show(self) -> Reply:
        request = self.request
        path = request.http.path_params["rest"]
        # The address may be a page's, but for a slash at its end.
        if not path or path.endswith("/"):
            return redirect(request.console_url(quote(path.strip("/"))))
        blocks: list[Block] = [
            Paragraph("There is no page at this address."),
            Actions([back_to_start(request)]),
        ]
        return Screen(self.title, blocks, status=404)

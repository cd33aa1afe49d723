"""The first page and each trial's own. Each lists only the work of whoever is looking."""

from collections.abc import Sequence
from urllib.parse import quote

from app.common.permissions import Permission
from app.console.blocks import Action, Actions, Block, Link, Meters, Screen, table_of, warnings
from app.console.page import ConsolePage, Reply, go_to
from app.console.page_request import PageRequest
from app.console.pages import (
    access,
    amendments,
    audit,
    dashboard,
    enrolment,
    events,
    kits,
    outcomes,
    participants,
    redcap,
    reports,
    results,
    simulations,
    transfers,
    trial_creation,
    trial_lifecycle,
)
from app.console.pages.kit_tasks import KIT_TASKS
from app.console.pages.unblinding import Unblind
from app.console.wording import standing
from app.features.trials.schemas import Trial
from app.features.trials.service import list_trials
from app.formats.documents.document import Heading, Paragraph

OF_THE_SERVICE: Sequence[type[ConsolePage]] = (
    trial_creation.CreateTrial,
    trial_creation.CreateTrialFromFile,
    simulations.SimulateFile,
    simulations.Simulations,
    access.People,
)
TRIAL_MENUS: dict[str, Sequence[type[ConsolePage]]] = {
    "Participants": (
        enrolment.Randomize,
        kits.Dispense,
        participants.Participants,
        outcomes.RecordOutcome,
        transfers.UploadOutcomes,
        participants.Overdue,
        redcap.RedcapPage,
        Unblind,
    ),
    "Kits": (kits.StockPage, kits.KitsPage, *KIT_TASKS),
    "Follow the trial": (
        dashboard.Dashboard,
        results.Results,
        reports.Reports,
        audit.Trail,
        audit.Verify,
        trial_creation.DesignPage,
    ),
    "Direct the trial": (
        simulations.SimulateTrial,
        trial_lifecycle.CloseStage,
        amendments.Amend,
        amendments.AddSites,
        events.Subscribers,
        trial_lifecycle.Pause,
        trial_lifecycle.Resume,
        trial_lifecycle.Stop,
        trial_lifecycle.Complete,
    ),
}
_RESTORED = (
    "The trial was restored from a backup, and may lack recent participants. Nobody can be "
    "randomized until the statistician has taken those in, and has then resumed it."
)
_HALTS = {
    "paused": "Enrolment is paused, so nobody can be randomized. Ask the trial's statistician.",
    "follow_up": "Enrolment has ended. Outcomes can still be recorded.",
    "complete": "The trial is complete and locked. Only late outcomes can be recorded.",
}


class Start(ConsolePage):
    path, title, permission = "", "Trials", None

    def show(self) -> Reply:
        visit = self.visit
        reads = visit.caller.may(Permission.READ_TRIAL)
        blocks = self._trials() if reads else []
        if work := _links(visit, OF_THE_SERVICE):
            if reads:
                blocks.append(Heading("Set up"))
            blocks.append(Actions(work, cards=True))
        return Screen(self.title if reads else "Start", blocks)

    def _trials(self) -> list[Block]:
        visit = self.visit
        page = list_trials(visit.context, visit.paging)
        if not page.items:
            return [Paragraph("There is no trial for you yet.")]
        ordered = sorted(page.items, key=lambda x: (x.status == "complete", x.practice))
        blocks: list[Block] = []
        for trial in ordered:
            if lacking := kits.shortage(visit, trial):
                blocks += warnings([f"{trial.id}: {lacking}"])
        rows = list(map(self._row, ordered))
        if visit.caller.may(Permission.UNBLIND) and any(trial.blinded for trial in ordered):
            for row, trial in zip(rows, ordered, strict=True):
                link = Link(Unblind.title, visit.top(f"trials/{trial.id}/unblind"))
                row["Urgent"] = link if trial.blinded else ""
        return [*blocks, table_of(rows), *self.next_page(page.next)]

    def _row(self, trial: Trial) -> dict[str, str]:
        name = f"{trial.id}: {trial.title}" if trial.title else trial.id
        kind = "PRACTICE" if trial.practice else "Real"
        return {
            "Trial": Link(name, self.visit.top(f"trials/{trial.id}")),
            "Kind": f"{kind}, blinded" if trial.blinded else kind,
            "State": standing(trial),
            "Enrolled": f"{trial.enrolled:,} of {trial.design.size:,}",
        }


class TrialPage(ConsolePage):
    path, title, permission = "trials/{trial}", "Trial", Permission.READ_TRIAL

    def show(self) -> Reply:
        trial = self.visit.trial
        state = f"{standing(trial)}. Blinded." if trial.blinded else f"{standing(trial)}."
        halt = _HALTS.get(trial.status)
        if trial.restored and trial.status != "complete":
            halt = _RESTORED
        cautions = [halt, kits.shortage(self.visit, trial)]
        blocks: list[Block] = [Paragraph(state, "muted"), *warnings([x for x in cautions if x])]
        for heading, pages in TRIAL_MENUS.items():
            if links := _links(self.visit, pages):
                blocks += [Heading(heading), Actions(links, cards=True)]
                if dashboard.Dashboard in pages:
                    blocks.append(Meters(dashboard.totals(trial)))
        return Screen(trial.title or trial.id, blocks)


class NotFoundPage(ConsolePage):
    path, title, permission = "{rest:path}", "Not found", None

    def show(self) -> Reply:
        visit, rest = self.visit, self.visit.request.path_params["rest"]
        if not rest or rest.endswith("/"):
            return go_to(visit.top(quote(rest.strip("/"))))
        back = Actions([Action("Back to the start", visit.top(), style="main")])
        return Screen(self.title, [Paragraph("There is no page at this address."), back], 404)


def _links(visit: PageRequest, pages: Sequence[type[ConsolePage]]) -> list[Action]:
    return [link for page in pages for link in page.link(visit)]

"""The first page and each trial's own. Each lists only the work of whoever is looking."""

from collections.abc import Sequence
from urllib.parse import quote

from app.common.policy import Permission
from app.console.blocks import Action, Actions, Block, Link, Meters, Screen, warnings, worded_table
from app.console.page import ConsolePage, Reply, go_to
from app.console.pages import (
    amending,
    creating,
    dashboard,
    directing,
    downloads,
    enrolling,
    events,
    monitoring,
    outcomes,
    participants,
    people,
    pharmacy,
    redcap,
    results,
    simulating,
    uploading,
)
from app.console.pages.unblinding import Unblind
from app.console.visit import Visit
from app.console.wording import standing
from app.features.trials.schemas import Trial
from app.features.trials.service import list_trials
from app.formats.documents.document import Heading, Paragraph

OF_THE_SERVICE: Sequence[type[ConsolePage]] = (
    creating.CreateTrial,
    creating.CreateTrialFromFile,
    simulating.SimulateFile,
    simulating.Simulations,
    people.People,
)
TRIAL_MENUS: dict[str, Sequence[type[ConsolePage]]] = {
    "Participants": (
        enrolling.Randomize,
        pharmacy.Dispense,
        participants.Participants,
        outcomes.RecordOutcome,
        uploading.UploadOutcomes,
        participants.Overdue,
        redcap.RedcapPage,
        Unblind,
    ),
    "Kits": (pharmacy.StockPage, uploading.LoadKits, pharmacy.MoveKits, pharmacy.DamageKits),
    "Follow the trial": (
        dashboard.Dashboard,
        results.Results,
        downloads.Reports,
        monitoring.Trail,
        monitoring.Verify,
        creating.DesignPage,
    ),
    "Direct the trial": (
        simulating.SimulateTrial,
        directing.CloseStage,
        amending.Amend,
        amending.AddSites,
        events.Subscribers,
        directing.Pause,
        directing.Resume,
        directing.Stop,
        directing.Complete,
    ),
}
_HALTS = {
    "paused": "Enrolment is paused, so nobody can be randomized. Ask the trial's statistician.",
    "follow_up": "Enrolment has ended. Outcomes can still be recorded.",
    "complete": "The trial is complete and locked. Only late outcomes can be recorded.",
}


class Start(ConsolePage):
    path, title, permission = "", "Trials", None

    def show(self) -> Reply:
        visit, blocks = self.visit, list[Block]()
        if reads := visit.caller.may(Permission.READ_TRIAL):
            page = list_trials(visit.context, visit.paging)
            ordered = sorted(page.items, key=lambda x: (x.status == "complete", x.practice))
            rows = [self._row(trial) for trial in ordered]
            table = worded_table(["Trial", "Kind", "State", "Enrolled"], rows)
            blocks += [
                table if rows else Paragraph("There is no trial for you yet."),
                *self.next_page(page.next),
            ]
        if work := _links(visit, OF_THE_SERVICE):
            blocks += [*[Heading("Set up")] * reads, Actions(work, cards=True)]
        return Screen(self.title if reads else "Start", blocks)

    def _row(self, trial: Trial) -> list[str]:
        name = f"{trial.id}: {trial.title}" if trial.title else trial.id
        kind = ("PRACTICE" if trial.practice else "Real") + ", blinded" * trial.blinded
        enrolled = f"{trial.enrolled:,} of {trial.design.size:,}"
        return [Link(name, self.visit.top(f"trials/{trial.id}")), kind, standing(trial), enrolled]


class TrialPage(ConsolePage):
    path, title, permission = "trials/{trial}", "Trial", Permission.READ_TRIAL

    def show(self) -> Reply:
        trial = self.visit.trial
        blocks: list[Block] = [
            Paragraph(f"{standing(trial)}.{' Blinded.' * trial.blinded}", "muted"),
            *warnings([_HALTS[trial.status]] if trial.status in _HALTS else []),
        ]
        for heading, pages in TRIAL_MENUS.items():
            if links := _links(self.visit, pages):
                blocks += [Heading(heading), Actions(links, cards=True)]
                blocks += [Meters(dashboard.totals(trial))] * (dashboard.Dashboard in pages)
        return Screen(trial.title or trial.id, blocks)


class Nowhere(ConsolePage):
    path, title, permission = "{rest:path}", "Not found", None

    def show(self) -> Reply:
        visit, rest = self.visit, self.visit.request.path_params["rest"]
        if not rest or rest.endswith("/"):
            return go_to(visit.top(quote(rest.strip("/"))))
        back = Actions([Action("Back to the start", visit.top(), style="main")])
        return Screen(self.title, [Paragraph("There is no page at this address."), back], 404)


def _links(visit: Visit, pages: Sequence[type[ConsolePage]]) -> list[Action]:
    return [link for page in pages for link in page.link(visit)]

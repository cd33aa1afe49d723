"""What to dispense, the stock, and the kits one by one."""

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.common.wording import counted, listed
from app.console import participant_record, wording
from app.console.blocks import Actions, Block, Form, Link, table_of, warnings
from app.console.design_fields import search_form, sought_id
from app.console.fields import Field
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.page_request import PageRequest
from app.console.pages.kit_tasks import KIT_TASKS
from app.features.kits import service
from app.features.kits.schemas import ShownKit
from app.features.participants import service as participants
from app.features.participants.schemas import Participant
from app.features.trials.schemas import Trial
from app.formats.documents.document import Paragraph, Table
from app.storage.ledger.context import TrialContext
from app.storage.ledger.stock import ArmStock, SiteStock

_UNBLINDS = "This shows the treatment. Keep it in the pharmacy, and never send it to the ward."
_KIT_STATES = {
    "in_stock": "In stock",
    "expired": "Expired",
    "quarantined": "In quarantine",
    "given": "Given",
    "replaced": "Given, and since replaced",
    "damaged": "Damaged",
}


def shortage(visit: PageRequest, trial: Trial) -> str | None:
    """Tell a pharmacist which of their sites can enrol nobody for want of kits."""
    if not (trial.kits and visit.caller.may(Permission.STOCK)):
        return None
    halted = service.halted_sites(visit.context.trial(trial.id))
    if not halted:
        return None
    names = listed(site or "the trial's site" for site in halted)
    return f"Nobody can be randomized until there is a kit of every arm at: {names}."


class Dispense(ConsolePage):
    path, title, permission = OF_A_TRIAL + "dispense", "What to dispense", Permission.DISPENSE
    hint, style = "Each participant's treatment, the latest first.", "main"

    def show(self) -> Reply:
        visit = self.visit
        context = visit.showing(Visibility.ARMS, outcomes=False)
        sought = visit.query("q") and sought_id(visit, "q")
        search = search_form(visit, sought)
        if sought:
            return self.screen(search, *self._found(context, sought))
        page = participants.latest(context, visit.paging)
        if not page.items:
            return self.screen(search, Paragraph("Nobody has been randomized at your sites yet."))
        latest = table_of(list(map(self._row, page.items)))
        return self.screen(search, latest, *self.next_page(page.next, "Earlier"))

    def _found(self, context: TrialContext, sought: str) -> list[Block]:
        visit = self.visit
        found, exact = participants.search(context, sought)
        nobody = f"Nobody at your sites has the id or kit {sought}."
        if not found:
            return warnings([nobody])
        if not exact:
            near = table_of(list(map(self._row, found)))
            return [*warnings([f"{nobody} Is it one of these?"]), near]
        person = participant_record.the_one_meant(visit, found, sought)
        if person is None:
            return participant_record.which_is_meant(visit, found, sought)
        cautions = participant_record.earlier_kit(person, sought)
        if visit.trial.blinded:
            cautions.append(_UNBLINDS)
        blocks = [*warnings(cautions), *participant_record.treatment(visit, person)]
        return [
            *blocks,
            participant_record.summary(visit, person),
            Actions([participant_record.PRINT]),
        ]

    def _row(self, person: Participant) -> dict[str, str]:
        visit = self.visit
        address = visit.here(q=person.id, typed=person.id, who=person.id, cursor="")
        row: dict[str, str] = {"Participant": Link(person.id, address)}
        row["Treatment"] = "Do not dispense"
        if participant_record.is_to_be_treated(person):
            row["Treatment"] = visit.trial.design.label(person.arm or "")
        if visit.trial.kits:
            row["Kit"] = person.kit or ""
        row["Site"] = person.site or ""
        row["Randomized"] = visit.time(person.enrolled_at)
        row["Status"] = wording.STATUSES[person.status]
        return row


class StockPage(ConsolePage):
    path, title, permission = OF_A_TRIAL + "stock", "Stock", Permission.STOCK
    hint = "The kits at each site, and what the stage is likely to need."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.kits

    def show(self) -> Reply:
        visit = self.visit
        stock = service.stock(visit.showing(Visibility.KITS))
        lacking = shortage(visit, visit.trial)
        caption = (
            f"The need is for the {counted(stock.places_left, 'place')} left in the stage, with "
            "some to spare. It goes by the design's own ratio, so in an adaptive trial keep more "
            "in hand."
            if stock.places_left
            else "Enrolment has ended, so kits are needed only as replacements."
        )
        headings = [
            "Site",
            "Arm",
            "Supply",
            "Usable",
            "Likely need",
            "Expire in 30 days",
            "Expired",
        ]
        rows = [row for site in stock.sites for row in self._rows(site)]
        tasks = [x for task in (KitsPage, *KIT_TASKS) for x in task.link(visit)]
        short = [at for at, row in enumerate(rows) if row[2] in ("Low", "None")]
        return self.screen(
            *warnings([lacking] if lacking else []),
            Table(headings, rows, caption, words=(0, 1, 2), strong=short),
            Actions(tasks),
        )

    def _is_depot(self, site: SiteStock) -> bool:
        return site.site is None and bool(self.visit.trial.sites)

    def _name(self, site: SiteStock) -> str:
        return site.site or ("Depot" if self._is_depot(site) else "The trial's site")

    def _rows(self, site: SiteStock) -> list[list[str]]:
        return [
            [
                self._name(site),
                self.visit.trial.design.label(arm),
                _supply(x),
                *(f"{count:,}" for count in (x.usable, x.likely_need, x.expiring, x.expired)),
            ]
            for arm, x in site.arms.items()
        ]


class KitsPage(ConsolePage):
    path = OF_A_TRIAL + "kits"
    title = "Kits by code"
    permission = Permission.STOCK
    hint = "Where each kit is, and whether it can be given."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.kits

    def show(self) -> Reply:
        visit = self.visit
        start = visit.query("q") and sought_id(visit, "q")
        fields = [Field("q", "Code, or how it starts")]
        search = Form(fields, "Find", visit.url("kits"), {"q": start}, method="get")
        context = visit.showing(Visibility.KITS | Visibility.ARMS, outcomes=False)
        page = service.kits_by_code(context, visit.paging, start)
        if not page.items:
            return self.screen(search, Paragraph("No such kit is at your sites."))
        table = table_of(list(map(self._row, page.items)))
        return self.screen(search, table, *self.next_page(page.next))

    def _row(self, kit: ShownKit) -> dict[str, str]:
        visit = self.visit
        row = {"Code": kit.code, "Treatment": visit.trial.design.label(kit.arm)}
        if visit.trial.sites:
            row["Site"] = kit.site or "Depot"
        row["Expires"] = visit.day(kit.expires_on) if kit.expires_on else "No date"
        row["State"] = _KIT_STATES[kit.status]
        row["Participant"] = kit.participant or ""
        return row


def _supply(stock: ArmStock) -> str:
    if stock.low:
        return "Low" if stock.usable else "None"
    return "Enough" if stock.likely_need else ""

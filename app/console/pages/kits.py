"""The pages that show the stock of kits, by site and arm or one kit at a time."""

from app.common.blinding import Visibility
from app.common.permissions import Permission
from app.common.wording import counted, listed
from app.console.blocks import Actions, Block, Form, table_from_dicts, warning
from app.console.fields import Field
from app.console.page import TRIAL_PATH, ConsolePage, Reply, links_to
from app.console.page_request import PageRequest
from app.console.pages.kit_tasks import KIT_TASKS
from app.console.searching import search_text
from app.features.kits import service
from app.features.kits.schemas import ShownKit
from app.features.trials.schemas import Trial
from app.formats.documents.document import Paragraph, Table
from app.storage.ledger.stock import ArmStock, SiteStock

_STOCK_HEADINGS = ["Site", "Arm", "Supply", "Usable", "Likely need", "Expire in 30 days", "Expired"]
_KIT_STATUSES = {
    "in_stock": "In stock",
    "expired": "Expired",
    "quarantined": "In quarantine",
    "given": "Given",
    "replaced": "Given, and since replaced",
    "damaged": "Damaged",
}


def shortage_notice(request: PageRequest, trial: Trial) -> str | None:
    """Tell a pharmacist which of their sites can enrol nobody for want of kits."""
    if not (trial.kits and request.caller.may(Permission.STOCK)):
        return None
    halted_sites = service.halted_sites(request.context.trial(trial.id))
    if not halted_sites:
        return None
    names = listed(site or "the trial's site" for site in halted_sites)
    return f"Nobody can be randomized until there is a kit of every arm at: {names}."


class StockPage(ConsolePage):
    path = TRIAL_PATH + "stock"
    title = "Stock"
    permission = Permission.STOCK
    hint = "The kits at each site, and what the stage is likely to need."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.kits

    def show(self) -> Reply:
        request = self.request
        stock = service.stock(request.trial_context_showing(Visibility.KITS))
        rows: list[list[str]] = []
        low_rows = []
        for site_stock in stock.sites:
            for arm, arm_stock in site_stock.arms.items():
                if arm_stock.low:
                    low_rows.append(len(rows))
                rows.append(self._row(site_stock, arm, arm_stock))

        blocks: list[Block] = []
        if shortage := shortage_notice(request, request.trial):
            blocks.append(warning(shortage))
        caption = _explain_need(stock.places_left)
        blocks.append(Table(_STOCK_HEADINGS, rows, caption, words=(0, 1, 2), strong=low_rows))
        blocks.append(Actions(links_to(request, [KitsPage, *KIT_TASKS])))
        return self.screen(blocks)

    def _row(self, site_stock: SiteStock, arm: str, arm_stock: ArmStock) -> list[str]:
        return [
            self._site_name(site_stock),
            self.request.trial.design.label(arm),
            _supply_in_a_word(arm_stock),
            f"{arm_stock.usable:,}",
            f"{arm_stock.likely_need:,}",
            f"{arm_stock.expiring:,}",
            f"{arm_stock.expired:,}",
        ]

    def _site_name(self, site_stock: SiteStock) -> str:
        if site_stock.paused:
            return f"{site_stock.site} (paused)"
        if site_stock.site:
            return site_stock.site
        return "Depot" if self.request.trial.sites else "The trial's site"


class KitsPage(ConsolePage):
    path = TRIAL_PATH + "kits"
    title = "Kits by code"
    permission = Permission.STOCK
    hint = "Where each kit is, and whether it can be given."

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return trial.kits

    def show(self) -> Reply:
        request = self.request
        code_start = search_text(request)
        search = Form(
            [Field("q", "Code, or how it starts")],
            button="Find",
            url=request.trial_url("kits"),
            answers={"q": code_start},
            method="get",
        )
        context = request.trial_context_showing(Visibility.KITS | Visibility.ARMS, outcomes=False)
        page = service.kits_by_code(context, request.paging, code_start)
        if not page.items:
            return self.screen([search, Paragraph("No such kit is at your sites.")])
        table = table_from_dicts([self._row(kit) for kit in page.items])
        return self.screen([search, table, *self.next_page_button(page.next)])

    def _row(self, kit: ShownKit) -> dict[str, str]:
        request = self.request
        row = {"Code": kit.code, "Treatment": request.trial.design.label(kit.arm)}
        if request.trial.sites:
            row["Site"] = kit.site or "Depot"
        row["Expires"] = request.format_day(kit.expires_on) if kit.expires_on else "No date"
        row["State"] = _KIT_STATUSES[kit.status]
        row["Participant"] = kit.participant or ""
        return row


def _explain_need(places_left: int) -> str:
    if not places_left:
        return "Enrolment has ended, so kits are needed only as replacements."
    return (
        f"The need is for the {counted(places_left, 'place')} left in the stage, with some to "
        "spare. It goes by the design's own ratio, so in an adaptive trial keep more in hand."
    )


def _supply_in_a_word(stock: ArmStock) -> str:
    if stock.low:
        return "Low" if stock.usable else "None"
    return "Enough" if stock.likely_need else ""

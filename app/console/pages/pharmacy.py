"""What to dispense, and the stock of kits."""

from collections.abc import Sequence

from app.common.policy import Permission, Visibility
from app.common.wording import counted, listed
from app.console import wording
from app.console.blocks import Action, Actions, Block, Link, warnings, worded_table
from app.console.fields import Field, Values, one_of
from app.console.page import OF_A_TRIAL, ConsolePage, Reply
from app.console.pages import record
from app.console.pages.asking import own_sites, search_form, sought_id
from app.console.pages.uploading import LoadKits
from app.console.task import REASON, FormTask, Result, Review
from app.features.kits import service
from app.features.kits.schemas import KitDamage, KitMove, KitsChanged
from app.features.participants import service as participants
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts, Paragraph, Table
from app.storage.ledger.context import TrialContext
from app.storage.ledger.stock import ArmStock, SiteStock

_CODES = Field("codes", "Kits' codes", "lines", "One a line. You can paste a column.")
_MOST_CODES_SHOWN = 30
_UNBLINDS = "This shows the treatment. Keep it in the pharmacy, and never send it to the ward."
# No site can have an invisible name.
_DEPOT = "\N{ZERO WIDTH SPACE}"


class Dispense(ConsolePage):
    path, title, permission = OF_A_TRIAL + "dispense", "What to dispense", Permission.DISPENSE
    hint, style = "Each participant's treatment, the latest first.", "main"

    def show(self) -> Reply:
        visit, design = self.visit, self.visit.trial.design
        context = visit.showing(Visibility.ARMS, outcomes=False)
        sought = visit.query("q") and sought_id(visit, "q")
        blocks: list[Block] = [search_form(visit, sought)]
        if sought:
            (found, exact), more = participants.search(context, sought), None
            if exact:
                [person] = found
                cautions = [*record.earlier_kit(person, sought), *[_UNBLINDS] * visit.trial.blinded]
                slip = [*record.treatment(visit, person), record.summary(visit, person)]
                return self.screen(*blocks, *warnings(cautions), *slip, Actions([record.PRINT]))
            blocks += warnings(
                [
                    f"Nobody at your sites has the id or kit {sought}."
                    + " Is it one of these?" * bool(found)
                ]
            )
        else:
            page = participants.latest(context, visit.paging)
            found, more = page.items, page.next
            blocks += [Paragraph("Nobody has been randomized at your sites yet.")] * (not found)
        kits = visit.trial.kits
        rows = [
            [
                Link(x.id, visit.here(q=x.id, cursor="")),
                design.label(x.arm or ""),
                *[x.kit or ""] * kits,
                x.site or "",
                visit.time(x.enrolled_at),
                wording.STATUSES[x.status],
            ]
            for x in found
        ]
        headings = ["Participant", "Treatment", *["Kit"] * kits, "Site", "Randomized", "Status"]
        blocks += [worded_table(headings, rows)] * bool(rows)
        return self.screen(*blocks, *self.next_page(more, "Earlier"))


class StockPage(ConsolePage):
    path, title, permission = OF_A_TRIAL + "stock", "Stock", Permission.STOCK
    hint = "The kits at each site, and what the stage is likely to need."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return trial.kits

    def show(self) -> Reply:
        visit = self.visit
        stock = service.stock(visit.showing(Visibility.KITS))
        halted = [self._name(x) for x in stock.sites if not x.can_enrol and not self._is_depot(x)]
        lacking = (
            f"Nobody can be randomized until there is a kit of every arm at: {listed(halted)}."
            if halted
            else ""
        )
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
        tasks = [x for task in (LoadKits, MoveKits, DamageKits) for x in task.link(visit)]
        short = [at for at, row in enumerate(rows) if row[2] in ("Low", "None")]
        return self.screen(
            *warnings([lacking] * bool(halted and stock.places_left)),
            Actions(tasks),
            Table(headings, rows, caption, words=(0, 1, 2), strong=short),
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


class _OfSomeKits(FormTask):
    permission = Permission.STOCK

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return LoadKits.offered(trial)

    def facts(self, values: Values, changed: KitsChanged, *more: tuple[str, str]) -> Facts:
        codes, hidden = (
            values["codes"][:_MOST_CODES_SHOWN],
            len(values["codes"]) - _MOST_CODES_SHOWN,
        )
        shown = ", ".join(codes) + f" and {hidden:,} more" * (hidden > 0)
        same = [("Like this already", f"{changed.unchanged:,}")] * bool(changed.unchanged)
        return Facts([("Kits", shown), *same, *more])

    def ways_on(self, result: Result) -> list[Action]:
        return [Action("See the stock", self.visit.url("stock")), *super().ways_on(result)]


class MoveKits(_OfSomeKits):
    path, title, hint = OF_A_TRIAL + "move-kits", "Place kits at a site", "When they have arrived."
    intro = "From now on they can be given at that site, so wait until they have arrived."

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return super().offered(trial) and bool(trial.sites)

    def fields(self) -> Sequence[Field]:
        places = one_of(own_sites(self.visit))
        places |= {_DEPOT: "Back to the depot"} if self.visit.caller.covers_site(None) else {}
        return [_CODES, Field("site", "Site", "choice", options=places)]

    def review(self, values: Values) -> Review:
        moved = self._move(self.visit.at_trial.rehearsing(), values)
        where = "The depot" if values["site"] == _DEPOT else values["site"]
        facts = self.facts(values, moved, ("To", where))
        return Review([facts], f"Move {counted(moved.changed, 'kit')}" if moved.changed else None)

    def perform(self, values: Values) -> Result:
        return {"message": f"Kits moved: {self._move(self.visit.at_trial, values).changed:,}."}

    def _move(self, context: TrialContext, values: Values) -> KitsChanged:
        site = None if values["site"] == _DEPOT else values["site"]
        return service.move(context, KitMove.checked(values | {"site": site}))


class DamageKits(_OfSomeKits):
    path, title = OF_A_TRIAL + "damaged-kits", "Mark kits as damaged"
    hint = "Also for those that are lost or recalled."

    def fields(self) -> Sequence[Field]:
        return [_CODES, REASON]

    def review(self, values: Values) -> Review:
        found = service.mark_damaged(self.visit.at_trial.rehearsing(), KitDamage.checked(values))
        final = warnings(["They will never be given. This cannot be undone."])
        facts = self.facts(values, found, ("Reason", values["reason"]))
        if not found.changed:
            return Review([facts], None)
        return Review([facts, *final], f"Mark {counted(found.changed, 'kit')} as damaged")

    def perform(self, values: Values) -> Result:
        found = service.mark_damaged(self.visit.at_trial, KitDamage.checked(values))
        return {"message": f"Kits marked as damaged: {found.changed:,}."}


def _supply(stock: ArmStock) -> str:
    if stock.low:
        return "Low" if stock.usable else "None"
    return "Enough" * bool(stock.likely_need)

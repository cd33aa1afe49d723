"""What a pharmacist does to kits on a shelf: move them, hold them back, or date them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from app.common.permissions import Permission
from app.common.wording import counted
from app.console.blocks import Action, warnings
from app.console.date_fields import day_in
from app.console.fields import Field, Values, options_from
from app.console.page import TRIAL_PATH
from app.console.page_request import PageRequest
from app.console.pages.transfers import LoadKits
from app.console.task import REASON, FormTask, Result, Review, changes_nothing
from app.console.wording import codes_in_brief
from app.features.kits import shelves
from app.features.kits.schemas import (
    KitDamage,
    KitExpiry,
    KitMove,
    KitQuarantine,
    KitsChanged,
)
from app.features.trials.schemas import Trial
from app.formats.documents.document import Facts
from app.storage.ledger.context import TrialContext

_CODES = Field("codes", "Kits' codes", "lines", "One a line. You can paste a column.")
# The depot's value among the sites of a choice. No site can have an invisible name.
_DEPOT = "\N{ZERO WIDTH SPACE}"


class _KitTask(FormTask):
    """A task that makes the same change to each kit in a list of codes."""

    permission = Permission.STOCK
    button: ClassVar[str]
    """The number of kits takes the place of its `{}`."""
    done_label: ClassVar[str]
    cautions: ClassVar[Sequence[str]] = ()

    @classmethod
    def is_offered(cls, trial: Trial) -> bool:
        return LoadKits.is_offered(trial)

    @abstractmethod
    def make_change(self, context: TrialContext, values: Values) -> KitsChanged: ...

    def fields(self) -> Sequence[Field]:
        return [_CODES, REASON]

    def particulars(self, values: Values) -> tuple[str, str]:
        """Give the review's row for what was asked besides the codes."""
        return "Reason", values["reason"]

    def review(self, values: Values) -> Review:
        dry_run = self.make_change(self.request.trial_context.dry_run(), values)
        codes = values["codes"]
        rows = [("Kits", codes_in_brief(codes, len(codes)))]
        if dry_run.unchanged:
            rows.append(("Like this already", f"{dry_run.unchanged:,}"))
        rows.append(self.particulars(values))
        if not dry_run.changed:
            return changes_nothing("They are all like this already.", [Facts(rows)])
        blocks = [Facts(rows), *warnings(dry_run.notices), *warnings(self.cautions)]
        return Review(blocks, self.button.format(counted(dry_run.changed, "kit")))

    def perform(self, values: Values) -> Result:
        kits = self.make_change(self.request.trial_context, values)
        return {"message": f"{self.done_label}: {kits.changed:,}."}

    def next_actions(self, result: Result) -> list[Action]:
        see_stock = Action("See the stock", self.request.trial_url("stock"))
        return [see_stock, *super().next_actions(result)]


class MoveKits(_KitTask):
    path = TRIAL_PATH + "move-kits"
    title = "Place kits at a site"
    hint = "When they have arrived."
    intro = "From now on they can be given at that site, so wait until they have arrived."
    button = "Move {}"
    done_label = "Kits moved"

    @classmethod
    def links(cls, request: PageRequest, **query: str) -> list[Action]:
        # A pharmacist who reaches only one place has nowhere to move kits from.
        if len(_destinations(request)) < 2:
            return []
        return super().links(request, **query)

    def fields(self) -> Sequence[Field]:
        hint = ""
        if not self.request.caller.covers_site(None):
            hint = "Only kits that are at one of your own sites. The depot's are sent by its staff."
        return [_CODES, Field("site", "Site", "choice", hint, options=_destinations(self.request))]

    def particulars(self, values: Values) -> tuple[str, str]:
        destination = "The depot" if values["site"] == _DEPOT else values["site"]
        return "To", destination

    def make_change(self, context: TrialContext, values: Values) -> KitsChanged:
        site = None if values["site"] == _DEPOT else values["site"]
        return shelves.move(context, KitMove.checked(values | {"site": site}))


class QuarantineKits(_KitTask):
    path = TRIAL_PATH + "quarantine-kits"
    title = "Put kits in quarantine"
    hint = "While it is not known whether they can be used."
    button = "Put {} in quarantine"
    done_label = "Kits put in quarantine"

    def make_change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.quarantine(context, KitQuarantine.checked(values))


class ReleaseKits(_KitTask):
    path = TRIAL_PATH + "release-kits"
    title = "Lift a quarantine"
    hint = "Once the kits are known to be sound."
    button = "Lift the quarantine of {}"
    done_label = "Kits taken out of quarantine"
    cautions = ("They can be given at once. Check that each is sound, and still on the shelf.",)

    def hidden_basis(self, values: Values) -> str:
        # A newer quarantine of the same kits would look the same, and have another reason.
        return str(shelves.latest_quarantine(self.request.trial_context))

    def make_change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.release(context, KitQuarantine.checked(values))


class DateKits(_KitTask):
    path = TRIAL_PATH + "date-kits"
    title = "Fill in an expiry"
    hint = "For kits that were loaded with none."
    button = "Give {} this date"
    done_label = "Kits given a date of expiry"
    cautions = ("Once a kit has a date of expiry, it cannot be changed.",)

    def fields(self) -> Sequence[Field]:
        return [_CODES, Field("expires_on", "Last day on which they can be given", "date")]

    def particulars(self, values: Values) -> tuple[str, str]:
        day = day_in(values, "expires_on")
        last_day = self.request.format_day(day) if day else ""
        return "Last day", last_day

    def make_change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.fill_in_expiry(context, KitExpiry.checked(values))


class DamageKits(_KitTask):
    path = TRIAL_PATH + "damaged-kits"
    title = "Mark kits as damaged"
    hint = "Also for those that are lost or recalled."
    button = "Mark {} as damaged"
    done_label = "Kits marked as damaged"
    cautions = ("They will never be given. This cannot be undone.",)

    def make_change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.mark_damaged(context, KitDamage.checked(values))


KIT_TASKS = (LoadKits, MoveKits, QuarantineKits, ReleaseKits, DateKits, DamageKits)


def _destinations(request: PageRequest) -> dict[str, str]:
    """Give the places that the caller may move kits to, as the options of a choice."""
    places = options_from(request.callers_sites)
    if request.caller.covers_site(None):
        places[_DEPOT] = "Back to the depot"
    return places

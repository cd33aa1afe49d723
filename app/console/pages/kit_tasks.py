"""What a pharmacist does to kits on a shelf: move them, hold them back, or date them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from app.common.permissions import Permission
from app.common.wording import counted
from app.console.blocks import Action, warnings
from app.console.design_fields import day_in, own_sites
from app.console.fields import Field, Values, one_of
from app.console.page import OF_A_TRIAL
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
# No site can have an invisible name.
_DEPOT = "\N{ZERO WIDTH SPACE}"


class _OfSomeKits(FormTask):
    permission = Permission.STOCK
    button: ClassVar[str]
    """It has a place for the number of kits."""
    done: ClassVar[str]
    cautions: ClassVar[Sequence[str]] = ()

    @classmethod
    def offered(cls, trial: Trial) -> bool:
        return LoadKits.offered(trial)

    @abstractmethod
    def change(self, context: TrialContext, values: Values) -> KitsChanged: ...

    def fields(self) -> Sequence[Field]:
        return [_CODES, REASON]

    def particulars(self, values: Values) -> tuple[str, str]:
        return "Reason", values["reason"]

    def review(self, values: Values) -> Review:
        found = self.change(self.visit.at_trial.dry_run(), values)
        rows = [("Kits", codes_in_brief(values["codes"], len(values["codes"])))]
        if found.unchanged:
            rows.append(("Like this already", f"{found.unchanged:,}"))
        facts = Facts([*rows, self.particulars(values)])
        if not found.changed:
            return changes_nothing("They are all like this already.", facts)
        cautions = warnings([*found.notices, *self.cautions])
        return Review([facts, *cautions], self.button.format(counted(found.changed, "kit")))

    def perform(self, values: Values) -> Result:
        found = self.change(self.visit.at_trial, values)
        return {"message": f"{self.done}: {found.changed:,}."}

    def next_actions(self, result: Result) -> list[Action]:
        return [Action("See the stock", self.visit.url("stock")), *super().next_actions(result)]


class MoveKits(_OfSomeKits):
    path = OF_A_TRIAL + "move-kits"
    title = "Place kits at a site"
    hint = "When they have arrived."
    intro = "From now on they can be given at that site, so wait until they have arrived."
    button = "Move {}"
    done = "Kits moved"

    @classmethod
    def link(cls, visit: PageRequest, **query: str) -> list[Action]:
        """A pharmacist who reaches only one place has nowhere to move kits from."""
        return super().link(visit, **query) if len(_places(visit)) > 1 else []

    def fields(self) -> Sequence[Field]:
        hint = ""
        if not self.visit.caller.covers_site(None):
            hint = "Only kits that are at one of your own sites. The depot's are sent by its staff."
        return [_CODES, Field("site", "Site", "choice", hint, _places(self.visit))]

    def particulars(self, values: Values) -> tuple[str, str]:
        return "To", "The depot" if values["site"] == _DEPOT else values["site"]

    def change(self, context: TrialContext, values: Values) -> KitsChanged:
        site = None if values["site"] == _DEPOT else values["site"]
        return shelves.move(context, KitMove.checked(values | {"site": site}))


class QuarantineKits(_OfSomeKits):
    path = OF_A_TRIAL + "quarantine-kits"
    title = "Put kits in quarantine"
    hint = "While it is not known whether they can be used."
    button = "Put {} in quarantine"
    done = "Kits put in quarantine"

    def change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.quarantine(context, KitQuarantine.checked(values))


class ReleaseKits(_OfSomeKits):
    path = OF_A_TRIAL + "release-kits"
    title = "Lift a quarantine"
    hint = "Once the kits are known to be sound."
    button = "Lift the quarantine of {}"
    done = "Kits taken out of quarantine"
    cautions = ("They can be given at once. Check that each is sound, and still on the shelf.",)

    def basis(self, values: Values) -> str:
        """A newer quarantine of the same kits would look the same, and have another reason."""
        return str(shelves.latest_quarantine(self.visit.at_trial))

    def change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.release(context, KitQuarantine.checked(values))


class DateKits(_OfSomeKits):
    path = OF_A_TRIAL + "date-kits"
    title = "Fill in an expiry"
    hint = "For kits that were loaded with none."
    button = "Give {} this date"
    done = "Kits given a date of expiry"
    cautions = ("Once a kit has a date of expiry, it cannot be changed.",)

    def fields(self) -> Sequence[Field]:
        return [_CODES, Field("expires_on", "Last day on which they can be given", "date")]

    def particulars(self, values: Values) -> tuple[str, str]:
        day = day_in(values, "expires_on")
        return "Last day", self.visit.day(day) if day else ""

    def change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.fill_in_expiry(context, KitExpiry.checked(values))


class DamageKits(_OfSomeKits):
    path = OF_A_TRIAL + "damaged-kits"
    title = "Mark kits as damaged"
    hint = "Also for those that are lost or recalled."
    button = "Mark {} as damaged"
    done = "Kits marked as damaged"
    cautions = ("They will never be given. This cannot be undone.",)

    def change(self, context: TrialContext, values: Values) -> KitsChanged:
        return shelves.mark_damaged(context, KitDamage.checked(values))


KIT_TASKS = (LoadKits, MoveKits, QuarantineKits, ReleaseKits, DateKits, DamageKits)


def _places(visit: PageRequest) -> dict[str, str]:
    places = one_of(own_sites(visit))
    if visit.caller.covers_site(None):
        places[_DEPOT] = "Back to the depot"
    return places

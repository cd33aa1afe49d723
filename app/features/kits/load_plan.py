"""Comparing a list of kits with those that are stored, to find what loading it would change."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

from app.common.errors import Forbidden, KitExists, Mistake
from app.common.limits import MAX_LISTED_ERRORS
from app.features.kits.schemas import NewKit
from app.features.kits.shelves import in_batches
from app.storage.ledger.ledger import Ledger
from app.trial.changes.kits import KitsDamaged, KitsDated, KitsLoaded, KitsQuarantined
from app.trial.enrolment_checks import site_name
from app.trial.kit import Kit, is_in_date

MistakeMaker = Callable[[int, str, str], Mistake]
"""It takes a kit's position in the list, a field and what is wrong there, and gives a mistake.

The mistake points into a request or at a file's cell, whichever the list came from.
"""


@dataclass
class LoadPlan:
    """What a list changes. A new kit may also be among those to quarantine or mark as damaged."""

    new: list[Kit] = field(default_factory=list)
    to_give_expiry: dict[date, list[Kit]] = field(default_factory=lambda: defaultdict(list))
    to_quarantine: list[Kit] = field(default_factory=list)
    to_mark_damaged: list[Kit] = field(default_factory=list)
    updated: int = 0
    """How many kits that were loaded before get a date of expiry or a new status."""

    # The rest change nothing, and are kept for the reply's notices.
    placed_by_default: int = 0
    """How many new kits name no site, and go to the pharmacist's own."""
    still_unusable: list[str] = field(default_factory=list)
    """The codes of kits that the list calls usable, but that stay quarantined or damaged."""
    already_given: list[Kit] = field(default_factory=list)
    """Kits that the list calls unusable, and that a participant has now."""
    at_another_site: list[str] = field(default_factory=list)
    """The codes of unused kits that are not at the site which the list gives."""

    def add(self, listed: NewKit, kit: Kit) -> None:
        """Plan to load a new kit, with the status that the list gives it."""
        self.new.append(kit)
        self._plan_status(listed, kit)

    def update(self, listed: NewKit, kit: Kit, today: date) -> None:
        """Plan what the list adds to a kit that was loaded before."""
        if kit.status == "given" and listed.status != "in_stock":
            self.already_given.append(kit)
        gets_expiry = False
        if kit.is_unused and kit.expires_on is None and listed.expires_on:
            self.to_give_expiry[listed.expires_on].append(kit)
            gets_expiry = True
        gets_status = False
        # An expired kit is out of use already, and our own file of kits marks it so.
        if is_in_date(kit.expires_on, today):
            gets_status = self._plan_status(listed, kit)
        if gets_expiry or gets_status:
            self.updated += 1

    def carry_out(self, ledger: Ledger, reason: str | None) -> None:
        in_batches(ledger, self.new, partial(KitsLoaded, reason=reason))
        for day, kits in self.to_give_expiry.items():
            in_batches(ledger, kits, partial(KitsDated, expires_on=day, reason=reason))
        in_batches(ledger, self.to_quarantine, partial(KitsQuarantined, reason=reason))
        in_batches(ledger, self.to_mark_damaged, partial(KitsDamaged, reason=reason))

    def _plan_status(self, listed: NewKit, kit: Kit) -> bool:
        """Plan to take the kit out of use if the list says so, and say whether it does.

        A list never puts a kit back into use.
        """
        if listed.status == "damaged" and kit.is_unused:
            self.to_mark_damaged.append(kit)
            return True
        if listed.status == "quarantined" and kit.status == "in_stock":
            self.to_quarantine.append(kit)
            return True
        if listed.status == "in_stock" and kit.status in ("quarantined", "damaged"):
            self.still_unusable.append(kit.code)
        return False


def plan_load(ledger: Ledger, listed_kits: Sequence[NewKit], mistake_at: MistakeMaker) -> LoadPlan:
    """Work out what the list changes, or refuse it if it conflicts with the stored kits.

    A kit that was loaded before may have moved since, so a list never changes its site.
    """
    state = ledger.state
    today = ledger.now.date()
    own_site = ledger.caller.only_site(state.sites)
    plan = LoadPlan()
    conflicts = []
    stored_kits = ledger.kits.find([listed.code for listed in listed_kits])
    for position, (listed, stored) in enumerate(zip(listed_kits, stored_kits, strict=True)):
        site = site_name(state, listed.site or own_site)
        if not ledger.caller.covers_site(site):
            raise _other_site_refusal(site, position, mistake_at)
        arm = state.design.arm_number(listed.arm)
        if stored is None:
            # It gets its number when it is loaded.
            kit = Kit(number=0, code=listed.code, arm=arm, expires_on=listed.expires_on, site=site)
            plan.add(listed, kit)
            if listed.site is None and own_site and len(state.sites) > 1:
                plan.placed_by_default += 1
        elif not ledger.caller.covers_site(stored.site):
            conflicts.append(mistake_at(position, "code", "This code is in use at another site."))
        elif stored.arm != arm or _expiries_differ(stored.expires_on, listed.expires_on):
            detail = (
                "This code was loaded with another arm or expiry, and those never change. If they "
                "are wrong, mark the kit as damaged, and label it with a new code."
            )
            conflicts.append(mistake_at(position, "code", detail))
        else:
            plan.update(listed, stored, today)
            if listed.site is not None and stored.is_unused and stored.site != site:
                plan.at_another_site.append(stored.code)
    if conflicts:
        raise KitExists(f"{conflicts[0].detail} Nothing was stored.", conflicts[:MAX_LISTED_ERRORS])
    return plan


def _other_site_refusal(site: str | None, position: int, mistake_at: MistakeMaker) -> Forbidden:
    detail = (
        f"The list has a kit for {site or 'the depot'}, which is not one of your sites, so nothing "
        "was stored. Load only the rows of your own sites, with the site named in each, or ask a "
        "pharmacist who works for all sites."
    )
    field_at_fault = "site" if site else "code"
    return Forbidden(detail, [mistake_at(position, field_at_fault, detail)])


def _expiries_differ(stored: date | None, listed: date | None) -> bool:
    """Say whether two dates of expiry contradict each other. A missing date contradicts none."""
    if stored is None or listed is None or stored == listed:
        return False
    # Release 0.2.0 read a month with no day as its first day. It is now read as the last, and the
    # same file must load again.
    _, days_in_month = monthrange(stored.year, stored.month)
    is_same_month_reread = stored.day == 1 and listed == stored.replace(day=days_in_month)
    return not is_same_month_reread

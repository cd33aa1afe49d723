"""A list of kits, from a request or a file: all or nothing, and only what is new."""

from calendar import monthrange
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import pairwise

from app.common.blinding import Visibility
from app.common.errors import Forbidden, KitExists, Mistake, refuse_mistakes
from app.common.limits import MAX_LISTED_ERRORS
from app.common.requests.lookalikes import plain_form
from app.common.requests.text import choices, fold
from app.common.wording import counted
from app.features.kits.schemas import (
    CODES_SHOWN,
    KitFileOptions,
    KitList,
    KitsAdded,
    KitsAtSite,
    NewKit,
)
from app.features.kits.shelves import in_batches
from app.formats.trial_files.kits import read_kits
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.kits import KitsDamaged, KitsDated, KitsLoaded, KitsQuarantined
from app.trial.enrolment_checks import site_mistakes, site_name
from app.trial.kit import Kit, lasts

_KITS_TO_JUDGE_ORDER = 20

_Placer = Callable[[int, str, str], Mistake]
"""From a kit's position, the field and what is wrong with it."""


@dataclass
class _Plan:
    """What a list changes. A new kit may also be among those to quarantine or mark as damaged."""

    new: list[Kit] = field(default_factory=list)
    to_date: dict[date, list[Kit]] = field(default_factory=lambda: defaultdict(list))
    to_quarantine: list[Kit] = field(default_factory=list)
    to_mark_damaged: list[Kit] = field(default_factory=list)
    updated: int = 0
    placed_unasked: int = 0
    """How many new kits name no site, and go to the pharmacist's own."""
    still_held: list[str] = field(default_factory=list)
    """The codes of kits that the list calls usable, but that stay quarantined or damaged."""
    in_use: list[Kit] = field(default_factory=list)
    """Kits that the list calls unusable, and that a participant has now."""
    elsewhere: list[str] = field(default_factory=list)
    """The codes of unused kits that are not at the site which the list gives."""

    def take_status(self, listed: NewKit, kit: Kit) -> bool:
        """Say whether the list takes this kit out of use. A list never puts one back."""
        if listed.status == "damaged" and kit.is_unused:
            self.to_mark_damaged.append(kit)
            return True
        if listed.status == "quarantined" and kit.status == "in_stock":
            self.to_quarantine.append(kit)
            return True
        if listed.status == "in_stock" and kit.status in ("quarantined", "damaged"):
            self.still_held.append(kit.code)
        return False

    def update(self, listed: NewKit, kit: Kit, today: date) -> None:
        """Take what the list adds to a kit that was loaded before."""
        if kit.status == "given" and listed.status != "in_stock":
            self.in_use.append(kit)
        gets_date = False
        if kit.is_unused and kit.expires_on is None and listed.expires_on:
            self.to_date[listed.expires_on].append(kit)
            gets_date = True
        # An expired kit is out of use already, and our own file of kits marks it so.
        gets_status = lasts(kit.expires_on, today) and self.take_status(listed, kit)
        if gets_date or gets_status:
            self.updated += 1

    def carry_out(self, ledger: Ledger, reason: str | None) -> None:
        in_batches(ledger, self.new, partial(KitsLoaded, reason=reason))
        for day, kits in self.to_date.items():
            in_batches(ledger, kits, partial(KitsDated, expires_on=day, reason=reason))
        in_batches(ledger, self.to_quarantine, partial(KitsQuarantined, reason=reason))
        in_batches(ledger, self.to_mark_damaged, partial(KitsDamaged, reason=reason))


def load(context: TrialContext, request: KitList, *, dry_run: bool) -> KitsAdded:
    def place(at: int, field: str, detail: str) -> Mistake:
        return Mistake(("kits", at, field), detail)

    return _load(context, request.kits, place, request.reason, dry_run)


def load_file(context: TrialContext, data: bytes, options: KitFileOptions) -> KitsAdded:
    with context.read() as view:
        view.state.require_kits()
    file = read_kits(data, view.state.design, [*view.state.sites.values()], options)
    kits = [NewKit.model_construct(**kit._asdict()) for kit in file.kits]
    # With the file's hash for a reason, a monitor could try each way of giving its codes arms.
    added = _load(context, kits, file.mistake_in, "Imported from a file.", options.dry_run)
    added.notices[:0] = file.notices
    added.columns = file.columns
    return added


def _load(
    context: TrialContext,
    given: Sequence[NewKit],
    place: _Placer,
    reason: str | None,
    dry_run: bool,
) -> KitsAdded:
    # A refusal tells whether a code's arm is right.
    context.announce_read("kits' arms, compared with a list", Visibility.KITS)

    def store() -> KitsAdded:
        with context.dry_run(dry_run).change() as ledger:
            ledger.state.require_kits()
            refuse_mistakes(_mistakes(ledger, given, place))
            plan = _plan(ledger, given, place)
            plan.carry_out(ledger, reason)
            counts = Counter(kit.arm for kit in plan.new)
            return KitsAdded(
                loaded=len(plan.new),
                unchanged=len(given) - len(plan.new) - plan.updated,
                updated=plan.updated,
                by_arm={name: counts[arm] for arm, name in enumerate(ledger.state.design.arms)},
                by_site=_by_site(plan.new, ledger.now.date()),
                dry_run=dry_run,
                notices=[*_notices(ledger, plan.new), *_notices_of_plan(plan)],
            )

    return context.database.right_of_way.giving_way(store)


def _mistakes(ledger: Ledger, given: Sequence[NewKit], place: _Placer) -> Iterator[Mistake]:
    state, seen = ledger.state, dict[str, str]()
    loaded = set(map(fold, ledger.kits.codes()))
    loaded_forms = set(map(plain_form, loaded))
    for at, kit in enumerate(given):
        if fold(kit.code) not in loaded and plain_form(kit.code) in loaded_forms:
            yield place(at, "code", "This looks like the code of a kit that is loaded. Check it.")
        elif (alike := seen.setdefault(plain_form(kit.code), kit.code)) != kit.code:
            yield place(at, "code", f"This looks like {alike!r}. Give each kit a code of its own.")
        yield from (place(at, "arm", x.detail) for x in state.design.arm_mistakes(kit.arm))
        if kit.site is not None:
            yield from (place(at, "site", x.detail) for x in site_mistakes(state, kit.site))


def _plan(ledger: Ledger, given: Sequence[NewKit], place: _Placer) -> _Plan:
    """A kit that was loaded before may have moved since, so a list never changes its site."""
    state = ledger.state
    own_site = ledger.caller.only_site(state.sites)
    plan = _Plan()
    conflicts = []
    stored = ledger.kits.find([listed.code for listed in given])
    for at, (listed, known) in enumerate(zip(given, stored, strict=True)):
        site = site_name(state, listed.site or own_site)
        if not ledger.caller.covers_site(site):
            raise _not_their_site(site, partial(place, at))
        arm = state.design.arm_number(listed.arm)
        if known is None:
            kit = Kit(0, listed.code, arm, listed.expires_on, site)
            plan.new.append(kit)
            plan.take_status(listed, kit)
            if listed.site is None and own_site and len(state.sites) > 1:
                plan.placed_unasked += 1
        elif not ledger.caller.covers_site(known.site):
            conflicts.append(place(at, "code", "This code is in use at another site."))
        elif known.arm != arm or _expiries_differ(known.expires_on, listed.expires_on):
            detail = (
                "This code was loaded with another arm or expiry, and those never change. If they "
                "are wrong, mark the kit as damaged, and label it with a new code."
            )
            conflicts.append(place(at, "code", detail))
        else:
            plan.update(listed, known, ledger.now.date())
            if listed.site is not None and known.is_unused and known.site != site:
                plan.elsewhere.append(known.code)
    if conflicts:
        raise KitExists(f"{conflicts[0].detail} Nothing was stored.", conflicts[:MAX_LISTED_ERRORS])
    return plan


def _not_their_site(site: str | None, place: Callable[[str, str], Mistake]) -> Forbidden:
    detail = (
        f"The list has a kit for {site or 'the depot'}, which is not one of your sites, so nothing "
        "was stored. Load only the rows of your own sites, with the site named in each, or ask a "
        "pharmacist who works for all sites."
    )
    return Forbidden(detail, [place("site" if site else "code", detail)])


def _expiries_differ(stored: date | None, listed: date | None) -> bool:
    if stored is None or listed is None:
        return False
    # Release 0.2.0 read a month with no day as its first day, and the same file must load again.
    is_end_of_month = (listed.year, listed.month, listed.day) == (
        stored.year,
        stored.month,
        monthrange(stored.year, stored.month)[1],
    )
    return stored != listed and not (stored.day == 1 and is_end_of_month)


def _by_site(kits: Sequence[Kit], today: date) -> list[KitsAtSite]:
    by_site = defaultdict(list)
    for kit in kits:
        by_site[kit.site].append(kit)
    places = []
    for site, own in by_site.items():
        usable = sum(kit.is_usable(today) for kit in own)
        codes = [kit.code for kit in own[:CODES_SHOWN]]
        places.append(KitsAtSite(site=site, usable=usable, unusable=len(own) - usable, codes=codes))
    return places


def _notices_of_plan(plan: _Plan) -> Iterator[str]:
    if plan.placed_unasked:
        yield (
            f"The list names no site for {counted(plan.placed_unasked, 'kit')}, so they go to "
            "yours. Check that they are all there."
        )
    if held := [kit.code for kit in plan.to_quarantine]:
        yield (
            "Put in quarantine, since the list does not call them usable: "
            f"{choices(held)}. They are not given until a pharmacist lifts it."
        )
    if damaged := [kit.code for kit in plan.to_mark_damaged]:
        yield f"Marked as damaged, as the list says, and so never given: {choices(damaged)}."
    if dated := sum(map(len, plan.to_date.values())):
        yield f"Given the date of expiry that they lacked: {counted(dated, 'kit')}."
    if plan.in_use:
        held_by = [f"{kit.code} to {kit.participant}" for kit in plan.in_use]
        yield (
            f"Given already, so the list cannot take them out of use: {choices(held_by)}. If one "
            "is recalled or spoilt, replace that participant's kit."
        )
    if plan.elsewhere:
        yield (
            f"Loaded before, and not at the site that the list gives: {choices(plan.elsewhere)}. "
            "They stay where they are. If the list is right, move them."
        )
    if plan.still_held:
        yield (
            f"Still quarantined or damaged, since a list cannot undo that: "
            f"{choices(plan.still_held)}."
        )


def _notices(ledger: Ledger, new: Sequence[Kit]) -> Iterator[str]:
    state, today = ledger.state, ledger.now.date()
    if not state.protocol.kits:
        yield (
            "This practice trial was created without kits, so enrolments get no kit. A real trial "
            "would refuse this list."
        )
    if expired := sum(not lasts(kit.expires_on, today) for kit in new):
        yield f"Expired already, and so never given: {counted(expired, 'kit')}."
    if state.sites and (waiting := sum(kit.site is None for kit in new)):
        yield f"At the depot, and not given until moved to a site: {counted(waiting, 'kit')}."
    if state.protocol.blinded and _codes_tell_arms(new):
        yield (
            "In the order of their codes, these kits come in long runs of one arm, so staff could "
            "tell from the codes who has the same treatment. Number the kits at random."
        )


def _codes_tell_arms(kits: Sequence[Kit]) -> bool:
    arms = [kit.arm for kit in sorted(kits, key=lambda kit: (len(kit.code), fold(kit.code)))]
    by_chance = len(arms) - sum(count**2 for count in Counter(arms).values()) / max(len(arms), 1)
    changes = sum(one != other for one, other in pairwise(arms))
    return len(arms) >= _KITS_TO_JUDGE_ORDER and changes < by_chance / 3

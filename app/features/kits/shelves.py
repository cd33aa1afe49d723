"""Changes to kits that are still on a shelf: moves, quarantine, damage and dates of expiry."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices
from app.features.kits.schemas import KitDamage, KitExpiry, KitMove, KitQuarantine, KitsChanged
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.trail import latest_rows
from app.trial.changes.base import Change
from app.trial.changes.kits import KitsDamaged, KitsDated, KitsMoved, KitsQuarantined, KitsReleased
from app.trial.enrolment_checks import site_mistakes, site_name
from app.trial.kit import Kit, is_in_date

_KITS_PER_TRAIL_ENTRY = 1_000


class _Selection(NamedTuple):
    """The kits that a request names: those to change, and how many need no change."""

    kits: list[Kit]
    unchanged: int

    def reply(self, notices: Sequence[str] = ()) -> KitsChanged:
        return KitsChanged(changed=len(self.kits), unchanged=self.unchanged, notices=list(notices))


def move(context: TrialContext, request: KitMove) -> KitsChanged:
    """Place kits at a site, or at the depot if the request names none."""
    with context.change() as ledger:
        ledger.state.require_kits()
        site = None
        if request.site is not None:
            refuse_mistakes(site_mistakes(ledger.state, request.site))
            site = site_name(ledger.state, request.site)
        ledger.caller.require_site(site)
        selection = _select_kits(ledger, request.codes, is_done=lambda kit: kit.site == site)
        # The notices come first, while the kits still have their old sites.
        notices = [
            *_taken_from_sites_notices(selection.kits),
            *_unusable_notices(ledger, selection.kits),
        ]
        in_batches(
            ledger, selection.kits, lambda kits: KitsMoved(kits, site, reason=request.reason)
        )
        return selection.reply(notices)


def mark_damaged(context: TrialContext, request: KitDamage) -> KitsChanged:
    with context.change() as ledger:
        selection = _select_kits(ledger, request.codes, is_done=lambda kit: kit.status == "damaged")
        in_batches(ledger, selection.kits, lambda kits: KitsDamaged(kits, reason=request.reason))
        return selection.reply()


def quarantine(context: TrialContext, request: KitQuarantine) -> KitsChanged:
    with context.change() as ledger:
        selection = _select_kits(
            ledger, request.codes, is_done=lambda kit: kit.status == "quarantined"
        )
        in_batches(
            ledger, selection.kits, lambda kits: KitsQuarantined(kits, reason=request.reason)
        )
        return selection.reply()


def release(context: TrialContext, request: KitQuarantine) -> KitsChanged:
    """Lift the quarantine of kits."""
    with context.change() as ledger:
        selection = _select_kits(
            ledger, request.codes, is_done=lambda kit: kit.status == "in_stock"
        )
        in_batches(ledger, selection.kits, lambda kits: KitsReleased(kits, reason=request.reason))
        return selection.reply(list(_unusable_notices(ledger, selection.kits)))


def latest_quarantine(context: TrialContext) -> int:
    """Give the number of the last trail entry that put kits in quarantine, or 0."""
    with context.read() as view:
        rows = latest_rows(view.connection, view.state.key, action="kits-quarantined", limit=1)
    return rows[0].number if rows else 0


def fill_in_expiry(context: TrialContext, request: KitExpiry) -> KitsChanged:
    """Give a date of expiry to kits that were loaded with none."""
    day = request.expires_on

    def why_date_is_fixed(kit: Kit) -> str | None:
        if kit.expires_on is None:
            return None
        return (
            f"The kit {kit.code!r} expires on {kit.expires_on}, and that never changes. If it is "
            "wrong, mark the kit as damaged, and label it with a new code."
        )

    with context.change() as ledger:
        selection = _select_kits(
            ledger,
            request.codes,
            is_done=lambda kit: kit.expires_on == day,
            objection=why_date_is_fixed,
        )
        in_batches(ledger, selection.kits, lambda kits: KitsDated(kits, day, reason=request.reason))
        return selection.reply(list(_unusable_notices(ledger, selection.kits)))


def in_batches(ledger: Ledger, kits: list[Kit], change: Callable[[list[Kit]], Change]) -> None:
    """Apply a change to many kits, in entries of a size that a reader of the trail can page."""
    for start in range(0, len(kits), _KITS_PER_TRAIL_ENTRY):
        ledger.apply(change(kits[start : start + _KITS_PER_TRAIL_ENTRY]))


def _select_kits(
    ledger: Ledger,
    codes: Sequence[str],
    *,
    is_done: Callable[[Kit], bool],
    objection: Callable[[Kit], str | None] = lambda kit: None,
) -> _Selection:
    """Find the kits with these codes, and refuse them all if any cannot be changed.

    `is_done` says whether a kit is already as the request wants it. `objection` gives any further
    reason why a kit on the shelf cannot be changed.
    """
    ledger.state.require_kits()
    mistakes = []
    # Kits are kept by number, so a code that is given twice counts once.
    to_change: dict[int, Kit] = {}
    already_done: set[int] = set()
    for position, (code, kit) in enumerate(zip(codes, ledger.kits.find(codes), strict=True)):
        if kit is None or not ledger.caller.covers_site(kit.site):
            mistakes.append(Mistake(("codes", position), _not_found_detail(ledger, code)))
        elif is_done(kit):
            already_done.add(kit.number)
        elif detail := _why_off_the_shelf(kit) or objection(kit):
            mistakes.append(Mistake(("codes", position), detail))
        else:
            to_change[kit.number] = kit
    refuse_mistakes(mistakes)
    return _Selection(kits=list(to_change.values()), unchanged=len(already_done))


def _not_found_detail(ledger: Ledger, code: str) -> str:
    if ledger.caller.sites is None:
        return f"No kit has the code {code!r}."
    return (
        f"No kit at your sites has the code {code!r}. If it is at the depot or another site, ask "
        "a pharmacist who works for all sites."
    )


def _why_off_the_shelf(kit: Kit) -> str | None:
    if kit.is_unused:
        return None
    if kit.status == "damaged":
        return f"The kit {kit.code!r} is damaged."
    given = f"The kit {kit.code!r} was given to {kit.participant!r}."
    if kit.status == "replaced":
        return given
    return f"{given} If they cannot use it, replace their kit."


def _taken_from_sites_notices(kits: Sequence[Kit]) -> Iterator[str]:
    codes_by_site = defaultdict(list)
    for kit in kits:
        if kit.site is not None:
            codes_by_site[kit.site].append(kit.code)
    for site, codes in codes_by_site.items():
        yield f"Taken out of the stock at {site}: {choices(codes)}."


def _unusable_notices(ledger: Ledger, kits: Sequence[Kit]) -> Iterator[str]:
    today = ledger.now.date()
    if expired := [kit.code for kit in kits if not is_in_date(kit.expires_on, today)]:
        yield f"Expired, and so never given: {choices(expired)}."
    if quarantined := [kit.code for kit in kits if kit.status == "quarantined"]:
        yield f"In quarantine, and so not given until it is lifted: {choices(quarantined)}."

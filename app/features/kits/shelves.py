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
from app.trial.kit import Kit, lasts

_KITS_AN_ENTRY = 1_000


class _Chosen(NamedTuple):
    """The kits that a request names: those to change, and how many need no change."""

    kits: list[Kit]
    unchanged: int

    def reply(self, notices: Sequence[str] = ()) -> KitsChanged:
        return KitsChanged(changed=len(self.kits), unchanged=self.unchanged, notices=list(notices))


def move(context: TrialContext, request: KitMove) -> KitsChanged:
    with context.change() as ledger:
        ledger.state.require_kits()
        site = None
        if request.site is not None:
            refuse_mistakes(site_mistakes(ledger.state, request.site))
            site = site_name(ledger.state, request.site)
        ledger.caller.require_site(site)
        chosen = _choose(ledger, request.codes, lambda kit: kit.site == site)
        notices = [*_taken_from_sites(chosen.kits), *_not_usable(ledger, chosen.kits)]
        in_batches(ledger, chosen.kits, lambda kits: KitsMoved(kits, site, reason=request.reason))
        return chosen.reply(notices)


def mark_damaged(context: TrialContext, request: KitDamage) -> KitsChanged:
    with context.change() as ledger:
        chosen = _choose(ledger, request.codes, lambda kit: kit.status == "damaged")
        in_batches(ledger, chosen.kits, lambda kits: KitsDamaged(kits, reason=request.reason))
        return chosen.reply()


def quarantine(context: TrialContext, request: KitQuarantine) -> KitsChanged:
    with context.change() as ledger:
        chosen = _choose(ledger, request.codes, lambda kit: kit.status == "quarantined")
        in_batches(ledger, chosen.kits, lambda kits: KitsQuarantined(kits, reason=request.reason))
        return chosen.reply()


def release(context: TrialContext, request: KitQuarantine) -> KitsChanged:
    with context.change() as ledger:
        chosen = _choose(ledger, request.codes, lambda kit: kit.status == "in_stock")
        in_batches(ledger, chosen.kits, lambda kits: KitsReleased(kits, reason=request.reason))
        return chosen.reply(list(_not_usable(ledger, chosen.kits)))


def latest_quarantine(context: TrialContext) -> int:
    """Give the number of the last entry that put kits in quarantine, or 0."""
    with context.read() as view:
        rows = latest_rows(view.connection, view.state.key, action="kits-quarantined", limit=1)
    return rows[0].number if rows else 0


def fill_in_expiry(context: TrialContext, request: KitExpiry) -> KitsChanged:
    day = request.expires_on

    def objection(kit: Kit) -> str | None:
        if kit.expires_on is None:
            return None
        return (
            f"The kit {kit.code!r} expires on {kit.expires_on}, and that never changes. If it is "
            "wrong, mark the kit as damaged, and label it with a new code."
        )

    with context.change() as ledger:
        chosen = _choose(ledger, request.codes, lambda kit: kit.expires_on == day, objection)
        in_batches(ledger, chosen.kits, lambda kits: KitsDated(kits, day, reason=request.reason))
        return chosen.reply(list(_not_usable(ledger, chosen.kits)))


def in_batches(ledger: Ledger, kits: list[Kit], change: Callable[[list[Kit]], Change]) -> None:
    """Apply a change to many kits, in entries of a size that a reader of the trail can page."""
    for start in range(0, len(kits), _KITS_AN_ENTRY):
        ledger.apply(change(kits[start : start + _KITS_AN_ENTRY]))


def _choose(
    ledger: Ledger,
    codes: Sequence[str],
    is_done: Callable[[Kit], bool],
    objection: Callable[[Kit], str | None] = lambda kit: None,
) -> _Chosen:
    """Find the kits, and refuse them all if any cannot be changed."""
    ledger.state.require_kits()
    mistakes = []
    due: dict[int, Kit] = {}
    done: set[int] = set()
    for at, (code, kit) in enumerate(zip(codes, ledger.kits.find(codes), strict=True)):
        if kit is None or not ledger.caller.covers_site(kit.site):
            mistakes.append(Mistake(("codes", at), _not_found(ledger, code)))
        elif is_done(kit):
            done.add(kit.number)
        elif detail := _why_off_the_shelf(kit) or objection(kit):
            mistakes.append(Mistake(("codes", at), detail))
        else:
            due[kit.number] = kit
    refuse_mistakes(mistakes)
    return _Chosen(list(due.values()), len(done))


def _not_found(ledger: Ledger, code: str) -> str:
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


def _taken_from_sites(kits: Sequence[Kit]) -> Iterator[str]:
    by_site = defaultdict(list)
    for kit in kits:
        if kit.site is not None:
            by_site[kit.site].append(kit.code)
    for site, codes in by_site.items():
        yield f"Taken out of the stock at {site}: {choices(codes)}."


def _not_usable(ledger: Ledger, kits: Sequence[Kit]) -> Iterator[str]:
    today = ledger.now.date()
    if expired := [kit.code for kit in kits if not lasts(kit.expires_on, today)]:
        yield f"Expired, and so never given: {choices(expired)}."
    if held := [kit.code for kit in kits if kit.status == "quarantined"]:
        yield f"In quarantine, and so not given until it is lifted: {choices(held)}."

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import IO

from app.common import clock
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.paging import Page
from app.common.policy import Visibility
from app.common.requests.text import fold
from app.features.kits.loading import KITS_AN_ENTRY
from app.features.kits.schemas import (
    KitDamage,
    KitMove,
    KitOptions,
    KitsChanged,
    ReplacedKit,
    Replacement,
    ShownKit,
)
from app.formats.tables.writers import Value, written
from app.storage.db.tables import kits
from app.storage.ledger.changes.base import Change
from app.storage.ledger.changes.kits import KitReplaced, KitsDamaged, KitsMoved
from app.storage.ledger.context import TrialContext
from app.storage.ledger.enrolment_checks import site_mistakes, site_name
from app.storage.ledger.kit import Kit
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.stock import Stock, stock_of
from app.storage.ledger.view import TrialView

# Set beside the participants, a list of kits gives each one's arm.
_WITH_PARTICIPANTS = Visibility.KITS | Visibility.ARMS


def move(context: TrialContext, request: KitMove) -> KitsChanged:
    with context.change() as ledger:
        ledger.state.require_kits()
        site = None
        if request.site is not None:
            refuse_mistakes(site_mistakes(ledger.state, request.site))
            site = site_name(ledger.state, request.site)
        ledger.caller.require_site(site)
        return _change(
            ledger,
            request.codes,
            lambda kit: kit.site == site,
            lambda batch: KitsMoved(batch, site, reason=request.reason),
        )


def mark_damaged(context: TrialContext, request: KitDamage) -> KitsChanged:
    with context.change() as ledger:
        ledger.state.require_kits()
        return _change(
            ledger,
            request.codes,
            lambda kit: kit.status == "damaged",
            lambda batch: KitsDamaged(batch, reason=request.reason),
        )


def replace(context: TrialContext, request: Replacement) -> tuple[ReplacedKit, bool]:
    with context.change() as ledger:
        ledger.state.require_kits()
        person = ledger.person(request.participant)
        if is_new := fold(request.kit or "") == fold(person.kit or ""):
            ledger.apply(KitReplaced(person, reason=request.reason))
        else:
            [named] = ledger.kits.find([request.kit or ""])
            if named is None or named.participant != person.id:
                has = f"the kit {person.kit!r}" if person.kit else "no kit"
                detail = (
                    f"{person.id!r} has {has}. Check the id, and name the kit that is replaced."
                )
                raise InvalidInput([Mistake(("kit",), detail)])
        return ReplacedKit(participant=person.id, kit=person.kit), is_new


def stock(context: TrialContext) -> Stock:
    _require_kits(context)
    with context.long_read("the stock by arm", Visibility.KITS) as view:
        return stock_of(view, clock.now().date())


def list_kits(context: TrialContext, options: KitOptions) -> Page[ShownKit]:
    [after], today = options.numbers(0), clock.now().date()
    _require_kits(context)
    with context.long_read("a list of kits", _WITH_PARTICIPANTS) as view:
        wanted = [view.at_own_sites(kits.c.site)]
        if options.site is not None:
            refuse_mistakes(site_mistakes(view.state, options.site))
            wanted.append(kits.c.site == site_name(view.state, options.site))
        found = view.kits.in_order(*wanted, after=after)
        return options.page(found, lambda kit: _shown(view, kit, today), lambda kit: kit.number)


def export(context: TrialContext) -> IO[bytes]:
    def rows(view: TrialView) -> Iterator[list[Value]]:
        for kit in view.kits.in_order(view.at_own_sites(kits.c.site)):
            yield [*_shown(view, kit, today).model_dump(mode="json").values()]

    today = clock.now().date()
    _require_kits(context)
    with context.long_read("the kits, as a file", _WITH_PARTICIPANTS) as view:
        return written(list(ShownKit.model_fields), rows(view), "csv")


def _require_kits(context: TrialContext) -> None:
    """Asked apart from the read, so that a refusal is not logged as one."""
    with context.read() as view:
        view.state.require_kits()


def _change(
    ledger: Ledger,
    codes: Sequence[str],
    is_done: Callable[[Kit], bool],
    change: Callable[[list[Kit]], Change],
) -> KitsChanged:
    mistakes, due, done = [], dict[int, Kit](), set[int]()
    for at, (code, kit) in enumerate(zip(codes, ledger.kits.find(codes), strict=True)):
        if kit is None or not ledger.caller.covers_site(kit.site):
            where = "" if ledger.caller.sites is None else " at this key's sites"
            mistakes.append(Mistake(("codes", at), f"No kit{where} has the code {code!r}."))
        elif is_done(kit):
            done.add(kit.number)
        elif kit.status == "in_stock":
            due[kit.number] = kit
        else:
            why = "is damaged" if kit.status == "damaged" else f"was given to {kit.participant!r}"
            cure = " If they cannot use it, replace their kit." * (kit.status == "given")
            mistakes.append(Mistake(("codes", at), f"The kit {kit.code!r} {why}.{cure}"))
    refuse_mistakes(mistakes)
    batch = list(due.values())
    for start in range(0, len(batch), KITS_AN_ENTRY):
        ledger.apply(change(batch[start : start + KITS_AN_ENTRY]))
    return KitsChanged(changed=len(due), unchanged=len(done))


def _shown(view: TrialView, kit: Kit, today: date) -> ShownKit:
    expired = kit.status == "in_stock" and not kit.is_usable(today)
    return ShownKit(
        code=kit.code,
        arm=view.state.design.arms[kit.arm],
        site=kit.site,
        expires_on=kit.expires_on,
        status="expired" if expired else kit.status,
        participant=kit.participant,
    )

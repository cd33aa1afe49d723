"""Reading the kits and the stock."""

from collections.abc import Iterator
from datetime import date
from typing import IO

from app.common import clock
from app.common.blinding import Visibility
from app.common.errors import refuse_mistakes
from app.common.paging import Page, Paging
from app.features.kits.schemas import KitOptions, ShownKit
from app.formats.trial_files.table.writers import CellValue, write_temp_file
from app.storage.db.tables import kits
from app.storage.ledger.context import TrialContext
from app.storage.ledger.stock import Stock, stock_of
from app.storage.ledger.view import TrialView
from app.trial.dispensing import has_every_open_arm
from app.trial.enrolment_checks import site_mistakes, site_name
from app.trial.kit import Kit
from app.trial.state import BEFORE_ENROLMENT_ENDS

# A list of kits names who holds each, so it shows participants' arms too.
_KITS_AND_ARMS = Visibility.KITS | Visibility.ARMS


def stock(context: TrialContext) -> Stock:
    _require_kits(context)
    with context.long_read("the stock by arm", Visibility.KITS) as view:
        return stock_of(view, clock.now().date())


def halted_sites(context: TrialContext) -> list[str | None]:
    """List the caller's sites that could enrol, but for a kit of some arm.

    It names no arm, and tells no more than a refused enrolment does, so it is no unblinded read.
    """
    with context.read() as view:
        state = view.state
        if not state.protocol.kits or state.status not in BEFORE_ENROLMENT_ENDS:
            return []
        today = clock.now().date()
        # A trial with no sites keeps all its kits at the site None.
        sites: list[str | None] = list(state.sites.values()) or [None]
        return [
            site
            for site in sites
            if view.caller.covers_site(site)
            and site not in state.paused_sites
            and not has_every_open_arm(state, view.kits, site, today)
        ]


def kits_by_code(context: TrialContext, paging: Paging, start: str) -> Page[ShownKit]:
    """List the kits at the caller's sites whose codes begin with `start`, in order of code."""
    [last_shown] = paging.numbers(0)
    today = clock.now().date()
    _require_kits(context)
    with context.long_read("a list of kits", _KITS_AND_ARMS) as view:
        at_own_sites = view.at_own_sites(kits.c.site)
        rows = view.kits.by_code(
            at_own_sites, start=start, after=last_shown, limit=paging.limit + 1
        )
        return paging.page(
            rows, show=lambda kit: _show_kit(view, kit, today), cursor=lambda kit: kit.number
        )


def list_kits(context: TrialContext, options: KitOptions) -> Page[ShownKit]:
    """List the kits at the caller's sites, or at one of them, in the order of loading."""
    [after] = options.numbers(0)
    today = clock.now().date()
    _require_kits(context)
    with context.long_read("a list of kits", _KITS_AND_ARMS) as view:
        conditions = [view.at_own_sites(kits.c.site)]
        if options.site is not None:
            refuse_mistakes(site_mistakes(view.state, options.site))
            conditions.append(kits.c.site == site_name(view.state, options.site))
        rows = view.kits.in_order(*conditions, after=after)
        return options.page(
            rows, show=lambda kit: _show_kit(view, kit, today), cursor=lambda kit: kit.number
        )


def export(context: TrialContext) -> IO[bytes]:
    """Write the kits at the caller's sites to a temporary CSV file."""
    today = clock.now().date()
    _require_kits(context)
    with context.long_read("the kits, as a file", _KITS_AND_ARMS) as view:
        return write_temp_file(list(ShownKit.model_fields), _export_rows(view, today), "csv")


def _export_rows(view: TrialView, today: date) -> Iterator[list[CellValue]]:
    for kit in view.kits.in_order(view.at_own_sites(kits.c.site)):
        fields = _show_kit(view, kit, today).model_dump(mode="json")
        yield list(fields.values())


def _require_kits(context: TrialContext) -> None:
    """Refuse a trial without kits before the read begins, so that no read is logged for it."""
    with context.read() as view:
        view.state.require_kits()


def _show_kit(view: TrialView, kit: Kit, today: date) -> ShownKit:
    expired = kit.status == "in_stock" and not kit.is_usable(today)
    return ShownKit(
        code=kit.code,
        arm=view.state.design.arms[kit.arm],
        site=kit.site,
        expires_on=kit.expires_on,
        status="expired" if expired else kit.status,
        participant=kit.participant,
    )

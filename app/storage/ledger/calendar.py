"""Stages that end by the calendar."""

from app.common.policy import SERVICE
from app.storage.ledger.changes.stages import StageClosed
from app.storage.ledger.ledger import Ledger


def catch_up_with_calendar(ledger: Ledger) -> bool:
    """Close each stage whose time has passed, and say whether there was one.

    Every change does this first, so a stage holds just what had come by its cut-off, however long
    after it the work is done.
    """
    opened = ledger.state.stage
    while cut_off := ledger.state.passed_cut_off(ledger.now):
        ledger.apply(StageClosed("calendar", cut_off), SERVICE)
    return ledger.state.stage > opened

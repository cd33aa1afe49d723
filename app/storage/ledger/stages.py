"""Closing a stage."""

import json
from datetime import datetime

from pydantic_core import to_json
from sqlalchemy import insert

from app.common.clock import stamp
from app.common.policy import SERVICE
from app.storage.db.tables import interims
from app.storage.ledger.chain import Event
from app.storage.ledger.history import Trigger, analyse_open_stage
from app.storage.ledger.ledger import Ledger


def close_stage(ledger: Ledger, trigger: Trigger, closed_at: datetime | None = None) -> str:
    """Run the interim, store it and open the next stage. Returns the interim as JSON."""
    state, closed_at = ledger.state, closed_at or ledger.now
    probabilities = ledger.probabilities()
    closing = analyse_open_stage(
        state, ledger.records(), probabilities, ledger.looks(), trigger, closed_at
    )
    result, look = closing.interim.model_dump_json(), closing.interim.stopping
    row = {
        "trial": state.key,
        "stage": state.stage,
        "look": look and look.model_dump_json(),
        "result": result,
        "inputs": to_json(closing.inputs).decode(),
    }
    ledger.connection.execute(insert(interims), row)
    fields = {
        "stage": state.stage,
        "trigger": trigger,
        "closed_at": stamp(closed_at),
        "probabilities": probabilities[-1] if len(probabilities) == state.stage else [],
        "interim": json.loads(result),
        "next_probabilities": closing.next_probabilities,
    }
    ledger.record(Event("stage-closed", new=fields), SERVICE if trigger == "calendar" else None)
    state.open_next_stage()
    ledger.open_cells(closing.next_probabilities)
    return result


def catch_up_with_calendar(ledger: Ledger) -> bool:
    """Close each stage whose time has passed, and say whether there was one.

    Every change does this first, so a stage holds just what had come by its cut-off, however long
    after it the work is done.
    """
    opened = ledger.state.stage
    while cut_off := ledger.state.passed_cut_off(ledger.now):
        close_stage(ledger, "calendar", cut_off)
    return ledger.state.stage > opened

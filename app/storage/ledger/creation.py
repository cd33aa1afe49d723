"""Bringing a trial into being."""

import json

from sqlalchemy import Connection, insert, select

from app.common import clock
from app.common.errors import TrialExists
from app.common.policy import Caller
from app.common.requests.text import fold
from app.stats.methods import METHOD_VERSION
from app.storage.db.tables import trials
from app.storage.ledger.chain import Event, Fields
from app.storage.ledger.draw import new_seed
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.protocol import Protocol
from app.storage.ledger.state import TrialState


def already_created(connection: Connection, protocol: Protocol) -> bool:
    """Whether this very trial exists. Another trial under its id is refused."""
    stored = connection.scalar(
        select(trials.c.protocol_text).where(trials.c.key == fold(protocol.id))
    )
    if stored is not None and _content(json.loads(stored)) != _content(protocol):
        raise exists(protocol)
    return stored is not None


def exists(protocol: Protocol) -> TrialExists:
    return TrialExists(
        f"A trial {protocol.id!r} exists, with other content. A trial's design and settings "
        "never change: choose another id."
    )


def create_trial(connection: Connection, caller: Caller, protocol: Protocol) -> Ledger:
    text, now = protocol.model_dump_json(), clock.now()
    state = TrialState.new(text, new_seed(), METHOD_VERSION, now)
    connection.execute(insert(trials), vars(state))
    ledger = Ledger(connection, caller, state, now)
    fields = {
        "protocol": json.loads(text),
        # The order of the factors numbers the strata, and JSON objects do not promise to keep it.
        "factor_order": list(protocol.design.factors),
        "method_version": state.method_version,
        "commitment": state.commitment,
    }
    ledger.record(Event("trial-created", new=fields))
    ledger.open_cells([0.5] * len(protocol.design.strata))
    return ledger


def _content(protocol: object) -> Fields:
    return Protocol.model_validate(protocol).model_dump(exclude={"id"})

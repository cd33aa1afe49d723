"""Bringing a trial into being."""

import json

from sqlalchemy import Connection, insert, select

from app.common import clock
from app.common.caller import Caller
from app.common.errors import TrialExists
from app.common.requests.text import fold
from app.stats.methods.registry import method_for
from app.storage.db.tables import trials
from app.storage.ledger.ledger import Ledger
from app.trial.changes.lifecycle import TrialCreated
from app.trial.draw import new_seed
from app.trial.protocol import Protocol
from app.trial.state import TrialState
from app.trial.stored_protocol import read_stored_protocol
from app.trial.trail.chain import Fields


def creation_lock(protocol: Protocol) -> str:
    return f"trial {fold(protocol.id)}"


def already_created(connection: Connection, protocol: Protocol) -> bool:
    """Whether this very trial exists. Another trial under its id is refused."""
    stored = connection.scalar(
        select(trials.c.protocol_text).where(trials.c.key == fold(protocol.id))
    )
    if stored is not None and _content(read_stored_protocol(json.loads(stored))) != _content(
        protocol
    ):
        raise exists(protocol)
    return stored is not None


def exists(protocol: Protocol) -> TrialExists:
    return TrialExists(
        f"A trial {protocol.id!r} exists, with other content. Choose another id; to change "
        "that trial's design, amend it."
    )


def create_trial(connection: Connection, caller: Caller, protocol: Protocol) -> Ledger:
    text, now = protocol.model_dump_json(), clock.now()
    state = TrialState.new(text, new_seed(), method_for(protocol.design).version, now)
    connection.execute(insert(trials), state.columns)
    ledger = Ledger(connection, caller, state, now)
    ledger.apply(TrialCreated())
    return ledger


def _content(protocol: Protocol) -> Fields:
    return protocol.model_dump(exclude={"id"})

"""Storing a new trial, and telling a retry from another trial that asks for the same id."""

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
    """Name the lock to hold while this trial is created, since it has no row to lock yet."""
    return f"trial {fold(protocol.id)}"


def already_created(connection: Connection, protocol: Protocol) -> bool:
    """Say whether this very trial exists. Refuse the request if another trial has its id."""
    stored_text = connection.scalar(
        select(trials.c.protocol_text).where(trials.c.key == fold(protocol.id))
    )
    if stored_text is None:
        return False
    stored = read_stored_protocol(json.loads(stored_text))
    if _all_but_id(stored) != _all_but_id(protocol):
        raise trial_exists_error(protocol)
    return True


def trial_exists_error(protocol: Protocol) -> TrialExists:
    """Give the refusal of a protocol whose id another trial has."""
    return TrialExists(
        f"A trial {protocol.id!r} exists, with other content. Choose another id; to change "
        "that trial's design, amend it."
    )


def create_trial(connection: Connection, caller: Caller, protocol: Protocol) -> Ledger:
    """Store a trial with a new seed, and give its ledger, which the caller must flush."""
    protocol_text = protocol.model_dump_json()
    now = clock.now()
    state = TrialState.new(protocol_text, new_seed(), method_for(protocol.design).version, now)
    connection.execute(insert(trials), state.columns)
    ledger = Ledger(connection, caller, state, now)
    ledger.apply(TrialCreated())
    return ledger


def _all_but_id(protocol: Protocol) -> Fields:
    return protocol.model_dump(exclude={"id"})

"""Reading what a method needs of every participant, without making an object for each."""

from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Integer, cast, func

from app.stats.arrays import Floats, Integers
from app.stats.core.records import NamedValues, Records
from app.stats.design.outcome import PRIMARY
from app.storage.db.bulk import fetch_columns
from app.storage.db.tables import measurements, participants
from app.storage.ledger.stored_measurements import is_value_in
from app.trial.state import TrialState

IS_ANALYSED = participants.c.status != "duplicate"
_IS_ACTIVE = cast(participants.c.status == "active", Integer)
_CURRENT_BASELINE = func.coalesce(participants.c.corrected_baseline, participants.c.baseline)


def read_records(connection: Connection, state: TrialState) -> Records:
    """Give the records of everyone who is analysed, with their outcomes and readouts in force.

    The two tables are joined here, by sequence number, which is quicker than in SQL.
    """
    design = state.design
    is_followed = design.outcome.kind.is_followed
    of_people: list[ColumnElement[Any]] = [*participants.c["sequence", "stage", "arm", "stratum"]]
    if is_followed:
        of_people.append(_IS_ACTIVE)
    people = fetch_columns(
        connection,
        (participants.c.trial == state.key) & IS_ANALYSED,
        integers=of_people,
        number_list=_CURRENT_BASELINE if design.baseline else None,
    )
    sequence, stage, arm, stratum = people.integers[:4]

    primary = _read_values(connection, state, PRIMARY, sequence)
    return Records(
        stage=stage,
        arm=arm,
        stratum=stratum,
        value=primary.value,
        delay=primary.delay,
        baseline=people.number_lists,
        days=primary.days,
        is_active=people.integers[-1] == 1 if is_followed else None,
        named={name: _read_values(connection, state, name, sequence) for name in design.readouts},
    )


def _read_values(
    connection: Connection, state: TrialState, outcome: str, sequence: Integers
) -> NamedValues:
    """Read one outcome's values in force, for the people with these sequence numbers."""
    is_followed = state.design.outcome_named(outcome).kind.is_followed
    reals = [measurements.c.value]
    if is_followed:
        reals.append(measurements.c.days)
    rows = fetch_columns(
        connection,
        is_value_in(state.key, outcome),
        integers=measurements.c["sequence", "delay"],
        reals=reals,
    )
    measured, measured_delay = rows.integers
    size = 1 + max(sequence.max(initial=0), measured.max(initial=0))

    def by_person(of_measured: Floats | Integers) -> Floats:
        by_sequence = np.full(size, np.nan)
        by_sequence[measured] = of_measured
        in_order: Floats = by_sequence.take(sequence)
        return in_order

    return NamedValues(
        value=by_person(rows.reals[0]),
        delay=by_person(measured_delay),
        days=by_person(rows.reals[1]) if is_followed else None,
    )

"""Reading what a method needs of every participant, without making an object for each."""

from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Integer, cast, func

from app.stats.arrays import Floats, Integers
from app.stats.core.records import Records
from app.storage.db.bulk import fetch_columns
from app.storage.db.tables import measurements, participants
from app.storage.ledger.stored_measurements import is_primary_outcome_in
from app.trial.state import TrialState

IS_ANALYSED = participants.c.status != "duplicate"
_IS_ACTIVE = cast(participants.c.status == "active", Integer)
_CURRENT_BASELINE = func.coalesce(participants.c.corrected_baseline, participants.c.baseline)


def read_records(connection: Connection, state: TrialState) -> Records:
    """The two tables are joined here, by sequence number, which is quicker than in SQL."""
    is_followed = state.design.outcome.kind.is_followed
    of_people: list[ColumnElement[Any]] = [*participants.c["sequence", "stage", "arm", "stratum"]]
    reals = [measurements.c.value]
    if is_followed:
        of_people.append(_IS_ACTIVE)
        reals.append(measurements.c.days)
    people = fetch_columns(
        connection,
        (participants.c.trial == state.key) & IS_ANALYSED,
        integers=of_people,
        number_list=_CURRENT_BASELINE if state.design.baseline else None,
    )
    outcomes = fetch_columns(
        connection,
        is_primary_outcome_in(state.key),
        integers=measurements.c["sequence", "delay"],
        reals=reals,
    )
    sequence, stage, arm, stratum = people.integers[:4]
    measured, measured_delay = outcomes.integers
    size = 1 + max(sequence.max(initial=0), measured.max(initial=0))

    def by_person(of_measured: Floats | Integers) -> Floats:
        by_sequence = np.full(size, np.nan)
        by_sequence[measured] = of_measured
        in_order: Floats = by_sequence.take(sequence)
        return in_order

    return Records(
        stage=stage,
        arm=arm,
        stratum=stratum,
        value=by_person(outcomes.reals[0]),
        delay=by_person(measured_delay),
        baseline=people.number_lists,
        days=by_person(outcomes.reals[1]) if is_followed else None,
        is_active=people.integers[-1] == 1 if is_followed else None,
    )

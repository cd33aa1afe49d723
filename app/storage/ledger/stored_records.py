"""Reading what a method needs of every participant, without making an object for each."""

import numpy as np
from sqlalchemy import Connection, func

from app.stats.core.tally import Records
from app.storage.db.bulk import fetch_columns
from app.storage.db.tables import measurements, participants
from app.storage.ledger.stored_measurements import is_primary_outcome_in
from app.trial.state import TrialState

IS_ANALYSED = participants.c.status != "duplicate"
_CURRENT_BASELINE = func.coalesce(participants.c.corrected_baseline, participants.c.baseline)


def read_records(connection: Connection, state: TrialState) -> Records:
    """The two tables are joined here, by sequence number, which is quicker than in SQL."""
    people = fetch_columns(
        connection,
        (participants.c.trial == state.key) & IS_ANALYSED,
        integers=participants.c["sequence", "stage", "arm", "stratum"],
        number_list=_CURRENT_BASELINE if state.design.baseline else None,
    )
    outcomes = fetch_columns(
        connection,
        is_primary_outcome_in(state.key),
        integers=measurements.c["sequence", "delay"],
        real=measurements.c.value,
    )
    sequence, stage, arm, stratum = people.integers
    measured, measured_delay = outcomes.integers
    size = 1 + max(sequence.max(initial=0), measured.max(initial=0))
    value = np.full(size, np.nan)
    value[measured] = outcomes.reals
    delay = np.full(size, np.nan)
    delay[measured] = measured_delay
    return Records(
        stage=stage,
        arm=arm,
        stratum=stratum,
        value=value[sequence],
        delay=delay[sequence],
        baseline=people.number_lists,
    )

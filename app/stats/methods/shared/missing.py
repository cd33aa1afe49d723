"""The notes on the people whom a final analysis has no outcome for."""

from collections.abc import Iterator

import numpy as np

from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.methods.shared.parts import Findings
from app.stats.results import notes


def missing_notes(findings: Findings, records: Records) -> Iterator[Note]:
    """Say how many lack an outcome, and what the analysis did about them."""
    design = findings.design
    outcome = design.outcome
    enrolled = int(findings.tally.enrolled.sum())
    if outcome.if_missing is not None:
        given = enrolled - int(np.count_nonzero(records.has_come_by(design.horizon)))
        if given:
            value = outcome.kind.value_in_words(outcome.kind.as_stored(outcome.if_missing))
            yield Note(
                code="missing-given-a-value",
                detail=f"No outcome came in time for {given:,} of the {enrolled:,} participants. "
                f"As the design says, each is analysed as “{value}”.",
            )
        return

    missing = enrolled - int(findings.tally.observed.sum())
    if not missing:
        return
    readouts = findings.scored.readouts
    if outcome.kind.is_followed:
        yield notes.follow_up_missing(missing, enrolled)
    elif readouts and (by_readouts := sum(readouts.by_readouts_alone.values())):
        yield Note(
            code="outcomes-missing",
            detail=f"No outcome came in time for {missing:,} of the {enrolled:,} participants, of "
            f"whom {by_readouts:,} count through their readouts. The result assumes that they "
            "would have fared like others on their arm with the same baseline and readouts.",
        )
    else:
        yield notes.outcomes_missing(missing, enrolled)

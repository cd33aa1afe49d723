"""A live trial's secondary outcomes: by arm, and the harms of all arms together."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from app.common.wording import counted
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.design.outcome import SecondarySpec
from app.stats.results.measure_schemas import CrudeSummary
from app.stats.results.side_schemas import SecondaryResult
from app.trial.amendment import Amendment
from app.trial.counting import notes_on_unconfirmed_follow_up
from app.trial.measurement import Measurement
from app.trial.person import Person


class PooledHarm(CrudeSummary):
    """One safety outcome, over all arms."""

    outcome: SecondarySpec
    participants: int = Field(description="With a value or not. `observed` have one.")
    with_event: int | None = Field(
        description="Those with a 1, or with any event. Null for a number or a scale."
    )


def pooled_harms(design: Design, people: Sequence[Person]) -> dict[str, PooledHarm]:
    """Sum up every value that has come of each safety outcome. No arm is read."""
    analysed = [person for person in people if person.analysed]
    return {
        name: _pooled_harm(design.secondary[name], [person.current(name) for person in analysed])
        for name in design.secondary_names
        if design.secondary[name].safety
    }


def note_unconfirmed_follow_up(
    results: dict[str, SecondaryResult], design: Design, records: Records, stage: int
) -> None:
    """Warn beside each time to an event whose follow-up lags behind its events."""
    for name, result in results.items():
        result.notes += notes_on_unconfirmed_follow_up(
            design.of_outcome(name), records.of_outcome(name), stage
        )


def note_added_outcomes(
    results: dict[str, SecondaryResult], amendments: Sequence[Amendment]
) -> None:
    """Say of each outcome that the first protocol lacked when it was added."""
    for amendment in amendments:
        for name in amendment.add_secondary:
            detail = (
                f"This outcome was added by the amendment “{amendment.id}”, when "
                f"{counted(amendment.enrolled, 'participant')} had been enrolled."
            )
            if amendment.results_read:
                detail += " Results by arm had been read by then."
            results[name].notes.append(Note(code="added-later", detail=detail))


def _pooled_harm(outcome: SecondarySpec, in_force: list[Measurement | None]) -> PooledHarm:
    kind = outcome.kind
    known = [measurement for measurement in in_force if measurement is not None]
    values = np.array([measurement.value for measurement in known], np.float64)
    days = sum(measurement.follow_up.days for measurement in known)
    return PooledHarm(
        **dict(CrudeSummary.of_values(outcome, values, days)),
        outcome=outcome,
        participants=len(in_force),
        with_event=int(np.count_nonzero(values)) if kind.mean_is_risk or kind.is_followed else None,
    )

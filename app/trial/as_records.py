"""Turning a trial's participants into the arrays that a method takes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from app.stats.arrays import Floats
from app.stats.core.records import EarlierReports, NamedValues, Records
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.trial.person import Person


def record_row(person: Person) -> tuple[int, int, int, float | None, int | None]:
    """Give their stage, arm, stratum at randomization, value and delay."""
    outcome = person.current(PRIMARY)
    if outcome is None:
        return person.stage, person.arm, person.stratum, None, None
    return person.stage, person.arm, person.stratum, outcome.value, outcome.delay


def records_of(design: Design, people: Iterable[Person]) -> Records:
    """Give what the method sees: the stratum at randomization, and all else as it now stands."""
    analysed = [person for person in people if person.analysed]
    records = Records.from_rows(
        [record_row(person) for person in analysed],
        [person.corrected_baseline or person.baseline for person in analysed],
    )
    records = replace(
        records,
        named={name: _values_of(design, name, analysed) for name in design.named_outcomes},
        is_active=np.array([person.status == "active" for person in analysed], np.bool_),
        is_excluded=np.array([person.is_excluded for person in analysed], np.bool_),
    )
    if design.outcome.kind.is_followed:
        return replace(records, **_values_of(design, PRIMARY, analysed)._asdict())
    return records


def _values_of(design: Design, name: str, people: list[Person]) -> NamedValues:
    outcome = design.outcome_named(name)
    values = NamedValues.none_yet(outcome, len(people))
    earlier = []
    for position, person in enumerate(people):
        for version in person.measurements:
            if version.outcome != name:
                continue
            if version.superseded is None:
                values.put(position, version.value, version.delay, version.days)
            elif version.superseded == "followed":
                earlier.append((position, version.value, version.days, version.delay))
    if outcome.kind.is_followed:
        return values._replace(earlier=EarlierReports.from_rows(earlier))
    return values


def enrolment_times_of(people: Iterable[Person]) -> Floats:
    """Give the time of randomization of each of their records, in seconds since 1970."""
    return np.array([person.enrolled_at.timestamp() for person in people if person.analysed])

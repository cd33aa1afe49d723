"""One measured value of one participant."""

from datetime import UTC, date, datetime, time
from typing import Literal, NamedTuple

from app.common.clock import stamp
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.followed import FollowUp
from app.trial.trail.chain import Fields

Superseded = Literal["corrected", "retracted", "followed"]
"""A report that a later one has `followed` is still true, and was what earlier interims knew."""
ObservationTime = datetime | date | None
"""When a value was measured, as it was given: an exact time, a calendar day, or not at all."""


class Measurement(NamedTuple):
    """A value is never overwritten: a correction adds a version, and the old one is kept.

    Each field is a column of its row.
    """

    outcome: str
    version: int
    """A participant's values of one outcome are numbered from 1."""
    value: float
    delay: int
    """How many stages after the stage of enrolment it came."""
    late: bool
    """It came after the last stage, or after the trial was completed."""
    observed_at: datetime | None
    observed_on: date | None
    """This is set if it was dated by a day. `observed_at` is then that day's start in UTC."""
    recorded_at: datetime
    """When the outcome was entered. A correction keeps this time, and the delay."""
    superseded: Superseded | None = None
    """It is None while this is the value in force."""
    days: float | None = None
    """For a count or a time to an event, the days from randomization that the value covers."""

    @property
    def stands(self) -> bool:
        """Say whether it is still held to be true."""
        return self.superseded in (None, "followed")

    @property
    def follow_up(self) -> FollowUp:
        return FollowUp(events=self.value, days=self.days or 0)

    @property
    def observed(self) -> ObservationTime:
        return self.observed_on or self.observed_at


def time_and_day(observed: ObservationTime) -> tuple[datetime | None, date | None]:
    """Give the `observed_at` and the `observed_on` that store this time of observation."""
    if observed is None or isinstance(observed, datetime):
        return observed, None
    return datetime.combine(observed, time(), UTC), observed


def trail_fields(design: Design, outcome: str, measurement: Measurement | None) -> Fields:
    """Give a value of this outcome, or the lack of one, as the audit trail writes it."""
    fields: Fields
    if measurement is None:
        fields = {"value": None, "delay": None, "late": False, "observed_at": None}
    else:
        fields = {
            "value": design.outcome_named(outcome).kind.as_given(measurement.value),
            "delay": measurement.delay,
            "late": measurement.late,
            "observed_at": stamp(measurement.observed_at),
        }
        if measurement.days is not None:
            fields["days"] = measurement.days
        if measurement.observed_on:
            fields["observed_on"] = measurement.observed_on.isoformat()
    if outcome != PRIMARY:
        fields["outcome"] = outcome
    return fields


def outcome_in(fields: Fields) -> str:
    """Give the name of the outcome that one side of an entry on the audit trail is about."""
    name: str = fields.get("outcome", PRIMARY)
    return name

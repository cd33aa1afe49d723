"""Changing the outcome of a participant who lives in memory, behind the audit trail's back."""

from app.stats.design.outcome import PRIMARY
from app.trial.measurement import Measurement


def set_value(person, value):
    """Put another value in place of theirs, if they have one."""
    if person.outcome:
        person.measurements = (person.outcome._replace(value=value),)


def give_late_outcome(person, value, stage):
    delay = stage - person.stage
    person.measurements = (
        Measurement(PRIMARY, 1, value, delay, True, None, None, person.enrolled_at),
    )

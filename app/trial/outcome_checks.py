"""Checking a new outcome against what is known of its participant."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from app.common.errors import DuplicateId, Mistake, refuse_mistakes
from app.common.wording import counted
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.results.far_outcomes import is_far_outcome
from app.trial.measurement import Measurement
from app.trial.person import Person
from app.trial.store import ReadableTrial

# A calendar day names no time zone, and somewhere on earth it is always a day ahead or behind.
_LEEWAY = timedelta(days=1)


def checked_outcome_name(design: Design, given: str | None) -> str:
    """Give the name under which a request's `outcome` is stored, or refuse the request."""
    refuse_mistakes(design.outcome_mistakes(given))
    return design.outcome_name(given)


def duplicate_mistake(trial: ReadableTrial, person: Person) -> str | None:
    """If this id is a duplicate, say that its outcome is never analysed, and which id to use."""
    if person.analysed:
        return None
    first = person
    # A first id can itself be marked as a duplicate later.
    while first.same_as:
        earlier = trial.people.find(first.same_as)
        if earlier is None:
            break
        first = earlier
    id_to_use = repr(first.id) if first.analysed else "the person's first id"
    return f"{person.id!r} is marked as a duplicate, so it is not analysed. Use {id_to_use}."


def require_not_duplicate(trial: ReadableTrial, person: Person) -> None:
    if detail := duplicate_mistake(trial, person):
        raise DuplicateId(detail, [Mistake(("participant",), detail)])


def was_superseded(
    person: Person, value: float, days: float | None = None, outcome: str = PRIMARY
) -> bool:
    """Say whether they once had this value, and it was corrected or retracted.

    Only a correction may bring it back, since an old file or a slow retry would do so unnoticed.
    """
    return any(
        not version.stands and (version.value, version.days) == (value, days)
        for version in person.versions(outcome)
    )


def superseded_mistake(person: Person) -> str:
    return (
        f"This outcome of {person.id!r} was corrected or retracted. Take it out; if it is right "
        "after all, send it as a correction, with a reason."
    )


def is_far_from_others(
    trial: ReadableTrial, person: Person, value: float, outcome: str = PRIMARY
) -> bool:
    if not trial.state.design.outcome_named(outcome).kind.can_be_far:
        return False
    return is_far_outcome(value, trial.people.outcomes_around(person, outcome))


def far_outcome_notices(
    trial: ReadableTrial, person: Person, value: float, outcome: str
) -> Iterator[str]:
    if is_far_from_others(trial, person, value, outcome):
        yield far_outcome_notice(value)


def far_outcome_notice(value: float) -> str:
    """Warn of an outlier. The others' values are not quoted, since they may be another site's."""
    return (
        f"The outcome {value:.15g} is far from those of other participants. Check it: a slip, "
        "or a code for a missing value, would make the trial's result wrong."
    )


def is_same_date(stored: Measurement | None, observed: datetime | date | None) -> bool:
    """Say whether a request dates the outcome as it is stored.

    A reply gives a calendar day as its start in UTC too, so a client may send back either.
    """
    if stored is None:
        return observed is None
    return observed in (stored.observed, stored.observed_at)


def days_notices(person: Person, days: float | None, now: datetime) -> Iterator[str]:
    """Say if a report covers more days than have passed since their randomization."""
    if days is None or person.known_enrolment is None:
        return
    passed = now - person.known_enrolment
    if timedelta(days=days) > passed + 2 * _LEEWAY:
        yield (
            f"The report is of day {days:.15g}, but they were randomized "
            f"{counted(max(passed.days, 0), 'day')} ago. Check the days."
        )


def date_notices(person: Person, measurement: Measurement, now: datetime) -> Iterator[str]:
    """Say if one of their values is dated on a day on which it cannot have been measured."""
    yield from days_notices(person, measurement.days, now)
    if measurement.observed_at is None:
        return

    day = measurement.observed_at.date()
    if day > (now + _LEEWAY).date():
        yield f"The outcome is dated {day}, which is still to come. Check the date."
    elif person.known_enrolment and day < (person.known_enrolment - _LEEWAY).date():
        yield (
            f"The outcome is dated {day}, before their randomization on "
            f"{person.known_enrolment.date()}. Check the date."
        )

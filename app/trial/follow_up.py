"""How a new report of a count or a time to an event stands to those that a person already has.

The API, files, REDCap and a recovery all judge a report here, so they cannot disagree.
"""

from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple

from app.common.limits import MAX_DAYS
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.trial.outcome_checks import was_superseded
from app.trial.person import Person
from app.trial.state import TrialState

Standing = Literal["new", "known", "contradicts", "superseded"]
"""A `new` report follows the last. A `known` one is a repeat, or is older and agrees."""

_CURE = "If yours is right, enter it as a correction, with a reason."


class Judgement(NamedTuple):
    standing: Standing
    refusal: str | None = None
    """It says why a report cannot be taken, and what to do."""


def judge_report(
    kind: FollowedOutcome,
    person: Person,
    report: FollowUp,
    queued: Sequence[FollowUp] = (),
    outcome: str = PRIMARY,
) -> Judgement:
    """Judge a report. `queued` are theirs that the same request is about to store."""
    known = [*(stored.follow_up for stored in person.reports_of(outcome)), *queued]
    if report in known:
        return Judgement("known")
    if was_superseded(person, report.events, report.days, outcome):
        refusal = f"{person.id!r} had this report corrected or retracted. {_CURE}"
        return Judgement("superseded", refusal)
    for other in reversed(known):
        if not kind.agree(other, report):
            refusal = (
                f"For {person.id!r}, {_quoted(kind, report)} contradicts another report, "
                f"{_quoted(kind, other)}. {_CURE}"
            )
            return Judgement("contradicts", refusal)
    if all(other.days < report.days for other in known):
        return Judgement("new")
    return Judgement("known")


def _quoted(kind: FollowedOutcome, report: FollowUp) -> str:
    words = kind.value_in_words(report.events, report.days)
    return f"“{words[0].lower()}{words[1:]}”"


def randomized_on(state: TrialState, person: Person) -> date | None:
    """Give the day of their randomization in UTC, unless they were imported with no date."""
    if person.origin == "imported" and person.enrolled_at == state.created_at:
        return None
    return person.enrolled_at.date()


def days_until(state: TrialState, person: Person, day: date) -> float:
    """Count the days from their randomization to this date. A `ValueError` says why not."""
    start = randomized_on(state, person)
    if start is None:
        raise ValueError(
            f"{person.id!r} was imported with no date of randomization. Give the days instead."
        )
    days = (day - start).days
    # A calendar day names no time zone, so the day of randomization can be a day behind UTC's.
    if days < -1:
        raise ValueError(f"This is before {person.id!r} was randomized, on {start}. Check it.")
    if days > MAX_DAYS:
        raise ValueError(f"This is over {MAX_DAYS:,} days after randomization. Check the year.")
    return float(max(days, 0))

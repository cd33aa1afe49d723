"""Finding where a record and its participant disagree. Nothing here changes either.

Throughout, "ours" is Lagwise's value and "theirs" is REDCap's.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from app.common import clock
from app.common.clock import stamp
from app.common.errors import Mistake, Place
from app.features.redcap.finding import FindingCode, FindingKind, RedcapFinding
from app.features.redcap.record_reading import FetchedOutcome, RecordReading
from app.formats.cells.dates import Moment, start_of
from app.formats.cells.suspect_codes import suspect_codes
from app.stats.design.design import Design
from app.stats.outcomes.interface import GivenValue
from app.storage.ledger.view import TrialView
from app.trial.outcome_checks import duplicate_mistake, is_far_from_others, was_superseded
from app.trial.person import Person

# An outcome's date stands for the start of its day, in a zone that may be wrong.
_SLACK_AFTER_NOW = timedelta(days=1)
_SLACK_BEFORE_RANDOMIZATION = timedelta(days=2)


def our_value(kind: FindingKind, design: Design, person: Person) -> Any:
    """Give Lagwise's value as plain JSON, so that a decision can tell whether it still stands.

    A site is its name, and a baseline is each covariate by name. An outcome is [value, time], with
    a level as its text. A count or a time to an event is [value, time, days].
    """
    if kind == "outcome":
        return _our_outcome(design, person)
    if kind == "site":
        return person.current_site
    return design.covariates.named(person.current_profile)


def _our_outcome(design: Design, person: Person) -> list[GivenValue | None]:
    kind = design.outcome.kind
    ours: list[GivenValue | None] = [None, None]
    if person.outcome is not None:
        ours = [kind.as_given(person.outcome.value), stamp(person.outcome.observed_at)]
    if kind.is_followed:
        ours.append(person.days)
    return ours


def refusal_findings(
    reading: RecordReading, mistakes: Iterable[Mistake]
) -> Iterator[RedcapFinding]:
    """Yield a finding for each thing that the trial's own checks have against a record."""
    value_by_place: dict[Place, object] = {("id",): reading.participant, ("site",): reading.site}
    for name, value in reading.covariates.items():
        value_by_place["covariates", name] = value
    for mistake in mistakes:
        facts = {
            "place": [str(step) for step in mistake.place],
            "value": value_by_place.get(mistake.place),
        }
        yield RedcapFinding("refused", facts, explanation=mistake.detail)


def site_and_baseline_differences(
    view: TrialView, reading: RecordReading, person: Person
) -> Iterator[RedcapFinding]:
    design = view.state.design
    if reading.site and reading.site != person.current_site:
        yield RedcapFinding("site-differs", ours=person.current_site, theirs=reading.site)
    ours = our_value("baseline", design, person)
    # A covariate that the record does not give is no difference.
    theirs = ours | reading.covariates
    if mistakes := list(design.covariates.mistakes(theirs)):
        yield from refusal_findings(reading, mistakes)
    elif theirs != ours:
        yield RedcapFinding("baseline-differs", ours=ours, theirs=theirs)


def outcome_difference(
    view: TrialView, reading: RecordReading, person: Person, *, had_outcome: bool, zone: ZoneInfo
) -> RedcapFinding | None:
    """Give None if the outcomes agree, or if REDCap's is a new one that can simply be recorded.

    `had_outcome` says that REDCap once had this participant's outcome.
    """
    ours = our_value("outcome", view.state.design, person)
    fetched = reading.outcome
    if fetched is None:
        if not had_outcome or person.value is None or reading.outcome_mistakes:
            return None
        if reading.outcome_waits:
            return RedcapFinding("outcome-form-incomplete")
        return RedcapFinding("outcome-gone", ours=ours, theirs=[None, None])

    code: FindingCode | None
    if person.value == fetched.value:
        code = "outcome-date-differs" if _days_differ(fetched.moment, person, zone) else None
    elif duplicate := duplicate_mistake(view, person):
        return RedcapFinding("duplicate", explanation=duplicate)
    elif person.value is not None:
        code = "outcome-differs"
    else:
        code = _doubt_about_new_outcome(view, fetched, person)
    if code is None:
        return None
    return _outcome_finding(code, view.state.design, fetched, person)


def _outcome_finding(
    code: FindingCode, design: Design, fetched: FetchedOutcome, person: Person
) -> RedcapFinding:
    """Make a finding that holds all that is needed to take REDCap's outcome later."""
    our_time = person.outcome.observed_at if person.outcome else None
    our_day = person.outcome.observed_on if person.outcome else None
    # If REDCap has no date, taking its value keeps the date that Lagwise has.
    their_time = fetched.moment.at if fetched.moment else our_time
    their_day = fetched.moment.day if fetched.moment else our_day
    days = {
        "our_day": our_day.isoformat() if our_day else None,
        "their_day": their_day.isoformat() if their_day else None,
    }
    theirs = [design.outcome.kind.as_given(fetched.value), stamp(their_time)]
    return RedcapFinding(code, facts=days, ours=_our_outcome(design, person), theirs=theirs)


def _days_differ(theirs: Moment | None, person: Person, zone: ZoneInfo) -> bool:
    """Say whether the two outcomes are dated on different days.

    An outcome that reached Lagwise another way may have a time of day, or no date at all.
    """
    ours = person.outcome
    if theirs is None or ours is None or ours.observed_at is None:
        return False
    their_day = theirs.day or theirs.at.astimezone(zone).date()
    if ours.observed_on:
        return ours.observed_on != their_day
    next_day = their_day + timedelta(days=1)
    return not start_of(their_day, zone) <= ours.observed_at < start_of(next_day, zone)


def _doubt_about_new_outcome(
    view: TrialView, fetched: FetchedOutcome, person: Person
) -> FindingCode | None:
    """Give the reason why a person should look at this outcome before it is recorded, if any."""
    if was_superseded(person, fetched.value):
        return "outcome-superseded"
    if suspect_codes({fetched.value}):
        return "outcome-like-missing-code"
    if is_far_from_others(view, person, fetched.value):
        return "outcome-far"
    if fetched.moment:
        return _doubt_about_date(fetched.moment.at, person)
    return None


def is_in_future(observed_at: datetime) -> bool:
    return observed_at > clock.now() + _SLACK_AFTER_NOW


def _doubt_about_date(observed_at: datetime, person: Person) -> FindingCode | None:
    if is_in_future(observed_at):
        return "outcome-in-future"
    if person.origin == "imported":
        return None
    if observed_at < person.enrolled_at - _SLACK_BEFORE_RANDOMIZATION:
        return "outcome-before-randomization"
    return None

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
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.record_reading import FetchedOutcome, OutcomeReading, RecordReading
from app.formats.cells.dates import Moment, start_of
from app.formats.cells.suspect_codes import suspect_codes
from app.stats.design.design import Design
from app.stats.outcomes.interface import GivenValue
from app.storage.ledger.view import TrialView
from app.trial.measurement import Measurement
from app.trial.outcome_checks import duplicate_mistake, is_far_from_others, was_superseded
from app.trial.person import Person

# An outcome's date stands for the start of its day, in a zone that may be wrong.
_SLACK_AFTER_NOW = timedelta(days=1)
_SLACK_BEFORE_RANDOMIZATION = timedelta(days=2)


def our_value(finding: RedcapFinding, design: Design, person: Person) -> Any:
    """Give Lagwise's value now, as a difference stores it, to tell whether that still stands.

    A site is its name, and a baseline is each covariate by name. An outcome is [value, time], with
    a level as its text. A count or a time to an event is [value, time, days].
    """
    if finding.kind == "outcome":
        return our_outcome(design, person, finding.outcome_name)
    if finding.kind == "site":
        return person.current_site
    return design.covariates.named(person.current_profile)


def our_outcome(design: Design, person: Person, name: str) -> list[GivenValue | None]:
    kind = design.outcome_named(name).kind
    current = person.current(name)
    ours: list[GivenValue | None] = [None, None]
    if current is not None:
        ours = [kind.as_given(current.value), stamp(current.observed_at)]
    if kind.is_followed:
        ours.append(current.days if current else None)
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
    ours = design.covariates.named(person.current_profile)
    # A covariate that the record does not give is no difference.
    theirs = ours | reading.covariates
    if mistakes := list(design.covariates.mistakes(theirs)):
        yield from refusal_findings(reading, mistakes)
    elif theirs != ours:
        yield RedcapFinding("baseline-differs", ours=ours, theirs=theirs)


def outcome_difference(
    view: TrialView,
    name: str,
    reading: OutcomeReading,
    person: Person,
    *,
    had_outcome: bool,
    zone: ZoneInfo,
) -> RedcapFinding | None:
    """Give None if the outcomes agree, or if REDCap's is a new one that can simply be recorded.

    `name` is the outcome's, and `had_outcome` says that REDCap once had it for this participant.
    """
    current = person.current(name)
    fetched = reading.fetched
    if fetched is None:
        if not had_outcome or current is None or reading.mistakes:
            return None
        if reading.waits:
            return RedcapFinding("outcome-form-incomplete")
        ours = our_outcome(view.state.design, person, name)
        return RedcapFinding("outcome-gone", ours=ours, theirs=[None, None])

    code: FindingCode | None
    if current is not None and current.value == fetched.value:
        code = "outcome-date-differs" if _days_differ(fetched.moment, current, zone) else None
    elif duplicate := duplicate_mistake(view, person):
        return RedcapFinding("duplicate", explanation=duplicate)
    elif current is not None:
        code = "outcome-differs"
    else:
        code = _doubt_about_new_outcome(view, name, fetched, person)
    if code is None:
        return None
    return _outcome_finding(code, view.state.design, name, fetched, person)


def _outcome_finding(
    code: FindingCode, design: Design, name: str, fetched: FetchedOutcome, person: Person
) -> RedcapFinding:
    """Make a finding that holds all that is needed to take REDCap's outcome later."""
    current = person.current(name)
    our_time = current.observed_at if current else None
    our_day = current.observed_on if current else None
    # If REDCap has no date, taking its value keeps the date that Lagwise has.
    their_time = fetched.moment.at if fetched.moment else our_time
    their_day = fetched.moment.day if fetched.moment else our_day
    days = {
        "our_day": our_day.isoformat() if our_day else None,
        "their_day": their_day.isoformat() if their_day else None,
    }
    theirs = [design.outcome_named(name).kind.as_given(fetched.value), stamp(their_time)]
    return RedcapFinding(code, facts=days, ours=our_outcome(design, person, name), theirs=theirs)


def _days_differ(theirs: Moment | None, ours: Measurement, zone: ZoneInfo) -> bool:
    """Say whether the two outcomes are dated on different days.

    An outcome that reached Lagwise another way may have a time of day, or no date at all.
    """
    if theirs is None or ours.observed_at is None:
        return False
    their_day = theirs.day or theirs.at.astimezone(zone).date()
    if ours.observed_on:
        return ours.observed_on != their_day
    next_day = their_day + timedelta(days=1)
    return not start_of(their_day, zone) <= ours.observed_at < start_of(next_day, zone)


def _doubt_about_new_outcome(
    view: TrialView, name: str, fetched: FetchedOutcome, person: Person
) -> FindingCode | None:
    """Give the reason why a person should look at this outcome before it is recorded, if any."""
    if was_superseded(person, fetched.value, outcome=name):
        return "outcome-superseded"
    if suspect_codes({fetched.value}):
        return "outcome-like-missing-code"
    if is_far_from_others(view, person, fetched.value, name):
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

"""Where a record and its participant disagree. Nothing here changes either."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from app.common import clock
from app.common.clock import stamp
from app.common.errors import Mistake
from app.features.redcap.finding import FindingCode, FindingKind, RedcapFinding
from app.features.redcap.records import FetchedOutcome, RecordReading
from app.formats.cells.dates import Moment, start_of
from app.formats.cells.suspect_codes import suspect_codes
from app.stats.design.design import Design
from app.storage.ledger.view import TrialView
from app.trial.outcome_checks import duplicate_mistake, is_far_from_others, was_superseded
from app.trial.person import Person


def ours(kind: FindingKind, design: Design, person: Person) -> Any:
    """Return Lagwise's value as plain JSON, so that a decision can tell whether it still stands."""
    if kind == "outcome":
        if person.outcome is None:
            return [None, None]
        return [person.outcome.value, stamp(person.outcome.observed_at)]
    if kind == "site":
        return person.current_site
    return design.covariates.named(person.current_profile)


def refusals(reading: RecordReading, mistakes: Iterable[Mistake]) -> Iterator[RedcapFinding]:
    """Yield a finding for each thing that the trial's own checks have against a record."""
    values: dict[tuple[str | int, ...], object] = {
        ("id",): reading.participant,
        ("site",): reading.site,
        **{("covariates", name): value for name, value in reading.covariates.items()},
    }
    for mistake in mistakes:
        facts = {"place": list(map(str, mistake.place)), "value": values.get(mistake.place)}
        yield RedcapFinding("refused", facts, explanation=mistake.detail)


def detail_differences(
    view: TrialView, reading: RecordReading, person: Person
) -> Iterator[RedcapFinding]:
    design = view.state.design
    if reading.site and reading.site != person.current_site:
        yield RedcapFinding("site-differs", ours=person.current_site, theirs=reading.site)
    stored = ours("baseline", design, person)
    theirs = stored | reading.covariates
    if mistakes := list(design.covariates.mistakes(theirs)):
        yield from refusals(reading, mistakes)
    elif theirs != stored:
        yield RedcapFinding("baseline-differs", ours=stored, theirs=theirs)


def outcome_difference(
    view: TrialView, reading: RecordReading, person: Person, had_outcome: bool, zone: ZoneInfo
) -> RedcapFinding | None:
    """Return None if they agree, or if REDCap's outcome is a new one that needs nobody's say."""
    stored = ours("outcome", view.state.design, person)
    outcome = reading.outcome
    if outcome is None:
        if not had_outcome or person.value is None or reading.outcome_mistakes:
            return None
        if reading.outcome_waits:
            return RedcapFinding("outcome-form-incomplete")
        return RedcapFinding("outcome-gone", ours=stored, theirs=[None, None])
    code: FindingCode | None
    if person.value == outcome.value:
        code = "outcome-date-differs" if _days_differ(outcome.moment, person, zone) else None
    elif duplicate := duplicate_mistake(view, person):
        return RedcapFinding("duplicate", explanation=duplicate)
    elif person.value is not None:
        code = "outcome-differs"
    else:
        code = _doubt_about_new(view, outcome, person)
    if code is None:
        return None
    # If REDCap has no date, taking its value keeps the date that Lagwise has.
    our_time = person.outcome.observed_at if person.outcome else None
    our_day = person.outcome.observed_on if person.outcome else None
    their_time = outcome.moment.at if outcome.moment else our_time
    their_day = outcome.moment.day if outcome.moment else our_day
    days = {
        "our_day": our_day.isoformat() if our_day else None,
        "their_day": their_day.isoformat() if their_day else None,
    }
    return RedcapFinding(code, days, stored, [outcome.value, stamp(their_time)])


def _days_differ(theirs: Moment | None, person: Person, zone: ZoneInfo) -> bool:
    """An outcome that came another way may have a time of day, or no date at all."""
    stored = person.outcome
    if theirs is None or stored is None or stored.observed_at is None:
        return False
    day = theirs.day or theirs.at.astimezone(zone).date()
    if stored.observed_on:
        return stored.observed_on != day
    return not start_of(day, zone) <= stored.observed_at < start_of(day + timedelta(1), zone)


def _doubt_about_new(
    view: TrialView, outcome: FetchedOutcome, person: Person
) -> FindingCode | None:
    if was_superseded(person, outcome.value):
        return "outcome-superseded"
    if suspect_codes({outcome.value}):
        return "outcome-like-missing-code"
    if is_far_from_others(view, person, outcome.value):
        return "outcome-far"
    return _doubt_about_date(outcome.moment.at, person) if outcome.moment else None


def _doubt_about_date(observed_at: datetime, person: Person) -> FindingCode | None:
    """A date stands for the start of its day, in a zone that may be wrong."""
    if observed_at > clock.now() + timedelta(1):
        return "outcome-in-future"
    if person.origin != "imported" and observed_at < person.enrolled_at - timedelta(2):
        return "outcome-before-randomization"
    return None

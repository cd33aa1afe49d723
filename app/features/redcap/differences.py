"""Where a record and its participant disagree. Nothing here changes either."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from app.common import clock
from app.common.clock import stamp
from app.features.redcap.records import RecordReading
from app.features.redcap.schemas import DIFFERENCES, FindingKind
from app.formats.tables.dates import start_of
from app.formats.tables.suspect_codes import suspect_codes
from app.stats.design.design import Design
from app.storage.ledger.chain import canonical, digest
from app.storage.ledger.outcome_checks import duplicate_mistake
from app.storage.ledger.person import Person
from app.storage.ledger.view import TrialView


class Found(NamedTuple):
    kind: FindingKind
    detail: str
    ours: Any = None
    theirs: Any = None

    def id_for(self, record: str) -> str:
        """A difference is known by its values, so that new wording does not bring it back."""
        what = [self.ours, self.theirs] if self.kind in DIFFERENCES else self.detail
        return digest(canonical([record, self.kind, what]))[:16]


def problem(detail: str) -> Found:
    return Found("problem", detail)


def ours(kind: FindingKind, design: Design, person: Person) -> Any:
    """As plain JSON, so that a decision can tell whether it still stands."""
    if kind == "outcome":
        return [person.value, stamp(person.observed_at)]
    return (
        person.current_site if kind == "site" else design.covariates.named(person.current_profile)
    )


def detail_differences(view: TrialView, reading: RecordReading, person: Person) -> Iterator[Found]:
    design, site = view.state.design, person.current_site
    if reading.site and reading.site != site:
        detail = f"The site is {reading.site!r} in REDCap, and {site!r} here."
        yield Found("site", detail, site, reading.site)
    stored = ours("baseline", design, person)
    theirs = stored | reading.covariates
    if mistakes := [f"{x.field}: {x.detail}" for x in design.covariates.mistakes(theirs)]:
        yield from map(problem, mistakes)
    elif theirs != stored:
        parts = (
            f"{name} is {_shown(value)} in REDCap, and {_shown(stored[name])} here."
            for name, value in theirs.items()
            if value != stored[name]
        )
        yield Found("baseline", f"At baseline, {' Also, '.join(parts)}", stored, theirs)


def outcome_difference(
    view: TrialView, reading: RecordReading, person: Person, had_outcome: bool, zone: ZoneInfo
) -> Found | None:
    """None if they agree, or if REDCap's outcome is a new one that needs nobody's say."""
    stored, outcome = ours("outcome", view.state.design, person), reading.outcome
    if outcome is None:
        if not had_outcome or person.value is None or reading.outcome_mistakes:
            return None
        if reading.outcome_waits:
            return problem("The outcome's form is no longer complete, so a change would be missed.")
        detail = f"The outcome is gone from REDCap, and is {_shown(person.value)} here."
        return Found("outcome", detail, stored, [None, None])
    theirs, value = [outcome.value, stamp(outcome.observed_at) or stored[1]], _shown(outcome.value)
    if person.value == outcome.value:
        # One that came another way may have a time of day too, or no date at all.
        if not (outcome.observed_at and person.observed_at):
            return None
        day = outcome.observed_at.astimezone(zone).date()
        if start_of(day, zone) <= person.observed_at < start_of(day + timedelta(1), zone):
            return None
        detail = f"The outcome is dated {day} in REDCap, and {stored[1]} here."
    elif duplicate := duplicate_mistake(view, person):
        return problem(duplicate)
    elif person.value is not None:
        detail = f"The outcome is {value} in REDCap, and {_shown(person.value)} here."
    elif person.retracted_value == outcome.value:
        detail = f"The outcome is {value} in REDCap, but that value was taken back here."
    elif suspect_codes({outcome.value}):
        detail = f"The outcome is {value} in REDCap. That often stands for a missing value."
    elif (at := outcome.observed_at) and (odd := _why_impossible(at, person)):
        detail = f"The outcome is {value} in REDCap, but its date is {odd}."
    else:
        return None
    return Found("outcome", detail, stored, theirs)


def _why_impossible(observed_at: datetime, person: Person) -> str | None:
    """A date stands for the start of its day, in a zone that may be wrong."""
    if observed_at > clock.now() + timedelta(1):
        return "in the future"
    is_early = person.origin != "imported" and observed_at < person.enrolled_at - timedelta(2)
    return "before the randomization" if is_early else None


def _shown(value: str | float | None) -> str:
    if isinstance(value, str):
        return repr(value)
    return "not known" if value is None else f"{value:.15g}"

"""The changes that bring a participant to REDCap's value, when a coordinator takes it."""

from datetime import date

from app.common.errors import Forbidden
from app.features.redcap.finding import RedcapFinding
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.storage.ledger.ledger import Ledger
from app.trial.changes.base import Change, optional_time
from app.trial.changes.details import BaselineCorrected, SiteCorrected
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded, OutcomeRetracted
from app.trial.measurement import ObservationTime
from app.trial.outcome_checks import require_not_duplicate
from app.trial.person import Person


def corrections(ledger: Ledger, person: Person, finding: RedcapFinding) -> list[Change]:
    """Give the changes to apply, in order."""
    if finding.kind == "site":
        site = finding.theirs
        if not ledger.caller.covers_site(site):
            raise Forbidden(f"You do not work for {site!r}. Ask someone who works for both sites.")
        return [SiteCorrected(person, site)]
    if finding.kind == "baseline":
        return [BaselineCorrected(person, finding.theirs)]
    return _outcome_corrections(ledger, person, finding)


def _outcome_corrections(ledger: Ledger, person: Person, finding: RedcapFinding) -> list[Change]:
    name = finding.outcome_name
    given, observed_at, *_ = finding.theirs
    if given is None:
        return [OutcomeRetracted(person, name)]
    require_not_duplicate(ledger, person)
    observed: ObservationTime = optional_time(observed_at)
    # A date that has no time of day is stored as a calendar day.
    if day := finding.facts.get("their_day"):
        observed = date.fromisoformat(day)

    kind = ledger.state.design.outcome_named(name).kind
    if isinstance(kind, FollowedOutcome):
        return _report_corrections(kind, person, finding, observed)
    if person.current(name) is None:
        return [OutcomeRecorded(person, kind.as_stored(given), observed, outcome=name)]
    return [OutcomeCorrected(person, kind.as_stored(given), observed, outcome=name)]


def _report_corrections(
    kind: FollowedOutcome, person: Person, finding: RedcapFinding, observed: ObservationTime
) -> list[Change]:
    name = finding.outcome_name
    events, _, days = finding.theirs
    theirs = FollowUp(events, days)
    last = person.current(name)
    if last is None or kind.can_follow(last.follow_up, theirs):
        return [OutcomeRecorded(person, events, observed, days=days, outcome=name)]

    changes: list[Change] = [OutcomeCorrected(person, events, observed, days=days, outcome=name)]
    # A correction takes the last report's place. If only an earlier one was wrong, the last is
    # put back, also by a correction, so that it keeps the stage in which it came.
    if finding.code != "report-gone" and kind.can_follow(theirs, last.follow_up):
        changes.append(
            OutcomeCorrected(person, last.value, last.observed, days=last.days, outcome=name)
        )
    return changes

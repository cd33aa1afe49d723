"""Comparing a record's reports of a count or a time to an event with its participant's.

Nothing here changes either. Throughout, "ours" is Lagwise's report and "theirs" is REDCap's.
"""

from collections.abc import Sequence
from datetime import date
from itertools import combinations
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.common import clock
from app.common.clock import stamp
from app.features.redcap.differences import is_in_future, our_outcome
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.record_reading import FetchedReport, OutcomeReading
from app.formats.cells.suspect_codes import suspect_codes
from app.stats.outcomes.followed import FollowedOutcome, FollowUp
from app.storage.ledger.view import TrialView
from app.trial.follow_up import Standing, days_until, judge_report
from app.trial.outcome_checks import days_notices, duplicate_mistake, is_far_from_others
from app.trial.person import Person
from app.trial.trail.chain import Fields

# Fewer days than these, such as 777, are no sign of a code for a missing value.
_LEAST_SUSPECT_DAYS = 999


class TheirReport(NamedTuple):
    """A report of REDCap's, with its days counted from the participant's randomization."""

    follow_up: FollowUp
    fetched: FetchedReport


class ReportComparison:
    """Sorts a record's reports of one outcome into those to record and those to look at.

    Record `new_reports` before asking for `findings`, which then speak of what Lagwise has.
    """

    def __init__(
        self,
        view: TrialView,
        name: str,
        reading: OutcomeReading,
        person: Person,
        zone: ZoneInfo,
    ) -> None:
        kind = view.state.design.outcome_named(name).kind
        assert isinstance(kind, FollowedOutcome), "no other outcome has reports"
        self._view = view
        self._name = name
        self._kind = kind
        self._reading = reading
        self._person = person
        self._zone = zone
        self._unusable: list[RedcapFinding] = []
        self._conflicts: list[RedcapFinding] = []
        self._theirs = self._with_days()
        self.new_reports = self._sound_new_reports()
        """These can be recorded unasked, in this order."""

    @property
    def has_our_last_report(self) -> bool:
        last = self._person.current(self._name)
        return last is not None and last.follow_up in [their.follow_up for their in self._theirs]

    def findings(self, *, had_outcome: bool) -> list[RedcapFinding]:
        """List what is in doubt. `had_outcome` says that REDCap once had Lagwise's last report."""
        differences = []
        for their in self._theirs:
            if difference := self._difference_of(their):
                differences.append(difference)
        duplicate = duplicate_mistake(self._view, self._person)
        if duplicate and (differences or self._unrecorded()):
            return [RedcapFinding("duplicate", explanation=duplicate)]
        findings = self._unusable + self._conflicts + differences
        # If REDCap's last report is in doubt itself, its own finding says enough.
        last_is_in_doubt = bool(self._theirs and self._difference_of(self._theirs[-1]))
        if had_outcome and not last_is_in_doubt and (loss := self._lost_report()):
            findings.append(loss)
        return findings

    def _with_days(self) -> list[TheirReport]:
        """Give each different report that can be used, the earliest first."""
        outcome = self._view.state.design.outcome_named(self._name)
        by_follow_up: dict[FollowUp, TheirReport] = {}
        for fetched in self._reading.reports:
            try:
                days = self._days_of(fetched)
            except ValueError as error:
                self._note_unusable(fetched, str(error))
                continue
            if mistakes := list(outcome.mistakes(fetched.value, days)):
                self._note_unusable(fetched, mistakes[0].detail)
                continue
            follow_up = FollowUp(fetched.value, days)
            by_follow_up.setdefault(follow_up, TheirReport(follow_up, fetched))
        return sorted(by_follow_up.values(), key=lambda their: their.follow_up.days)

    def _days_of(self, fetched: FetchedReport) -> float:
        if fetched.moment is None:
            assert fetched.days is not None, "a report has its days or its date"
            return fetched.days
        day = fetched.moment.day or fetched.moment.at.astimezone(self._zone).date()
        return days_until(self._view.state, self._person, day)

    def _note_unusable(self, fetched: FetchedReport, why: str) -> None:
        facts = {"field": fetched.time_field} | fetched.place
        self._unusable.append(RedcapFinding("report-unusable", facts, explanation=why))

    def _unrecorded(self) -> list[TheirReport]:
        """Give those that follow Lagwise's last report."""
        return [their for their in self._theirs if self._standing(their.follow_up) == "new"]

    def _standing(self, report: FollowUp, queued: Sequence[FollowUp] = ()) -> Standing:
        return judge_report(self._kind, self._person, report, queued, self._name).standing

    def _sound_new_reports(self) -> list[TheirReport]:
        """Leave out those in doubt, and both of any two that contradict each other."""
        if not self._person.analysed:
            return []
        candidates = [their for their in self._unrecorded() if self._doubt_about(their) is None]
        in_conflict: set[FollowUp] = set()
        for earlier, later in combinations(candidates, 2):
            if self._kind.agree(earlier.follow_up, later.follow_up):
                continue
            # One wrong report can contradict many, and one finding is enough to show it.
            if in_conflict.isdisjoint([earlier.follow_up, later.follow_up]):
                facts = {
                    "one_report": self._in_words(earlier.follow_up),
                    "other_report": self._in_words(later.follow_up),
                }
                self._conflicts.append(RedcapFinding("reports-conflict", facts))
            in_conflict |= {earlier.follow_up, later.follow_up}
        return [their for their in candidates if their.follow_up not in in_conflict]

    def _doubt_about(self, their: TheirReport) -> FindingCode | None:
        """Give the reason why a person should look at a new report first, if there is one."""
        fetched = their.fetched
        days = fetched.days or 0
        if suspect_codes({fetched.value}) or (
            days >= _LEAST_SUSPECT_DAYS and suspect_codes({days})
        ):
            return "outcome-like-missing-code"
        if is_far_from_others(self._view, self._person, fetched.value, self._name):
            return "outcome-far"
        if fetched.moment and is_in_future(fetched.moment.at):
            return "outcome-in-future"
        if any(days_notices(self._person, their.follow_up.days, clock.now())):
            return "outcome-in-future"
        return None

    def _difference_of(self, their: TheirReport) -> RedcapFinding | None:
        """Give a finding if this report is one for a coordinator to take or decline."""
        report = their.follow_up
        # In a dry run the new reports are not stored.
        queued = [new.follow_up for new in self.new_reports]
        ours = [stored.follow_up for stored in self._person.reports_of(self._name)] + queued
        standing = self._standing(report, queued)
        contradicted = [other for other in ours if not self._kind.agree(other, report)]
        if standing == "contradicts":
            return self._finding("report-contradicts", their, contradicted[-1])
        if standing == "superseded":
            # One that is older than the last, and agrees, would change nothing.
            is_latest = all(other.days < report.days for other in ours)
            return self._finding("outcome-superseded", their) if contradicted or is_latest else None
        if standing == "new" and (doubt := self._doubt_about(their)):
            return self._finding(doubt, their)
        return None

    def _lost_report(self) -> RedcapFinding | None:
        """Look for a last report that REDCap no longer has, as when an event is taken back."""
        reading = self._reading
        last = self._person.current(self._name)
        if last is None or reading.mistakes or self._unusable:
            return None
        if any(their.follow_up.days >= last.follow_up.days for their in self._theirs):
            return None
        if reading.waits:
            return RedcapFinding("outcome-form-incomplete")
        if self._theirs:
            return self._finding("report-gone", self._theirs[-1], last.follow_up)
        facts = {"our_report": self._in_words(last.follow_up)}
        return RedcapFinding("outcome-gone", facts, ours=self._ours(), theirs=[None, None, None])

    def _finding(
        self, code: FindingCode, their: TheirReport, ours_to_quote: FollowUp | None = None
    ) -> RedcapFinding:
        """Make a finding that holds all that is needed to take REDCap's report later."""
        moment = their.fetched.moment
        their_day: date | None = moment.day if moment else None
        facts: Fields = {
            "their_report": self._in_words(their.follow_up),
            "their_day": their_day.isoformat() if their_day else None,
            **their.fetched.place,
        }
        if ours_to_quote:
            facts["our_report"] = self._in_words(ours_to_quote)
        their_time = stamp(moment.at) if moment else None
        theirs = [their.follow_up.events, their_time, their.follow_up.days]
        return RedcapFinding(code, facts, ours=self._ours(), theirs=theirs)

    def _ours(self) -> object:
        return our_outcome(self._view.state.design, self._person, self._name)

    def _in_words(self, report: FollowUp) -> str:
        return self._kind.value_in_words(report.events, report.days).lower()

"""One trial, and its daily work."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from lagwise_client._connection import Connection
from lagwise_client._encoding import given, in_path
from lagwise_client._replies import (
    Assignment,
    Changes,
    Json,
    Outcome,
    Participant,
    TrialState,
    read_assignment,
    read_outcome,
    read_participant,
    read_state,
)
from lagwise_client._tables import participants_table

if TYPE_CHECKING:
    import pandas

_Day = datetime.date | str
_Time = datetime.datetime | str
_Covariates = Mapping[str, str | float | None]
_ReportKind = Literal["final", "open", "closed"]
_BEFORE_ANY_TRIAL = "2000-01-01T00:00:00Z"
_REPORT_ROUTES = {
    "final": "report",
    "open": "interim-report/open",
    "closed": "interim-report/closed",
}


class Trial:
    """Get one from `Lagwise.trial` or `Lagwise.create_trial`. Every change is safe to repeat."""

    def __init__(self, connection: Connection, id: str, practice: bool | None) -> None:
        self.id = id
        self._connection = connection
        self._practice = practice
        self._path = f"/v1/trials/{in_path(id)}"

    def __repr__(self) -> str:
        return f"Trial({self.id!r})"

    def on_behalf_of(self, person: str) -> "Trial":
        """Give a handle whose changes name this person on the audit trail, beside the key."""
        return Trial(self._connection.on_behalf_of(person), self.id, self._practice)

    def state(self) -> TrialState:
        return read_state(self._connection.get(self._path))

    # Participants

    def enrol(
        self,
        id: str,
        *,
        site: str | None = None,
        covariates: _Covariates | None = None,
        eligibility: Mapping[str, bool] | None = None,
    ) -> Assignment:
        """Randomize someone, which cannot be undone. The same details again give the same arm."""
        body = {"id": id, "site": site, "covariates": covariates, "eligibility": eligibility}
        return read_assignment(self._change("participants", body))

    def participant(self, id: str) -> Participant:
        return read_participant(self._get(f"participants/{in_path(id)}"))

    def participants(
        self, *, site: str | None = None, since: _Time | None = None
    ) -> Iterator[Participant]:
        """Go through everyone, or those who are new or changed `since` a time with a zone."""
        return map(read_participant, self._items("participants", site=site, since=since))

    def poll_participants(
        self, cursor: str | None = None, *, site: str | None = None
    ) -> Changes[Participant]:
        """Give those who have changed since the poll that gave `cursor`, or at first everyone."""
        # Someone who changes while the pages are read comes again, and the last word counts.
        latest: dict[str, Participant | None] = {}
        for page in self._pages_after(cursor, "participants", site=site):
            latest |= {raw["id"]: read_participant(raw) for raw in page["items"]}
            latest |= dict.fromkeys(page.get("moved_away", []))
        return Changes(
            items=[person for person in latest.values() if person],
            cursor=page["resume"],
            moved_away=[id for id, person in latest.items() if not person],
        )

    def participants_table(self, *, site: str | None = None) -> "pandas.DataFrame":
        """Give a row for each participant, with values as corrected. This needs pandas."""
        people = list(self.participants(site=site))
        # The design is read last, so that it has any outcome that an amendment has just added.
        return participants_table(people, self.state().design)

    # Outcomes

    def record(
        self,
        participant: str,
        value: float | str,
        *,
        outcome: str | None = None,
        days: float | None = None,
        date: _Day | None = None,
        observed_at: _Day | None = None,
    ) -> Outcome:
        """Record the primary outcome, or the readout or secondary one that `outcome` names.

        A count or a time to an event needs its `days` since randomization, or the `date` of the
        event or the last contact. `observed_at` is when a value was measured.
        """
        body = {
            "participant": participant,
            "value": value,
            "outcome": outcome,
            "days": days,
            "date": date,
            "observed_at": observed_at,
        }
        return read_outcome(self._change("outcomes", body))

    def record_batch(self, outcomes: Iterable[Mapping[str, Any]]) -> Json:
        """Record up to 10,000 outcomes, all or none. Each has the arguments of `record`.

        The reply counts those `recorded`, and those `unchanged` because they were there already.
        """
        return self._change("outcomes/batch", {"outcomes": [given(each) for each in outcomes]})

    def overdue(
        self, *, outcome: str | None = None, due_within: int | None = None
    ) -> Iterator[Json]:
        """Go through those whose outcome is overdue, by the design or by `due_within` stages."""
        return self._items("overdue", outcome=outcome, due_within=due_within)

    # Corrections, statuses and deviations

    def correct_outcome(
        self,
        participant: str,
        value: float | str,
        *,
        reason: str,
        outcome: str | None = None,
        days: float | None = None,
        date: _Day | None = None,
        observed_at: _Day | None = None,
    ) -> Participant:
        return self._correct(
            "outcome",
            participant,
            reason,
            value=value,
            outcome=outcome,
            days=days,
            date=date,
            observed_at=observed_at,
        )

    def retract_outcome(
        self, participant: str, *, reason: str, outcome: str | None = None
    ) -> Participant:
        return self._correct("retraction", participant, reason, outcome=outcome)

    def correct_baseline(
        self, participant: str, covariates: _Covariates, *, reason: str
    ) -> Participant:
        """Give every factor and baseline variable, the unchanged ones too. The arm stays.

        To change one, pass `person.current_covariates | {"age": 71}`. The reply has the new values
        as `corrected_covariates`, while its `covariates` stay as they were at randomization.
        """
        return self._correct("baseline", participant, reason, covariates=covariates)

    def correct_site(self, participant: str, site: str, *, reason: str) -> Participant:
        return self._correct("site", participant, reason, site=site)

    def set_status(
        self, participant: str, status: str, *, reason: str, same_as: str | None = None
    ) -> Participant:
        """Set a status such as `withdrawn`. A `duplicate` needs its first id, as `same_as`."""
        return self._correct("status", participant, reason, status=status, same_as=same_as)

    def record_deviation(
        self, participant: str, *, id: str, reason: str, excludes: bool = False
    ) -> Json:
        """Record a deviation. With `excludes`, the per-protocol analysis leaves the person out."""
        body = {"id": id, "participant": participant, "reason": reason, "excludes": excludes}
        return self._change("deviations", body)

    def deviations(self) -> Iterator[Json]:
        return self._items("deviations")

    # The course of the trial

    def pause(self, *, reason: str | None = None, site: str | None = None) -> TrialState:
        """Pause enrolment, at one site or at all of them."""
        return read_state(self._change("pause", {"reason": reason, "site": site}))

    def resume(self, *, reason: str | None = None, site: str | None = None) -> TrialState:
        return read_state(self._change("resume", {"reason": reason, "site": site}))

    def amend(self, id: str, *, reason: str, dry_run: bool = False, **terms: Any) -> Json:
        """Amend the design, with terms such as `stages` or `add_arm`. Read the reply's `notes`."""
        return self._change("amendments", {"id": id, "reason": reason, **terms}, dry_run=dry_run)

    def close_stage(self, stage: int, *, dry_run: bool = False) -> Json:
        """Close a stage for good, and give its interim. A dry run gives `notes` and no result."""
        return self._change("interims", {"stage": stage}, dry_run=dry_run)

    def interim(self, stage: int) -> Json:
        return self._get(f"interims/{stage:d}")

    def interims(self) -> Iterator[Json]:
        return self._items("interims")

    def size_review(
        self,
        *,
        effect: float | None = None,
        power: float | None = None,
        follow_up_days: float | None = None,
    ) -> Json:
        """Give the people `needed` in all, from the data pooled over the arms."""
        return self._get("size-review", effect=effect, power=power, follow_up_days=follow_up_days)

    def stop(self, *, reason: str) -> TrialState:
        """End enrolment for good. Outcomes are still taken."""
        return read_state(self._change("stop", {"reason": reason}))

    def complete(self, *, reason: str | None = None, dry_run: bool = False) -> Json:
        """Lock the trial for good. A dry run gives `notes` on who would be left out."""
        return self._change("complete", {"reason": reason}, dry_run=dry_run)

    # Reports, files and checks

    def report(self, kind: _ReportKind = "final", **query: object) -> Json:
        """Give the final report, or the monitoring committee's, as in `("closed", now=True)`."""
        return self._get(_report_route(kind), **query)

    def report_file(
        self, kind: _ReportKind = "final", format: Literal["pdf", "html"] = "pdf", **query: object
    ) -> bytes:
        return self._connection.download(f"{self._path}/{_report_route(kind)}.{format}", **query)

    def export(self, format: Literal["csv", "xlsx"] = "csv") -> bytes:
        """Give a file with a row for each participant."""
        return self._connection.download(f"{self._path}/export.{format}")

    def bundle(self) -> bytes:
        """Give the file of a completed trial that `lagwise verify` checks with no server."""
        return self._connection.download(f"{self._path}/bundle")

    def verification(self, *, hashes: Sequence[str] = ()) -> Json:
        """Have the service recompute the trial, and look for hashes filed elsewhere.

        A trial that fails raises nothing, so read `holds` and `difference`.
        """
        return self._get("verification", hash=hashes or None)

    def audit(self, *, since: _Time | None = None) -> Iterator[Json]:
        """Go through the entries of the audit trail, oldest first."""
        return self._items("audit", since=since)

    def poll_audit(self, cursor: str | None = None) -> Changes[Json]:
        """Give the entries since the poll that gave `cursor`, or at first the whole trail."""
        pages = list(self._pages_after(cursor, "audit"))
        entries = [entry for page in pages for entry in page["items"]]
        return Changes(items=entries, cursor=pages[-1]["resume"])

    def _pages_after(self, cursor: str | None, route: str, **query: object) -> Iterator[Json]:
        start = {"cursor": cursor} if cursor else {"since": _BEFORE_ANY_TRIAL}
        return self._connection.pages(f"{self._path}/{route}", query | start)

    def _get(self, route: str, **query: object) -> Json:
        return self._connection.get(f"{self._path}/{route}", **query)

    def _items(self, route: str, **query: object) -> Iterator[Json]:
        return self._connection.items(f"{self._path}/{route}", query)

    def _change(self, route: str, body: Json, *, dry_run: bool = False) -> Json:
        body = given({"practice": self._practice, **body})
        return self._connection.post(f"{self._path}/{route}", body, dry_run=dry_run or None)

    def _correct(self, what: str, participant: str, reason: str, **fields: object) -> Participant:
        body = {"participant": participant, "reason": reason, **fields}
        return read_participant(self._change(f"corrections/{what}", body))


def _report_route(kind: str) -> str:
    if kind not in _REPORT_ROUTES:
        raise ValueError(f"There is no {kind!r} report. Use 'final', 'open' or 'closed'.")
    return _REPORT_ROUTES[kind]

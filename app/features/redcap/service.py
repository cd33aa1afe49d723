import hmac
import json
import time
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Row, select

from app.common.errors import (
    FindingNotFound,
    Forbidden,
    InvalidInput,
    Mistake,
    RedcapBusy,
    RedcapNotLinked,
)
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Page, Paging
from app.common.settings import Settings
from app.features.redcap.client import BANNED
from app.features.redcap.differences import ours
from app.features.redcap.findings import FindingStore
from app.features.redcap.link import IN_USE, find_link, link_of, set_ban, set_link
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.schemas import (
    DIFFERENCES,
    Decision,
    FindingKind,
    LinkState,
    RecordFinding,
    SyncRequest,
    SyncSummary,
)
from app.features.redcap.sync import sync
from app.features.redcap.ties import Ties
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_findings, redcap_links
from app.storage.ledger.changes.base import Change, optional_time
from app.storage.ledger.changes.connections import ConnectionChanged
from app.storage.ledger.changes.details import BaselineCorrected, SiteCorrected
from app.storage.ledger.changes.outcomes import OutcomeCorrected, OutcomeRecorded, OutcomeRetracted
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.outcome_checks import require_not_duplicate
from app.storage.ledger.person import Person
from app.storage.ledger.state import TrialState
from app.storage.ledger.view import TrialView

_SECONDS_TO_WAIT_FOR_A_READ = 30


def get(context: TrialContext) -> LinkState:
    with context.read() as view:
        return state_of(view)


def state_of(view: TrialView) -> LinkState:
    link, is_complete = link_of(view), view.state.completed_at is not None
    mapping, project = RedcapMapping.from_stored(link.mapping), link.project
    states = {
        "banned": link.banned,
        "idle": is_complete,
        "failing": link.error,
        "working": link.read_at,
    }
    return LinkState.model_validate(
        {
            "url": link.url,
            "project": project["id"],
            "title": project["title"],
            "mapping": mapping,
            "meanings": project["meanings"],
            "state": next((name for name, holds in states.items() if holds), "starting"),
            "error": BANNED if link.banned else link.error,
            "read_at": link.read_at,
            "next_read_at": None if link.banned or is_complete else link.due_at,
            "last_read": json.loads(link.summary or "null"),
            "findings": FindingStore(view).count(),
            "notices": list(link_notices(view.state, mapping, project["in_production"])),
        }
    )


def link_notices(state: TrialState, mapping: RedcapMapping, in_production: bool) -> Iterator[str]:
    if not (in_production or state.protocol.practice):
        yield (
            "The project is in development, and the trial is real. A test record that is complete "
            "and eligible is randomized for good."
        )
    if not mapping.consent:
        yield "The link randomizes nobody, since its mapping has no `consent`."
    if not mapping.outcome:
        yield "The link fetches no outcomes, since its mapping has no `outcome`."


def read_now(context: TrialContext, settings: Settings, request: SyncRequest) -> SyncSummary:
    """Every record. A read under way may have missed the latest save, so it is waited for."""
    deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_A_READ
    while time.monotonic() < deadline:
        with context.read() as view:
            link = link_of(view)
        if link.banned and request.ban_lifted:
            set_ban(context.database, link.url, banned=False)
        if summary := sync(context.database, settings, link.trial, whole=True):
            return summary
        time.sleep(0.2)
    raise RedcapBusy("The project is being read at this moment. Look again in a minute.")


def prompt(database: Database, trigger: str) -> None:
    """The trigger is not signed, so it is believed in nothing. It only brings a read forward."""
    query = select(*redcap_links.c["trial", "trigger", "prompted"]).where(IN_USE)
    with database.single_query() as connection:
        rows = connection.execute(query).all()
    given = trigger.encode(errors="replace")
    if not (found := [row for row in rows if hmac.compare_digest(row.trigger.encode(), given)]):
        raise RedcapNotLinked("No link has this trigger. Linking the project again shows its own.")
    if not found[0].prompted:
        with database.write() as connection:
            set_link(connection, found[0].trial, prompted=True)


def list_findings(context: TrialContext, paging: Paging) -> Page[RecordFinding]:
    with context.read() as view:
        link_of(view)
        later = redcap_findings.c.id > (paging.cursor or "")
        rows = FindingStore(view).open(later, limit=paging.limit + 1)
    return paging.page(rows, _shown, lambda row: row.id)


def findings_about(context: TrialContext, participant_id: str) -> list[RecordFinding]:
    with context.read() as view:
        same = redcap_findings.c.participant == participant_id
        rows = FindingStore(view).open(same, limit=MAX_PAGE_SIZE) if find_link(view, IN_USE) else ()
    return list(map(_shown, rows))


def get_finding(context: TrialContext, finding_id: str) -> RecordFinding:
    with context.read() as view:
        return _shown(_open_finding(view, finding_id))


def decide(context: TrialContext, request: Decision) -> RecordFinding:
    with context.change() as ledger:
        found = _open_finding(ledger, request.finding)
        person = ledger.person(found.participant) if found.participant else None
        is_difference, (stored, theirs) = found.kind in DIFFERENCES, found.compared
        if person and is_difference and ours(found.kind, ledger.state.design, person) != stored:
            raise FindingNotFound(
                "The participant's record here has changed since this was found, so nothing was "
                "done. Have REDCap read again."
            )
        change: Change
        if not request.take:
            details = {"record": found.record, "what": found.kind}
            change = ConnectionChanged("redcap", "value-declined", details, person)
        elif person and is_difference:
            change = _correction(ledger, person, found.kind, theirs)
        else:
            detail = "There is no value to take. Put it right in REDCap, or set this to false."
            raise InvalidInput([Mistake(("take",), detail)])
        change.reason = request.reason
        ledger.apply(change)
        FindingStore(ledger).close(found.id, kept=not request.take)
        if request.take and found.kind == "outcome":
            Ties(ledger).note_outcome(found.record)
        return _shown(found)


def _correction(ledger: Ledger, person: Person, kind: FindingKind, theirs: Any) -> Change:
    if kind == "site":
        if not ledger.caller.covers_site(theirs):
            raise Forbidden(
                f"You do not work for {theirs!r}. Ask someone who works for both sites."
            )
        return SiteCorrected(person, theirs)
    if kind == "baseline":
        return BaselineCorrected(person, theirs)
    value, observed_at = theirs
    if value is None:
        return OutcomeRetracted(person)
    require_not_duplicate(ledger, person)
    change = OutcomeRecorded if person.value is None else OutcomeCorrected
    return change(person, value, optional_time(observed_at))


def _open_finding(view: TrialView, finding_id: str) -> Row[*tuple[Any, ...]]:
    link_of(view)
    for row in FindingStore(view).open(redcap_findings.c.id == finding_id, limit=1):
        return row
    raise FindingNotFound(
        "This finding is not open at your sites. It was dealt with, or its values have changed."
    )


def _shown(row: Row[*tuple[Any, ...]]) -> RecordFinding:
    return RecordFinding.model_validate(row._asdict())

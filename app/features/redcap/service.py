import hmac
import json
from datetime import date, datetime

from sqlalchemy import select

from app.common.errors import FindingNotFound, Forbidden, InvalidInput, Mistake, RedcapNotLinked
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Page, Paging
from app.common.settings import Settings
from app.features.redcap.client import BANNED
from app.features.redcap.differences import ours
from app.features.redcap.finding import DIFFERENCES, RedcapFinding
from app.features.redcap.finding_store import FindingStore, StoredFinding
from app.features.redcap.groups import Groups
from app.features.redcap.link import IN_USE, StoredLink, find_link, lift_ban, link_of, set_link
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.notices import (
    group_notices,
    link_notices,
    records_without_site_notice,
    sites_of_groups,
    sites_without_group,
)
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.schemas import Decision, LinkState, RecordFinding, SyncRequest, SyncSummary
from app.features.redcap.sync import sync_when_free
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_findings, redcap_links
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.view import TrialView
from app.trial.changes.base import Change, optional_time
from app.trial.changes.connections import ConnectionChanged
from app.trial.changes.details import BaselineCorrected, SiteCorrected
from app.trial.changes.outcomes import OutcomeCorrected, OutcomeRecorded, OutcomeRetracted
from app.trial.outcome_checks import require_not_duplicate
from app.trial.person import Person


def get(context: TrialContext) -> LinkState:
    with context.read() as view:
        return state_of(view)


def state_of(view: TrialView) -> LinkState:
    link = link_of(view)
    project = link.project
    mapping = RedcapMapping.from_stored(link.mapping)
    groups = Groups.from_stored(project)
    store = FindingStore(view)
    is_complete = view.state.completed_at is not None
    without_site = store.count_records_without_site()
    notices = [
        *link_notices(view.state, mapping, project["in_production"]),
        *group_notices(view, mapping, groups),
    ]
    if without_site and view.caller.sites is not None:
        notices.append(records_without_site_notice(without_site))
    return LinkState.model_validate(
        {
            "url": link.url,
            "project": project["id"],
            "title": project["title"],
            "mapping": mapping,
            "meanings": project["meanings"],
            "groups": sites_of_groups(view.state, mapping, groups),
            "state": _state(link, is_complete),
            "error": BANNED if link.banned else link.error,
            "read_at": link.read_at,
            "next_read_at": None if link.banned or is_complete else link.due_at,
            "last_read": json.loads(link.summary or "null"),
            "findings": store.count(),
            "sites_without_group": sites_without_group(view, mapping, groups),
            "records_without_site": without_site,
            "notices": notices,
        }
    )


def _state(link: StoredLink, trial_is_complete: bool) -> str:
    if link.banned:
        return "banned"
    if trial_is_complete:
        return "idle"
    if link.error:
        return "failing"
    return "working" if link.read_at else "starting"


def read_now(context: TrialContext, settings: Settings, request: SyncRequest) -> SyncSummary:
    with context.read() as view:
        link = link_of(view)
    if link.banned and request.ban_lifted:
        lift_ban(context.database, link.url)
    return sync_when_free(context, settings)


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
        stored = _open_finding(ledger, request.finding)
        found = stored.finding
        person = ledger.person(stored.participant) if stored.participant else None
        is_difference = found.kind in DIFFERENCES
        if person and is_difference and ours(found.kind, ledger.state.design, person) != found.ours:
            raise FindingNotFound(
                "The participant's record here has changed since this was found, so nothing was "
                "done. Have REDCap read again."
            )
        change: Change
        if not request.take:
            details = {"record": stored.record, "what": found.kind}
            change = ConnectionChanged("redcap", "value-declined", details, person)
        elif person and is_difference:
            change = _correction(ledger, person, found)
        else:
            detail = "There is no value to take. Put it right in REDCap, or set this to false."
            raise InvalidInput([Mistake(("take",), detail)])
        change.reason = request.reason
        ledger.apply(change)
        FindingStore(ledger).close(stored.id, kept=not request.take)
        if request.take and found.kind == "outcome":
            RecordLinks(ledger).note_outcome(stored.record)
        return _shown(stored)


def _correction(ledger: Ledger, person: Person, found: RedcapFinding) -> Change:
    theirs = found.theirs
    if found.kind == "site":
        if not ledger.caller.covers_site(theirs):
            raise Forbidden(
                f"You do not work for {theirs!r}. Ask someone who works for both sites."
            )
        return SiteCorrected(person, theirs)
    if found.kind == "baseline":
        return BaselineCorrected(person, theirs)
    value, observed_at = theirs
    if value is None:
        return OutcomeRetracted(person)
    require_not_duplicate(ledger, person)
    observed: datetime | date | None = optional_time(observed_at)
    if day := found.facts.get("their_day"):
        observed = date.fromisoformat(day)
    change = OutcomeRecorded if person.value is None else OutcomeCorrected
    return change(person, value, observed)


def _open_finding(view: TrialView, finding_id: str) -> StoredFinding:
    link_of(view)
    for row in FindingStore(view).open(redcap_findings.c.id == finding_id, limit=1):
        return row
    raise FindingNotFound(
        "This finding is not open at your sites. It was dealt with, or its values have changed."
    )


def _shown(stored: StoredFinding) -> RecordFinding:
    return RecordFinding(
        id=stored.id,
        record=stored.record,
        participant=stored.participant,
        site=stored.site,
        kind=stored.finding.kind,
        code=stored.finding.code,
        detail=stored.words,
        found_at=stored.found_at,
    )

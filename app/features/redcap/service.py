"""What people do with a link that is in use: see its state, ask for a read, and settle findings."""

import hmac
import json

from sqlalchemy import select

from app.common.errors import FindingNotFound, InvalidInput, Mistake, RedcapNotLinked
from app.common.limits import MAX_PAGE_SIZE
from app.common.paging import Page, Paging
from app.common.settings import Settings
from app.features.redcap.client import BANNED_MESSAGE
from app.features.redcap.corrections import corrections
from app.features.redcap.differences import our_value
from app.features.redcap.finding import DIFFERENCES, RedcapFinding
from app.features.redcap.finding_store import FindingStore, StoredFinding
from app.features.redcap.groups import Groups
from app.features.redcap.link import (
    IN_USE,
    StoredLink,
    find_link,
    lift_ban,
    require_link,
    update_link,
)
from app.features.redcap.mapping import RedcapMapping
from app.features.redcap.notices import (
    group_notices,
    link_notices,
    records_without_site_notice,
    sites_of_groups,
    sites_without_group,
)
from app.features.redcap.outcome_parts import unmapped_outcomes
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.schemas import Decision, LinkState, RecordFinding, SyncRequest, SyncSummary
from app.features.redcap.sync import sync_when_free
from app.stats.design.design import Design
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_findings, redcap_links
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.storage.ledger.view import TrialView
from app.trial.changes.connections import ConnectionChanged
from app.trial.person import Person


def get(context: TrialContext) -> LinkState:
    with context.read() as view:
        return link_state(view)


def link_state(view: TrialView) -> LinkState:
    """Describe the link as the caller may see it."""
    link = require_link(view)
    project = link.project
    mapping = RedcapMapping.from_stored(link.mapping)
    groups = Groups.from_stored(project)
    store = FindingStore(view)
    trial_is_complete = view.state.completed_at is not None
    records_without_site = store.count_records_without_site()
    notices = list(link_notices(view.state, mapping, in_production=project["in_production"]))
    notices += group_notices(view, mapping, groups)
    # Someone who works at all sites sees those records' findings, and so needs no notice.
    if records_without_site and view.caller.sites is not None:
        notices.append(records_without_site_notice(records_without_site))
    return LinkState.model_validate(
        {
            "url": link.url,
            "project": project["id"],
            "title": project["title"],
            "mapping": mapping,
            "meanings": project["meanings"],
            "groups": sites_of_groups(view.state, mapping, groups),
            "unmapped_outcomes": unmapped_outcomes(mapping, view.state.design),
            "state": _state_name(link, trial_is_complete=trial_is_complete),
            "error": BANNED_MESSAGE if link.banned else link.error,
            "read_at": link.read_at,
            "next_read_at": None if link.banned or trial_is_complete else link.due_at,
            "last_read": json.loads(link.summary) if link.summary else None,
            "findings": store.count_open(),
            "sites_without_group": sites_without_group(view, mapping, groups),
            "records_without_site": records_without_site,
            "notices": notices,
        }
    )


def _state_name(link: StoredLink, *, trial_is_complete: bool) -> str:
    if link.banned:
        return "banned"
    if trial_is_complete:
        return "idle"
    if link.error:
        return "failing"
    return "working" if link.read_at else "starting"


def read_now(context: TrialContext, settings: Settings, request: SyncRequest) -> SyncSummary:
    with context.read() as view:
        link = require_link(view)
    if link.banned and request.ban_lifted:
        lift_ban(context.database, link.url)
    return sync_when_free(context, settings)


def prompt_read(database: Database, trigger: str) -> None:
    """Bring forward the next read of the link that has this trigger.

    REDCap does not sign its call, so nothing that the call says is believed.
    """
    columns = redcap_links.c
    query = select(columns.trial, columns.trigger, columns.prompted).where(IN_USE)
    with database.single_query() as connection:
        links = connection.execute(query).all()
    # The trigger is a secret, so it is compared in constant time and not looked up.
    given = trigger.encode(errors="replace")
    matches = [link for link in links if hmac.compare_digest(link.trigger.encode(), given)]
    if not matches:
        raise RedcapNotLinked("No link has this trigger. Linking the project again shows its own.")
    link = matches[0]
    if not link.prompted:
        with database.write() as connection:
            update_link(connection, link.trial, prompted=True)


def list_findings(context: TrialContext, paging: Paging) -> Page[RecordFinding]:
    with context.read() as view:
        require_link(view)
        after_cursor = redcap_findings.c.id > (paging.cursor or "")
        findings = FindingStore(view).list_open(after_cursor, limit=paging.limit + 1)
        design = view.state.design
    return paging.page(findings, lambda stored: _as_reply(stored, design), lambda stored: stored.id)


def findings_about(context: TrialContext, participant_id: str) -> list[RecordFinding]:
    """List a participant's open findings. A trial that is not linked has none."""
    with context.read() as view:
        if find_link(view) is None:
            return []
        this_participant = redcap_findings.c.participant == participant_id
        findings = FindingStore(view).list_open(this_participant, limit=MAX_PAGE_SIZE)
        return [_as_reply(stored, view.state.design) for stored in findings]


def get_finding(context: TrialContext, finding_id: str) -> RecordFinding:
    with context.read() as view:
        return _as_reply(_require_open_finding(view, finding_id), view.state.design)


def decide(context: TrialContext, request: Decision) -> RecordFinding:
    """Take REDCap's value, or dismiss the finding. Either goes on the audit trail."""
    with context.change() as ledger:
        stored = _require_open_finding(ledger, request.finding)
        person = ledger.person(stored.participant) if stored.participant else None
        if person and stored.finding.kind in DIFFERENCES:
            _require_our_value_unchanged(ledger, person, stored.finding)
        if request.take:
            _take_their_value(ledger, stored, person, request.reason)
        else:
            _dismiss(ledger, stored, person, request.reason)
        return _as_reply(stored, ledger.state.design)


def _require_our_value_unchanged(view: TrialView, person: Person, finding: RedcapFinding) -> None:
    if our_value(finding, view.state.design, person) != finding.ours:
        raise FindingNotFound(
            "The participant's record here has changed since this was found, so nothing was "
            "done. Have REDCap read again."
        )


def _dismiss(ledger: Ledger, stored: StoredFinding, person: Person | None, reason: str) -> None:
    details = {"record": stored.record, "what": stored.finding.kind}
    if stored.finding.outcome:
        details["outcome"] = stored.finding.outcome
    ledger.apply(ConnectionChanged("redcap", "value-declined", details, person, reason=reason))
    FindingStore(ledger).dismiss(stored.id)


def _take_their_value(
    ledger: Ledger, stored: StoredFinding, person: Person | None, reason: str
) -> None:
    finding = stored.finding
    if person is None or finding.kind not in DIFFERENCES:
        detail = "There is no value to take. Put it right in REDCap, or set this to false."
        raise InvalidInput([Mistake(("take",), detail)])
    for change in corrections(ledger, person, finding):
        change.reason = reason
        ledger.apply(change)
    FindingStore(ledger).forget(stored.id)
    if finding.kind == "outcome":
        RecordLinks(ledger).note_outcomes(stored.record, {finding.outcome_name})


def _require_open_finding(view: TrialView, finding_id: str) -> StoredFinding:
    require_link(view)
    findings = FindingStore(view).list_open(redcap_findings.c.id == finding_id, limit=1)
    if not findings:
        raise FindingNotFound(
            "This finding is not open at your sites. It was dealt with, or its values have changed."
        )
    return findings[0]


def _as_reply(stored: StoredFinding, design: Design) -> RecordFinding:
    return RecordFinding(
        id=stored.id,
        record=stored.record,
        participant=stored.participant,
        site=stored.site,
        kind=stored.finding.kind,
        code=stored.finding.code,
        outcome=stored.finding.outcome or None,
        detail=stored.words(design),
        found_at=stored.found_at,
    )

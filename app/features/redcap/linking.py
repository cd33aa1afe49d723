"""Linking a trial to a project, trying out such a link in a dry run, and removing it."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Literal

from sqlalchemy import delete, insert

from app.common.addresses import host_of, why_not_callable
from app.common.caller import REDCAP_LINK
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.limits import MAX_LISTED_ERRORS
from app.common.settings import Settings
from app.features.redcap.client import RedcapClient
from app.features.redcap.dictionary import read_project, with_repeating_forms
from app.features.redcap.fetching import fetch_in_batches, require_some_fetched, with_groups
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.finding_wording import finding_words
from app.features.redcap.layout import Layout
from app.features.redcap.link import StoredLink, connect, find_link, require_link, update_link
from app.features.redcap.mapping import RedcapMapping, has_write_back
from app.features.redcap.mapping_checks import checked_layout, practice_mistakes
from app.features.redcap.notices import (
    group_notices,
    link_notices,
    mapping_notices,
    sites_of_groups,
)
from app.features.redcap.outcome_parts import unmapped_outcomes
from app.features.redcap.reconciling import Reconciler, RecordResult
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.schemas import LinkCheck, LinkRequest, LinkState, NewLink, SyncSummary
from app.features.redcap.service import link_state
from app.storage.db.tables import redcap_links
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.connections import ConnectionChanged
from app.trial.state import TrialState
from app.trial.trail.chain import Fields

TRIGGER_PATH = "/redcap-trigger"
_TRIGGER_BYTES = 24
_KITS_MAY_RUN_OUT = (
    "How far the kits will go depends on the arms that are drawn. If a site runs short, the rest "
    "of its records wait for more."
)


@dataclass(frozen=True)
class _CheckedLink:
    """A requested link that has passed its checks, with an open client for its project."""

    client: RedcapClient
    layout: Layout
    state: TrialState
    token: str
    records: list[str]
    """The names of all of the project's records."""


def check_link(context: TrialContext, settings: Settings, request: LinkRequest) -> LinkCheck:
    """Show what the link's first read would do. Nothing is stored, here or in REDCap."""
    with _open_checked_link(context, settings, request) as checked:
        summary, results = _dry_run(context, checked)
    layout = checked.layout
    state = checked.state

    to_randomize = [result.reading.record for result in results if result.would_randomize]
    problems = []
    for result in results:
        for finding in result.findings:
            words = finding_words(finding, state.design)
            problems.append(f"Record {result.reading.record}: {words}")

    notices = list(link_notices(state, layout.mapping, in_production=layout.project.in_production))
    with context.read() as view:
        notices += group_notices(view, layout.mapping, layout.groups)
    notices += mapping_notices(layout, state.design)
    if state.protocol.kits and summary.randomized > 1:
        notices.append(_KITS_MAY_RUN_OUT)

    return LinkCheck(
        project=layout.project.id,
        title=layout.project.title,
        meanings=layout.meanings,
        groups=sites_of_groups(state, layout.mapping, layout.groups),
        unmapped_outcomes=unmapped_outcomes(layout.mapping, state.design),
        would=summary,
        to_randomize=to_randomize[:MAX_LISTED_ERRORS],
        problems=problems[:MAX_LISTED_ERRORS],
        notices=notices,
    )


def _dry_run(
    context: TrialContext, checked: _CheckedLink
) -> tuple[SyncSummary, list[RecordResult]]:
    """Reconcile every record without storing anything. Keep the results that have news."""
    layout = checked.layout
    summary = SyncSummary()
    results = []
    dry_run_ids: dict[str, str] = {}
    # The trial is read as the link would see it, so that no arm is read.
    link_context = TrialContext(context.database, REDCAP_LINK, context.trial_id)
    for batch in fetch_in_batches(checked.client, layout, checked.records):
        with link_context.long_read() as view:
            reconciler = Reconciler(view, layout, summary, dry_run_ids=dry_run_ids)
            for reading in batch:
                result = reconciler.reconcile(reading)
                would_write = result.would_randomize or bool(result.to_write)
                if would_write:
                    summary.written_back += 1
                if would_write or result.findings:
                    results.append(result)
    require_some_fetched(checked.records, summary.records)
    return summary, results


def link(context: TrialContext, settings: Settings, request: LinkRequest) -> tuple[NewLink, bool]:
    """Make or change the trial's link. Give it, and whether the trial had none before."""
    with _open_checked_link(context, settings, request) as checked:
        _try_an_export(checked)
    layout = checked.layout
    project = {
        "id": layout.project.id,
        "title": layout.project.title,
        "in_production": layout.project.in_production,
        "meanings": layout.meanings,
        "groups": asdict(layout.groups),
        "takes_unknown_levels": True,
    }
    with context.change() as ledger:
        old = find_link(ledger, even_if_removed=True)
        # A link that is changed keeps its trigger, which has been pasted into the project.
        trigger = old.trigger if old and old.trigger else secrets.token_urlsafe(_TRIGGER_BYTES)
        new = StoredLink(
            trial=ledger.state.key,
            url=request.url,
            token=checked.token,
            trigger=trigger,
            project=project,
            mapping=request.mapping.model_dump(mode="json"),
            due_at=ledger.now,
            busy_until=ledger.now,
            tried_at=ledger.now,
        )
        if old is None or old.configuration != new.configuration:
            _replace_link(ledger, old, new, request.reason)
        else:
            # The same request again only renews the groups, and leaves nothing on the trail.
            update_link(ledger.connection, new.trial, project=project)
        shown = link_state(ledger)
        shown.notices += mapping_notices(layout, checked.state.design)
        trigger_url = f"{settings.public_root}{TRIGGER_PATH}/{trigger}"
        is_new = old is None or not old.token
        return NewLink(**dict(shown), trigger_url=trigger_url), is_new


def _try_an_export(checked: _CheckedLink) -> None:
    """Fetch one record, since only an export shows whether the token may read every field."""
    first_record = checked.records[:1]
    batches = fetch_in_batches(checked.client, checked.layout, first_record)
    require_some_fetched(first_record, sum(len(batch) for batch in batches))


def _replace_link(
    ledger: Ledger, old: StoredLink | None, new: StoredLink, reason: str | None
) -> None:
    """Store the new link in place of any old one, and put that on the audit trail."""
    if old and old.project["id"] != new.project["id"]:
        # Another project's records are other people, whatever their names.
        RecordLinks(ledger).forget_all()
        FindingStore(ledger).forget_all()
    ledger.connection.execute(delete(redcap_links).where(redcap_links.c.trial == new.trial))
    ledger.connection.execute(insert(redcap_links), vars(new))
    details = _trail_details(new) | {"mapping": new.mapping, "meanings": new.project["meanings"]}
    change: Literal["changed", "added"] = "changed" if old and old.token else "added"
    ledger.apply(ConnectionChanged("redcap", change, details, reason=reason))


def unlink(context: TrialContext, reason: str | None = None) -> LinkState:
    """Remove the link, and give its last state.

    Which record is which participant is kept, in case the same project is linked again.
    """
    with context.change() as ledger:
        last_state = link_state(ledger)
        old = require_link(ledger)
        update_link(ledger.connection, old.trial, token=None, trigger=None, banned=False)
        ledger.apply(ConnectionChanged("redcap", "removed", _trail_details(old), reason=reason))
        return last_state


def _trail_details(stored: StoredLink) -> Fields:
    return {"host": host_of(stored.url), "project": stored.project["id"]}


@contextmanager
def _open_checked_link(
    context: TrialContext, settings: Settings, request: LinkRequest
) -> Iterator[_CheckedLink]:
    """Check the request's address, token and mapping, and list the project's records."""
    with context.read() as view:
        state = view.state
        old = find_link(view)
    token = _token_to_use(request, old)
    refuse_mistakes(_address_and_token_mistakes(request.url, token, settings))
    with connect(context.database, settings, request.url, token) as client:
        layout = _check_against_project(client, request.mapping, state)
        group_by_record = client.group_by_record(layout.project.id_field)
        yield _CheckedLink(
            client=client,
            layout=with_groups(layout, client, group_by_record.values()),
            state=state,
            token=token,
            records=list(group_by_record),
        )


def _token_to_use(request: LinkRequest, old: StoredLink | None) -> str:
    """Give the request's token, or else the stored one, or else a blank."""
    if request.token:
        return request.token
    # A stored token goes to no other address than the one that it was given for.
    if old and old.url == request.url:
        return old.token
    return ""


def _address_and_token_mistakes(url: str, token: str, settings: Settings) -> Iterator[Mistake]:
    if why := why_not_callable(url, settings.outbound_hosts):
        yield Mistake(("url",), why)
    if "?" in url:
        yield Mistake(("url",), "Give the API's address alone, which ends in /api/.")
    if not token:
        yield Mistake(("token",), "Give the API token of the project.")


def _check_against_project(
    client: RedcapClient, mapping: RedcapMapping, state: TrialState
) -> Layout:
    """Give the layout, or refuse with the mistakes of the token and of the mapping together."""
    project = with_repeating_forms(read_project(client), client)
    mistakes = list(practice_mistakes(project, state))
    if has_write_back(mapping) and not client.may_write():
        detail = "The token's user may not import. Give them the API Import right."
        mistakes.append(Mistake(("token",), detail))
    try:
        layout = checked_layout(mapping, project, state)
    except InvalidInput as error:
        mistakes += error.mistakes
    refuse_mistakes(mistakes)
    return layout

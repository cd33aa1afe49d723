"""Linking a trial to a project, and checking such a link first."""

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
from app.features.redcap.checks import checked_layout, kind_mistakes
from app.features.redcap.client import RedcapClient
from app.features.redcap.dictionary import read_project, with_repeating_forms
from app.features.redcap.fetching import batches, require_some, with_groups
from app.features.redcap.finding_store import FindingStore
from app.features.redcap.finding_wording import finding_words
from app.features.redcap.layout import Layout
from app.features.redcap.link import IN_USE, StoredLink, connected, find_link, link_of, set_link
from app.features.redcap.notices import (
    group_notices,
    link_notices,
    mapping_notices,
    sites_of_groups,
)
from app.features.redcap.reconciling import Reconciler, Verdict
from app.features.redcap.record_links import RecordLinks
from app.features.redcap.schemas import LinkCheck, LinkRequest, LinkState, NewLink, SyncSummary
from app.features.redcap.service import state_of
from app.storage.db.tables import redcap_links
from app.storage.ledger.context import TrialContext
from app.storage.ledger.ledger import Ledger
from app.trial.changes.connections import ConnectionChanged
from app.trial.state import TrialState
from app.trial.trail.chain import Fields

TRIGGER_PATH = "/redcap-trigger"
_KITS_MAY_RUN_OUT = (
    "How far the kits will go depends on the arms that are drawn. If a site runs short, the rest "
    "of its records wait for more."
)


@dataclass(frozen=True)
class _CheckedLink:
    client: RedcapClient
    layout: Layout
    state: TrialState
    token: str
    records: list[str]


def check_link(context: TrialContext, settings: Settings, request: LinkRequest) -> LinkCheck:
    summary = SyncSummary()
    verdicts: list[Verdict] = []
    rehearsed: dict[str, str] = {}
    # As the link would see it, so that no arm is read.
    as_the_link = TrialContext(context.database, REDCAP_LINK, context.trial_id)
    with _checked(context, settings, request) as checked:
        layout, state = checked.layout, checked.state
        for batch in batches(checked.client, layout, state.design, checked.records):
            with as_the_link.long_read() as view:
                each = map(Reconciler(view, layout, summary, rehearsed).settle, batch)
                verdicts += [x for x in each if x.findings or x.would_randomize or x.to_write]
        require_some(checked.records, summary.records)
    summary.written_back = sum(x.would_randomize or bool(x.to_write) for x in verdicts)
    problems = [
        f"Record {verdict.reading.record}: {finding_words(finding)}"
        for verdict in verdicts
        for finding in verdict.findings
    ]
    notices = list(link_notices(state, layout.mapping, layout.project.in_production))
    with context.read() as view:
        notices += group_notices(view, layout.mapping, layout.groups)
    notices += mapping_notices(layout)
    if state.protocol.kits and summary.randomized > 1:
        notices.append(_KITS_MAY_RUN_OUT)
    return LinkCheck(
        project=layout.project.id,
        title=layout.project.title,
        meanings=layout.meanings,
        groups=sites_of_groups(state, layout.mapping, layout.groups),
        would=summary,
        to_randomize=[x.reading.record for x in verdicts if x.would_randomize][:MAX_LISTED_ERRORS],
        problems=problems[:MAX_LISTED_ERRORS],
        notices=notices,
    )


def link(context: TrialContext, settings: Settings, request: LinkRequest) -> tuple[NewLink, bool]:
    """Return the link, and whether the trial had none before."""
    with _checked(context, settings, request) as checked:
        layout = checked.layout
        names = checked.records[:1]
        # Only an export shows whether the token may read every field.
        exported = batches(checked.client, layout, checked.state.design, names)
        require_some(names, sum(map(len, exported)))
    project = {
        "id": layout.project.id,
        "title": layout.project.title,
        "in_production": layout.project.in_production,
        "meanings": layout.meanings,
        "groups": asdict(layout.groups),
    }
    with context.change() as ledger:
        old = find_link(ledger)
        new = StoredLink(
            trial=ledger.state.key,
            url=request.url,
            token=checked.token,
            trigger=(old and old.trigger) or secrets.token_urlsafe(24),
            project=project,
            mapping=request.mapping.model_dump(mode="json"),
            due_at=ledger.now,
            busy_until=ledger.now,
            tried_at=ledger.now,
        )
        if old is None or old.terms != new.terms:
            _replace(ledger, old, new, request.reason)
        else:
            set_link(ledger.connection, new.trial, project=project)
        shown = state_of(ledger)
        shown.notices += mapping_notices(layout)
        trigger_url = f"{settings.public_root}{TRIGGER_PATH}/{new.trigger}"
        return NewLink(**dict(shown), trigger_url=trigger_url), not (old and old.token)


def unlink(context: TrialContext, reason: str | None = None) -> LinkState:
    """Which record is whom is kept, in case the same project is linked again."""
    with context.change() as ledger:
        shown, old = state_of(ledger), link_of(ledger)
        set_link(ledger.connection, old.trial, token=None, trigger=None, banned=False)
        ledger.apply(ConnectionChanged("redcap", "removed", _for_the_trail(old), reason=reason))
        return shown


@contextmanager
def _checked(
    context: TrialContext, settings: Settings, request: LinkRequest
) -> Iterator[_CheckedLink]:
    with context.read() as view:
        state, old = view.state, find_link(view, IN_USE)
    # A stored token goes to no other address than the one that it was given for.
    token = request.token or (old.token if old and old.url == request.url else "")
    why = why_not_callable(request.url, settings.outbound_hosts)
    mistakes = [Mistake(("url",), why)] if why else []
    if "?" in request.url:
        mistakes.append(Mistake(("url",), "Give the API's address alone, which ends in /api/."))
    if not token:
        mistakes.append(Mistake(("token",), "Give the API token of the project."))
    refuse_mistakes(mistakes)
    with connected(context.database, settings, request.url, token) as client:
        project = with_repeating_forms(read_project(client), client)
        mistakes += kind_mistakes(project, state)
        if any(dict(request.mapping.write_back).values()) and not client.may_write():
            detail = "The token's user may not import. Give them the API Import right."
            mistakes.append(Mistake(("token",), detail))
        try:
            layout = checked_layout(request.mapping, project, state)
        except InvalidInput as error:
            mistakes += error.mistakes
        refuse_mistakes(mistakes)
        record_groups = client.record_groups(project.id_field, None)
        layout = with_groups(layout, client, record_groups.values())
        yield _CheckedLink(client, layout, state, token, list(record_groups))


def _replace(ledger: Ledger, old: StoredLink | None, new: StoredLink, reason: str | None) -> None:
    connection = ledger.connection
    if old and old.project["id"] != new.project["id"]:
        RecordLinks(ledger).forget_all()
        FindingStore(ledger).forget_all()
    connection.execute(delete(redcap_links).where(redcap_links.c.trial == new.trial))
    connection.execute(insert(redcap_links), vars(new))
    details = _for_the_trail(new) | {"mapping": new.mapping, "meanings": new.project["meanings"]}
    change: Literal["changed", "added"] = "changed" if old and old.token else "added"
    ledger.apply(ConnectionChanged("redcap", change, details, reason=reason))


def _for_the_trail(stored: StoredLink) -> Fields:
    return {"host": host_of(stored.url), "project": stored.project["id"]}

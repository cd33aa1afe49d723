"""A trial's stored link to a REDCap project, and `connect`, through which every call goes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, select, update

from app.common.addresses import why_not_callable
from app.common.errors import RedcapBanned, RedcapNotLinked, RedcapUnavailable
from app.common.outbound import outbound_client
from app.common.settings import Settings
from app.features.redcap.client import (
    BANNED_MESSAGE,
    LARGEST_REPLY,
    SECONDS_TO_WAIT,
    RedcapClient,
    server_of,
)
from app.features.redcap.failures import mark_as_failing
from app.features.redcap.mapping import RedcapMapping
from app.storage.db.engine import Database
from app.storage.db.tables import redcap_links
from app.storage.ledger.view import TrialView
from app.trial.trail.chain import Fields

# A link that has been removed keeps its row, but loses its token.
IN_USE = redcap_links.c.token.is_not(None)


@dataclass
class StoredLink:
    """A row of `redcap_links` that is in use, and so has a token. Each field is a column."""

    trial: str
    url: str
    token: str = field(repr=False)
    trigger: str = field(repr=False)
    """The secret part of the address that the project's Data Entry Trigger calls."""
    project: Fields
    """Its id, title, status and groups, and what its choices' codes meant when it was linked."""
    mapping: Fields
    due_at: datetime
    """When the timer next reads the project."""
    busy_until: datetime
    """When the lease of a read that is under way runs out."""
    tried_at: datetime
    """When the last read began, whether or not it went through."""
    prompted: bool = False
    """A read has been asked for. It is cleared when a read that may randomize begins."""
    banned: bool = False
    failures: int = 0
    """How many reads in a row have failed."""
    error: str | None = None
    read_at: datetime | None = None
    """When the last read that went through began."""
    all_read_at: datetime | None = None
    """When the last read of every record began. None makes the next read take them all."""
    trail_seen: int = 0
    """How long the audit trail was when the last read that went through began.

    The next read looks again at the records that later entries bear on.
    """
    summary: str | None = None
    """That read's `SyncSummary`, as JSON."""

    @property
    def configuration(self) -> tuple[object, ...]:
        """Give all that someone chose in linking, by which to tell whether a link has changed."""
        # Each read renews the groups.
        project = {name: value for name, value in self.project.items() if name != "groups"}
        # A mapping that an earlier release stored lacks the later fields.
        mapping = RedcapMapping.from_stored(self.mapping).model_dump()
        return self.url, self.token, project, mapping


def find_link(view: TrialView, *, even_if_removed: bool = False) -> StoredLink | None:
    query = select(redcap_links).where(redcap_links.c.trial == view.state.key)
    if not even_if_removed:
        query = query.where(IN_USE)
    row = view.connection.execute(query).first()
    return StoredLink(**row._asdict()) if row else None


def require_link(view: TrialView) -> StoredLink:
    link = find_link(view)
    if link is None:
        raise RedcapNotLinked("This trial is not linked to REDCap. A statistician can link it.")
    return link


def update_link(
    connection: Connection,
    trial: str,
    *,
    only_if: ColumnElement[bool] | None = None,
    **values: object,
) -> bool:
    """Set these columns of the trial's link, and say whether there was a link to change."""
    statement = update(redcap_links).where(redcap_links.c.trial == trial)
    if only_if is not None:
        statement = statement.where(only_if)
    return bool(connection.execute(statement.values(**values)).rowcount)


@contextmanager
def connect(database: Database, settings: Settings, url: str, token: str) -> Iterator[RedcapClient]:
    """Open a client, unless the address is not allowed or its server has banned this service."""
    if why := why_not_callable(url, settings.outbound_hosts):
        raise RedcapUnavailable(why)
    with database.single_query() as connection:
        if _trials_on_server(connection, url, only_banned=True):
            raise RedcapBanned(BANNED_MESSAGE)
    try:
        with outbound_client(seconds=SECONDS_TO_WAIT, most_bytes=LARGEST_REPLY) as http:
            yield RedcapClient(http, url, token)
    except RedcapBanned:
        _note_ban(database, url)
        raise


def _note_ban(database: Database, url: str) -> None:
    """Mark every link to that server as banned, since REDCap bans Lagwise's IP address."""
    with database.single_query() as connection:
        trials = _trials_on_server(connection, url)
    for trial in trials:
        mark_as_failing(database, trial, {"banned": True}, only_if=IN_USE)


def lift_ban(database: Database, url: str) -> None:
    with database.write() as connection:
        for trial in _trials_on_server(connection, url):
            update_link(connection, trial, banned=False)


def _trials_on_server(connection: Connection, url: str, *, only_banned: bool = False) -> list[str]:
    """List the trials that are linked to any project on the server of this address."""
    query = select(redcap_links.c.trial, redcap_links.c.url).where(IN_USE)
    if only_banned:
        query = query.where(redcap_links.c.banned)
    return [row.trial for row in connection.execute(query) if server_of(row.url) == server_of(url)]

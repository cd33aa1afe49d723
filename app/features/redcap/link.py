"""A stored link, and the way to REDCap that every request takes."""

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
    BANNED,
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

IN_USE = redcap_links.c.token.is_not(None)


@dataclass
class StoredLink:
    """Each field is a column of its row."""

    trial: str
    url: str
    token: str = field(repr=False)
    trigger: str = field(repr=False)
    project: Fields
    """Its id, title, status and groups, and what its codes meant when it was linked."""
    mapping: Fields
    due_at: datetime
    busy_until: datetime
    tried_at: datetime
    prompted: bool = False
    banned: bool = False
    failures: int = 0
    error: str | None = None
    read_at: datetime | None = None
    all_read_at: datetime | None = None
    trail_seen: int = 0
    summary: str | None = None

    @property
    def terms(self) -> tuple[object, ...]:
        """Return all that someone chose in linking. Each read renews the groups."""
        project = {name: value for name, value in self.project.items() if name != "groups"}
        # A mapping that an earlier release stored lacks the later fields.
        return self.url, self.token, project, RedcapMapping.from_stored(self.mapping).model_dump()


def find_link(view: TrialView, *conditions: ColumnElement[bool]) -> StoredLink | None:
    query = select(redcap_links).where(redcap_links.c.trial == view.state.key, *conditions)
    row = view.connection.execute(query).first()
    return StoredLink(**row._asdict()) if row else None


def link_of(view: TrialView) -> StoredLink:
    if link := find_link(view, IN_USE):
        return link
    raise RedcapNotLinked("This trial is not linked to REDCap. A statistician can link it.")


def set_link(
    connection: Connection, trial: str, *conditions: ColumnElement[bool], **values: object
) -> bool:
    change = update(redcap_links).where(redcap_links.c.trial == trial, *conditions)
    return bool(connection.execute(change.values(**values)).rowcount)


def _note_ban(database: Database, url: str) -> None:
    """A ban is of the service's address, so it holds for every project on that server."""
    with database.single_query() as connection:
        linked = _linked_to(connection, url)
    for trial in linked:
        mark_as_failing(database, trial, IN_USE, banned=True)


def lift_ban(database: Database, url: str) -> None:
    with database.write() as connection:
        for trial in _linked_to(connection, url):
            set_link(connection, trial, banned=False)


@contextmanager
def connected(
    database: Database, settings: Settings, url: str, token: str
) -> Iterator[RedcapClient]:
    if why := why_not_callable(url, settings.outbound_hosts):
        raise RedcapUnavailable(why)
    with database.single_query() as connection:
        if _linked_to(connection, url, redcap_links.c.banned):
            raise RedcapBanned(BANNED)
    try:
        with outbound_client(seconds=SECONDS_TO_WAIT, most_bytes=LARGEST_REPLY) as http:
            yield RedcapClient(http, url, token)
    except RedcapBanned:
        _note_ban(database, url)
        raise


def _linked_to(connection: Connection, url: str, *conditions: ColumnElement[bool]) -> list[str]:
    query = select(*redcap_links.c["trial", "url"]).where(IN_USE, *conditions)
    return [x.trial for x in connection.execute(query) if server_of(x.url) == server_of(url)]

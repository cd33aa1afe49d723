"""Reading a database's URL, and showing it with no password."""

import re
from pathlib import Path
from urllib.parse import unquote

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from app.common.errors import CannotStart

_URL_ADVICE = (
    "Write the URL as sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME. The service's own is "
    "LAGWISE_DATABASE_URL."
)
# A URL that lists several hosts as libpq does, such as `h1:5432,h2:5433`.
_URL_WITH_HOST_LIST = re.compile(
    # The scheme, user and password. The `?+` keeps a password from being taken for the hosts.
    r"(postgres[\w+]*://(?:[^:/]*(?::[^@]*)?@)?+)"
    # The hosts and their ports.
    r"([^/?@]*:[^/?@]*,[^/?@]*)"
    # The database's name and the query.
    r"([/?].*)?"
)


def read_url(text: str) -> URL:
    """Give the URL as SQLAlchemy needs it, or refuse one that Lagwise cannot run on."""
    try:
        url = _parse_url(text)
        if url.get_backend_name() in ("postgresql", "postgres"):
            return _postgresql_url(url)
    except (ArgumentError, ProgrammingError, ValueError) as error:
        raise CannotStart(f"The database URL cannot be read. {_URL_ADVICE}") from error
    if url.get_backend_name() != "sqlite":
        raise CannotStart(f"Lagwise runs on SQLite and PostgreSQL only. {_URL_ADVICE}")
    if not url.database or url.database == ":memory:" or url.query:
        raise CannotStart(f"SQLite needs a plain file, or assignments could be lost. {_URL_ADVICE}")
    return URL.create("sqlite", database=str(Path(url.database).expanduser().resolve()))


def without_secrets(url: URL) -> str:
    """Write a PostgreSQL URL with its password hidden, and only hosts and ports in its query."""
    query = {name: value for name, value in url.query.items() if name in ("host", "port")}
    return unquote(url.set(drivername="postgresql", query=query).render_as_string())


def _parse_url(text: str) -> URL:
    """Parse a URL. A list of hosts is moved to the query, since SQLAlchemy takes it only there."""
    match = _URL_WITH_HOST_LIST.fullmatch(text)
    if match is None:
        return make_url(text)
    before_hosts, hosts, after_hosts = match.groups(default="")
    hosts_and_ports = conninfo_to_dict(f"postgresql://{hosts}")
    query = {name: str(value) for name, value in hosts_and_ports.items()}
    return make_url(before_hosts + after_hosts).update_query_dict(query)


def _postgresql_url(url: URL) -> URL:
    # A host that begins with @ is an abstract socket.
    if url.host and "@" in url.host[1:]:
        # The rest of the password would be taken for the host, and shown in messages.
        raise CannotStart(f"Write an @ in the password as %40. {_URL_ADVICE}")
    url = url.set(drivername="postgresql+psycopg")
    dialect_class = url.get_dialect()
    # This raises if the hosts and the ports do not pair up.
    dialect_class().create_connect_args(url)
    return url

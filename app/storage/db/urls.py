"""Reading a database's URL, and showing it with no password."""

import re
from pathlib import Path
from urllib.parse import unquote

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from app.common.errors import CannotStart

_FORMS = (
    "Write the URL as sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME. The service's own is "
    "LAGWISE_DATABASE_URL."
)
# libpq's `h1:5432,h2:5433`. The `?+` keeps a password from being taken for it.
_HOST_LIST = re.compile(
    r"(postgres[\w+]*://(?:[^:/]*(?::[^@]*)?@)?+)([^/?@]*:[^/?@]*,[^/?@]*)([/?].*)?"
)


def read_url(text: str) -> URL:
    try:
        url = _with_hosts_in_query(text)
        if url.get_backend_name() in ("postgresql", "postgres"):
            return _postgresql_url(url)
    except (ArgumentError, ProgrammingError, ValueError) as error:
        raise CannotStart(f"The database URL cannot be read. {_FORMS}") from error
    if url.get_backend_name() != "sqlite":
        raise CannotStart(f"Lagwise runs on SQLite and PostgreSQL only. {_FORMS}")
    if not url.database or url.database == ":memory:" or url.query:
        raise CannotStart(f"SQLite needs a plain file, or assignments could be lost. {_FORMS}")
    return URL.create("sqlite", database=str(Path(url.database).expanduser().resolve()))


def without_secrets(url: URL) -> str:
    where = {name: value for name, value in url.query.items() if name in ("host", "port")}
    return unquote(url.set(drivername="postgresql", query=where).render_as_string())


def _with_hosts_in_query(text: str) -> URL:
    """SQLAlchemy takes several hosts and ports only there."""
    if not (found := _HOST_LIST.fullmatch(text)):
        return make_url(text)
    start, hosts, rest = found.groups("")
    listed = conninfo_to_dict(f"postgresql://{hosts}")
    return make_url(start + rest).update_query_dict({k: str(v) for k, v in listed.items()})


def _postgresql_url(url: URL) -> URL:
    if "@" in (url.host or "")[1:]:
        # The rest of the password would be taken for the host, and shown in messages.
        raise CannotStart(f"Write an @ in the password as %40. {_FORMS}")
    url = url.set(drivername="postgresql+psycopg")
    # This raises if the hosts and the ports do not pair up.
    url.get_dialect()().create_connect_args(url)
    return url

"""Opening the database from a command, with no server and no key."""

import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from app.cli.terminal import plain_errors
from app.common.errors import CannotStart, DatabaseRejected, DatabaseUnavailable

if TYPE_CHECKING:
    from app.storage.db.engine import Database
    from app.storage.ledger.context import RequestContext


@contextmanager
def database_errors(url: str = "LAGWISE_DATABASE_URL") -> Iterator[None]:
    """An operator needs the database's own words, which a client of the API is not given."""
    from app.storage.db.faults import own_words

    with plain_errors():
        try:
            yield
        except DatabaseUnavailable as error:
            raise CannotStart(
                f"The database cannot be used ({own_words(error)}). Check {url}."
            ) from error
        except DatabaseRejected as error:
            raise CannotStart(
                f"The database rejected this command ({own_words(error)}). Repeating it will not "
                f"help. Check {url}, the user's rights and any change to the schema."
            ) from error


@contextmanager
def local_database() -> Iterator["Database"]:
    from app.common.settings import Settings
    from app.storage.db.engine import Database

    with database_errors(), closing(Database(Settings.load().database_url)) as database:
        yield database


@contextmanager
def local_context() -> Iterator["RequestContext"]:
    from app.common.caller import at_command_line
    from app.storage.db.migrate import require_current_schema
    from app.storage.ledger.context import RequestContext

    with local_database() as database:
        require_current_schema(database)
        yield RequestContext(database, at_command_line(_user()))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # A user may have no name; Windows has no `pwd`.
        return "unknown"

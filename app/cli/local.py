"""Opens the database for a command, with no server and no key."""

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
def database_errors(what_to_check: str = "LAGWISE_DATABASE_URL") -> Iterator[None]:
    """Report errors as `plain_errors` does, and a database's faults in its own words.

    An operator needs those words, although a client of the API is not given them.
    """
    from app.storage.db.faults import database_message

    with plain_errors():
        try:
            yield
        except DatabaseUnavailable as error:
            raise CannotStart(
                f"The database cannot be used ({database_message(error)}). Check {what_to_check}."
            ) from error
        except DatabaseRejected as error:
            raise CannotStart(
                f"The database rejected this command ({database_message(error)}). Repeating it "
                f"will not help. Check {what_to_check}, the user's rights and any change to the "
                "schema."
            ) from error


@contextmanager
def local_database() -> Iterator["Database"]:
    """Open the database that the settings name, whatever its schema."""
    from app.common.settings import Settings
    from app.storage.db.engine import Database

    with database_errors(), closing(Database(Settings.load().database_url)) as database:
        yield database


@contextmanager
def local_context() -> Iterator["RequestContext"]:
    """Open the database, which must be migrated, to act as the operating system's user."""
    from app.common.caller import at_command_line
    from app.storage.db.migrate import require_current_schema
    from app.storage.ledger.context import RequestContext

    with local_database() as database:
        require_current_schema(database)
        yield RequestContext(database, at_command_line(_user_name()))


def _user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # A user may have no name; Windows has no `pwd`.
        return "unknown"

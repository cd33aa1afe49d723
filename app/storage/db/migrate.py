"""Bringing a database up to this release's schema."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from app import __version__
from app.common.errors import CannotStart
from app.storage.db.engine import Database
from app.storage.db.requirements import require_not_read_only, require_unicode

_PACKAGE = Path(__file__).parents[2]


def migrate(database: Database) -> tuple[str | None, str]:
    """The schema's revision before and after. Servers that start together take turns."""
    if database.is_sqlite:
        _create_private(Path(database.place))
    with database.write_exclusively("schema") as connection:
        require_unicode(connection)
        require_not_read_only(connection)
        found = _known_revision(connection)
        if found != latest_revision():
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    return found, latest_revision()


def require_current_schema(database: Database) -> None:
    if database.is_sqlite and not Path(database.place).exists():
        raise CannotStart(
            f"There is no database at {database.place}. Point LAGWISE_DATABASE_URL at yours, or "
            "run `lagwise migrate` to make a new one."
        )
    with database.read() as connection:
        if _known_revision(connection) != latest_revision():
            raise CannotStart("The database's schema is out of date. Run `lagwise migrate`.")


def latest_revision() -> str:
    return _revisions()[0]


def _known_revision(connection: Connection) -> str | None:
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in _revisions():
        raise CannotStart(
            f"The database is from a newer release of Lagwise: its schema is {found!r}, and "
            f"release {__version__} knows up to {latest_revision()!r}. Nothing was changed. "
            "Upgrade Lagwise."
        )
    return found


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    # A wheel carries the migrations inside the package; a checkout has them beside it.
    packaged = _PACKAGE / "_migrations"
    scripts = packaged if packaged.exists() else _PACKAGE.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    return config


def _create_private(path: Path) -> None:
    """The file holds the seeds, so only its owner may read it.

    A missing folder is not made: it may be a volume that failed to mount.
    """
    try:
        if not path.exists():
            path.touch(mode=0o600)
    except OSError as error:
        raise CannotStart(
            f"The database {path} cannot be made: {error.strerror}. In its URL, give a folder "
            "that exists and that you may write to."
        ) from error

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
from app.storage.db.handover import opened_for_upgrade
from app.storage.db.requirements import require_not_read_only, require_unicode

_APP_FOLDER = Path(__file__).parents[2]


def migrate(database: Database) -> tuple[str | None, str]:
    """Upgrade the schema, and give its revision before and after.

    Servers that start together take turns.
    """
    if database.is_sqlite:
        _create_private_file(Path(database.place))
    with database.write_exclusively("schema") as connection:
        require_unicode(connection)
        require_not_read_only(connection)
        revision_before = _stored_revision(connection)
        if revision_before != latest_revision():
            config = _alembic_config()
            config.attributes["connection"] = connection
            with opened_for_upgrade(connection):
                command.upgrade(config, "head")
    return revision_before, latest_revision()


def require_current_schema(database: Database) -> None:
    if database.is_sqlite and not Path(database.place).exists():
        raise CannotStart(
            f"There is no database at {database.place}. Point LAGWISE_DATABASE_URL at yours, or "
            "run `lagwise migrate` to make a new one."
        )
    with database.read() as connection:
        if _stored_revision(connection) != latest_revision():
            raise CannotStart("The database's schema is out of date. Run `lagwise migrate`.")


def latest_revision() -> str:
    return _revisions_newest_first()[0]


def _stored_revision(connection: Connection) -> str | None:
    """Give the database's revision, or None if it is new. Refuse one from a later release."""
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in _revisions_newest_first():
        raise CannotStart(
            f"The database is from a newer release of Lagwise: its schema is {revision!r}, and "
            f"release {__version__} knows up to {latest_revision()!r}. Nothing was changed. "
            "Upgrade Lagwise."
        )
    return revision


@cache
def _revisions_newest_first() -> list[str]:
    scripts = ScriptDirectory.from_config(_alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def _alembic_config() -> Config:
    # A wheel carries the migrations inside the package; a checkout has them beside it.
    folder = _APP_FOLDER / "_migrations"
    if not folder.exists():
        folder = _APP_FOLDER.parent / "migrations"
    config = Config()
    # Alembic would take a single % for the start of a substitution.
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def _create_private_file(path: Path) -> None:
    """Make SQLite's file if it is missing. It will hold the seeds, so only its owner may read it.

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

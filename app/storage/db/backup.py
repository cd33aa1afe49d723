"""Consistent copies of a running SQLite database, marked so that a restore is noticed."""

import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection

from app.common.errors import CannotStart
from app.storage.db.engine import Database

# A backup has this as its `user_version`, where a database in use has 0.
_BACKUP_MARK = 1


def back_up(database: Database, target: Path) -> None:
    if not database.is_sqlite:
        raise CannotStart("This command copies SQLite. Back PostgreSQL up with pg_dump.")
    if target.exists():
        raise CannotStart(f"{target} exists already. Choose a new name.")
    # It is built under another name, so that a file with the target's name is always whole.
    partial = target.with_name(f"{target.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        partial.touch(mode=0o600)
        _write_marked_copy(database, partial)
        partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        if partial.parent.is_dir():
            partial.unlink(missing_ok=True)
        raise CannotStart(f"No backup was written to {target}: {error}.") from error


def is_backup(database: Database) -> bool:
    if not database.is_sqlite:
        return False
    with database.read() as connection:
        user_version = connection.exec_driver_sql("PRAGMA user_version").scalar()
    return bool(user_version == _BACKUP_MARK)


def clear_backup_mark(connection: Connection) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA user_version=0")


def _write_marked_copy(database: Database, path: Path) -> None:
    with (
        closing(sqlite3.connect(database.place)) as source,
        closing(sqlite3.connect(path)) as copy,
    ):
        source.backup(copy)
        # With no write-ahead log beside it, the one file is the whole backup.
        copy.execute("PRAGMA journal_mode=DELETE")
        copy.execute(f"PRAGMA user_version={_BACKUP_MARK}")
        verdict = copy.execute("PRAGMA integrity_check").fetchone()[0]
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)

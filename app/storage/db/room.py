"""Whether the database's disk has room for a change. A read cannot tell, since it still works."""

import secrets
import shutil
from pathlib import Path

from sqlalchemy import delete, insert

from app.common import clock
from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.storage.db.engine import Database
from app.storage.db.faults import fault_for_log
from app.storage.db.tables import drafts

# Several times what an enrolment writes. A smaller write can fit where an enrolment does not.
_BYTES_NEEDED = 256 * 2**10


def why_no_room(database: Database) -> str | None:
    """Say why a change would not fit, for the log, or give None if it would.

    It tries a write of its own only after the disk has refused one.
    """
    if database.is_sqlite:
        try:
            disk = shutil.disk_usage(Path(database.place).resolve().parent)
        except OSError as error:
            return f"The database's folder cannot be read: {error.strerror}."
        # Some file systems give no sizes at all.
        if disk.total and disk.free < _BYTES_NEEDED:
            return f"The database's disk has {disk.free} bytes free."
    if database.disk_has_failed:
        try:
            _write_and_remove_a_draft(database)
        except (DatabaseUnavailable, DatabaseRejected) as error:
            return fault_for_log(error)
        database.disk_has_failed = False
    return None


def _write_and_remove_a_draft(database: Database) -> None:
    """Test the disk with a draft, which belongs to no trial and expires if it is left behind."""
    digest = f"room-{secrets.token_hex(16)}"
    # The bytes are random, because PostgreSQL would compress any others.
    filler = secrets.token_bytes(_BYTES_NEEDED)
    draft = insert(drafts).values(digest=digest, saved_at=clock.now(), answers="{}", file=filler)
    with database.write() as connection:
        connection.execute(draft)
    with database.write() as connection:
        connection.execute(delete(drafts).where(drafts.c.digest == digest))

"""What has been typed into a form, kept in the database so that Back and a reload find it."""

import json
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Self

from sqlalchemy import delete, insert, select

from app.common import clock
from app.storage.db.engine import Database
from app.storage.db.tables import drafts
from app.trial.trail.chain import canonical, digest

_KEPT_FOR = timedelta(hours=24)


@dataclass
class Draft:
    key: str
    answers: dict[str, str] = field(default_factory=dict)
    file: bytes | None = None
    result: dict[str, str] | None = None
    """This is set once the task has been carried out. The answers are then no longer kept."""

    @classmethod
    def load(cls, database: Database, *, owner_id: str, page_path: str, token: str) -> Self:
        """Give the saved draft, or an empty one if nothing has been saved."""
        key = digest(canonical((owner_id, page_path, token)))
        is_recent = drafts.c.saved_at > clock.now() - _KEPT_FOR
        query = select(drafts).where(drafts.c.digest == key, is_recent)
        with database.single_query() as connection:
            row = connection.execute(query).first()
        if row is None:
            return cls(key)
        result = json.loads(row.result) if row.result else None
        return cls(key, answers=json.loads(row.answers), file=row.file, result=result)

    @property
    def fingerprint(self) -> str:
        return digest(canonical([self.answers, digest(self.file or b"")]))

    def save(self, database: Database) -> None:
        """Store the draft in place of its earlier version, and delete all that have expired."""
        now = clock.now()
        row = {
            "digest": self.key,
            "saved_at": now,
            "answers": json.dumps(self.answers),
            "file": self.file,
            "result": json.dumps(self.result) if self.result else None,
        }
        is_outdated = (drafts.c.digest == self.key) | (drafts.c.saved_at < now - _KEPT_FOR)
        with database.write_exclusively("drafts") as connection:
            connection.execute(delete(drafts).where(is_outdated))
            connection.execute(insert(drafts), row)

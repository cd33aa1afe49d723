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

_KEPT = timedelta(hours=24)


@dataclass
class Draft:
    key: str
    answers: dict[str, str] = field(default_factory=dict)
    file: bytes | None = None
    result: dict[str, str] | None = None
    """Once it has been carried out. The answers are then no longer kept."""

    @classmethod
    def load(cls, database: Database, *owner_page_and_token: str) -> Self:
        """An empty one, if nothing has been saved."""
        key = digest(canonical(owner_page_and_token))
        wanted = drafts.c.digest == key, drafts.c.saved_at > clock.now() - _KEPT
        with database.single_query() as connection:
            row = connection.execute(select(drafts).where(*wanted)).first()
        if row is None:
            return cls(key)
        return cls(key, json.loads(row.answers), row.file, json.loads(row.result or "null"))

    @property
    def fingerprint(self) -> str:
        return digest(canonical([self.answers, digest(self.file or b"")]))

    def save(self, database: Database) -> None:
        now, result = clock.now(), self.result and json.dumps(self.result)
        row = {"answers": json.dumps(self.answers), "file": self.file, "result": result}
        outdated = (drafts.c.digest == self.key) | (drafts.c.saved_at < now - _KEPT)
        with database.write_exclusively("drafts") as connection:
            connection.execute(delete(drafts).where(outdated))
            connection.execute(insert(drafts), {"digest": self.key, "saved_at": now, **row})

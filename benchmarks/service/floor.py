"""The floor: a bare FastAPI route that makes one locked, durable insert.

It reaches the database by the same quick means as an enrolment does.
"""

import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import Column, Integer, MetaData, Table, Text, insert, select

from app import server
from app.common.settings import Settings
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared

metadata = MetaData()
locks = Table("floor_locks", metadata, Column("id", Integer, primary_key=True))
rows = Table("floor_rows", metadata, Column("id", Text, primary_key=True))
LOCK, INSERT = Prepared(select(locks).with_for_update()), Prepared(insert(rows))


class Row(BaseModel):
    id: str


def main() -> None:
    database, app = Database(Settings.load().database_url), FastAPI()
    with database.write() as connection:
        metadata.create_all(connection)
        if LOCK.first(connection) is None:
            connection.execute(insert(locks), {"id": 1})

    @app.post("/rows", status_code=201)
    def add(row: Row) -> Row:
        with database.write() as connection:
            # On SQLite the write transaction is itself the lock.
            if not database.is_sqlite:
                LOCK.first(connection)
            INSERT.run(connection, [{"id": row.id}])
        return row

    @app.get("/readyz")
    def ready() -> None: ...

    listener = server.listen("127.0.0.1", int(sys.argv[-1]))
    print(f"{server.address(listener)}/docs", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", ws="none")).run([listener])


if __name__ == "__main__":
    main()

"""Connections and transactions, with each database set up so that a commit is durable."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, func, select
from sqlalchemy.pool import ConnectionPoolEntry

from app.storage.db.faults import DRIVER_ERRORS, as_refusal, driver_error, is_disk_fault
from app.storage.db.right_of_way import RightOfWay
from app.storage.db.session import set_up_session
from app.storage.db.urls import read_url, without_secrets

# The longest wait for a lock, for a free connection, or for a server that has gone silent.
_WAIT_SECONDS = 30
# The key, in a connection's `info`, of the settings that must follow each BEGIN behind a pooler.
_AFTER_BEGIN = "after_begin"
_SQLITE_PRAGMAS = ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON", "foreign_keys=ON")


class Database:
    """It opens every transaction, and turns the drivers' errors into Lagwise's own refusals."""

    def __init__(self, url: str) -> None:
        self.url = read_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._writer_lock: AbstractContextManager[object]
        if self.is_sqlite:
            self.engine = _sqlite_engine(self.url)
            # SQLite makes a waiting writer poll; queueing in the process is quicker and fair.
            self._writer_lock = threading.Lock()
        else:
            self.engine = _postgresql_engine(self.url)
            self._writer_lock = nullcontext()
        self.right_of_way = RightOfWay()
        self.disk_has_failed = False
        """It stays set until `room.py` has shown that the disk takes writes again."""

    @property
    def place(self) -> str:
        """Say where the data are: the file's path, or the URL without its password."""
        return str(self.url.database) if self.is_sqlite else without_secrets(self.url)

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """Open a transaction that commits when the block ends, unless the block raises."""
        with self._writer_lock, self._connect() as connection:
            _begin(connection, "IMMEDIATE" if self.is_sqlite else "ISOLATION LEVEL READ COMMITTED")
            with self.right_of_way.watching(connection):
                yield connection
            connection.commit()

    @contextmanager
    def write_exclusively(self, lock: str) -> Iterator[Connection]:
        """Open a write that has no trial's row to lock. Those that name one lock take turns."""
        with self.write() as connection:
            # In SQLite all writes take turns anyway.
            if not self.is_sqlite:
                lock_number = func.hashtextextended(lock, 0)
                connection.execute(select(func.pg_advisory_xact_lock(lock_number)))
            yield connection

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open one unchanging view of the database, which holds up no writer."""
        with self._connect() as connection:
            _begin(connection, "DEFERRED" if self.is_sqlite else "ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def single_query(self) -> Iterator[Connection]:
        """Give a connection for one read. Only behind a pooler does it begin a transaction."""
        with self._connect() as connection:
            if connection.info.get(_AFTER_BEGIN):
                # There the settings hold only inside a transaction.
                _begin(connection, "ISOLATION LEVEL READ COMMITTED")
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                try:
                    yield connection
                except psycopg.Error:
                    # It came from a `Prepared`, so SQLAlchemy has not seen if the link is gone.
                    if getattr(connection.connection.driver_connection, "broken", False):
                        connection.invalidate()
                        self.engine.dispose()
                    raise
        except DRIVER_ERRORS as error:
            if isinstance(driver_error(error), psycopg.errors.ReadOnlySqlTransaction):
                # After a failover, only new connections find the new primary.
                self.engine.dispose()
            if is_disk_fault(error):
                self.disk_has_failed = True
            raise as_refusal(error) from error


def _begin(connection: Connection, mode: str) -> None:
    settings = connection.info.get(_AFTER_BEGIN)
    if settings:
        connection.exec_driver_sql(f"BEGIN {mode}; {settings}")
    else:
        connection.exec_driver_sql(f"BEGIN {mode}")


def _pooled_engine(url: URL, connect_args: dict[str, object], **options: Any) -> Engine:
    return create_engine(
        url,
        connect_args=connect_args,
        # Otherwise an error would quote seeds and arms.
        hide_parameters=True,
        pool_size=10,
        max_overflow=10,
        pool_timeout=_WAIT_SECONDS,
        pool_recycle=300,
        pool_use_lifo=True,
        **options,
    )


def _sqlite_engine(url: URL) -> Engine:
    # With no isolation level the driver begins no transaction of its own.
    engine = _pooled_engine(url, {"isolation_level": None, "timeout": _WAIT_SECONDS})

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    default_timeouts = {"connect_timeout": 5, "tcp_user_timeout": _WAIT_SECONDS * 1000}
    connect_args: dict[str, object] = {
        name: timeout for name, timeout in default_timeouts.items() if name not in url.query
    }
    # As with SQLite, the driver begins no transaction of its own; it still ends ours.
    connect_args["autocommit"] = True
    connect_args["client_encoding"] = "utf8"
    # Looking for hstore would be the one transaction that lacks our settings.
    engine = _pooled_engine(url, connect_args, use_native_hstore=False)

    # This must run before SQLAlchemy's own first queries, which note some of the settings.
    @event.listens_for(engine, "connect", insert=True)
    def prepare(connection: Any, record: ConnectionPoolEntry) -> None:
        record.info[_AFTER_BEGIN] = set_up_session(connection, _WAIT_SECONDS)

    return engine

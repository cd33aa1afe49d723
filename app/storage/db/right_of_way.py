"""Letting an urgent write, such as revoking a key, go ahead of a long one, such as an import.

SQLite has one writer at a time. So the long write is rolled back when an urgent one waits, and is
begun again afterwards. PostgreSQL needs none of this.
"""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sqlalchemy import Connection

from app.common.errors import DatabaseUnavailable
from app.storage.db.faults import driver_error

_Result = TypeVar("_Result")
_MOST_INTERRUPTIONS = 10
# These are steps of SQLite's virtual machine.
_STEPS_BETWEEN_CHECKS = 1_000


class RightOfWay:
    def __init__(self) -> None:
        self._urgent_writes = 0
        self._count_changed = threading.Condition()
        self._this_thread = threading.local()

    @contextmanager
    def urgently(self) -> Iterator[None]:
        """Make long writes give way while the block runs. Keep it for short and rare writes."""
        with self._count_changed:
            self._urgent_writes += 1
        try:
            yield
        finally:
            with self._count_changed:
                self._urgent_writes -= 1
                self._count_changed.notify_all()

    def giving_way(self, work: Callable[[], _Result]) -> _Result:
        """Run `work`, which opens a write of its own, and run it again if it is interrupted."""
        for _ in range(_MOST_INTERRUPTIONS):
            self._this_thread.gives_way = True
            try:
                return work()
            except DatabaseUnavailable as error:
                if not _was_interrupted(error):
                    raise
            finally:
                self._this_thread.gives_way = False
            with self._count_changed:
                self._count_changed.wait_for(lambda: self._urgent_writes == 0)
        # The last try gives way to nothing, so that the work is sure to end.
        return work()

    @contextmanager
    def watching(self, connection: Connection) -> Iterator[None]:
        """Let an urgent write interrupt the block's statements, if this thread is giving way.

        It goes around a write's statements, but not around its commit.
        """
        gives_way = getattr(self._this_thread, "gives_way", False)
        if connection.dialect.name != "sqlite" or not gives_way:
            yield
            return
        driver: Any = connection.connection.driver_connection
        # SQLite interrupts the statement when the handler gives anything but zero.
        driver.set_progress_handler(lambda: self._urgent_writes, _STEPS_BETWEEN_CHECKS)
        try:
            yield
        finally:
            driver.set_progress_handler(None, 0)


def _was_interrupted(error: DatabaseUnavailable) -> bool:
    code = getattr(driver_error(error), "sqlite_errorcode", None)
    return code == sqlite3.SQLITE_INTERRUPT

"""SQLite has one writer. A long write is rolled back and begun again when an urgent one waits."""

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
_STEPS_BETWEEN_LOOKS = 1_000


class RightOfWay:
    def __init__(self) -> None:
        self._changed, self._urgent = threading.Condition(), 0
        self._thread = threading.local()

    @contextmanager
    def urgently(self) -> Iterator[None]:
        """For writes that are short and rare."""
        with self._changed:
            self._urgent += 1
        try:
            yield
        finally:
            with self._changed:
                self._urgent -= 1
                self._changed.notify_all()

    def giving_way(self, work: Callable[[], _Result]) -> _Result:
        """`work` makes a write of its own, and may be run more than once."""
        for _ in range(_MOST_INTERRUPTIONS):
            self._thread.gives_way = True
            try:
                return work()
            except DatabaseUnavailable as error:
                code = getattr(driver_error(error), "sqlite_errorcode", None)
                if code != sqlite3.SQLITE_INTERRUPT:
                    raise
            finally:
                self._thread.gives_way = False
            with self._changed:
                self._changed.wait_for(lambda: not self._urgent)
        return work()

    @contextmanager
    def watching(self, connection: Connection) -> Iterator[None]:
        """Around a write's statements, but not its commit."""
        if connection.dialect.name != "sqlite" or not getattr(self._thread, "gives_way", False):
            yield
            return
        driver: Any = connection.connection.driver_connection
        driver.set_progress_handler(lambda: self._urgent, _STEPS_BETWEEN_LOOKS)
        try:
            yield
        finally:
            driver.set_progress_handler(None, 0)

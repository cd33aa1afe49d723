"""A thread that looks in the database for work that is due, and gives each piece a thread."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import ClassVar, Generic, Self, TypeVar

from app.common.errors import DatabaseRejected, DatabaseUnavailable
from app.common.logs import crash, log
from app.common.settings import Settings
from app.storage.db.engine import Database
from app.storage.db.faults import fault

Piece = TypeVar("Piece", bound=Hashable)
LONGEST_BACKOFF = timedelta(minutes=10)
_SECONDS_BETWEEN_WARNINGS = 60


class PollingWorker(ABC, Generic[Piece]):
    """Every server runs one of each kind, so `work` must first make the piece its own."""

    name: ClassVar[str]
    poll_seconds: ClassVar[float] = 1
    at_once: ClassVar[int] = 1
    seconds_to_stop: ClassVar[float | None] = 2
    """Work that still waits on another system is then left, to be done again later."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.stopping, self._woken = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, name=self.name, daemon=True)
        self._working: dict[Piece, threading.Thread] = {}
        self._quiet_until = 0.0

    @abstractmethod
    def due(self) -> Iterable[Piece]: ...

    @abstractmethod
    def work(self, piece: Piece) -> None: ...

    def on_start(self) -> None:
        return

    def has_room(self, piece: Piece, working: Collection[Piece]) -> bool:
        """Say whether this piece may start beside those under way. `at_once` holds as well."""
        return True

    def wake(self) -> None:
        self._woken.set()

    @contextmanager
    def running(self) -> Iterator[Self]:
        self._thread.start()
        try:
            yield self
        finally:
            self.stopping.set()
            self.wake()
            self._thread.join()
            for thread in self._working.values():
                thread.join(self.seconds_to_stop and self.seconds_to_stop / len(self._working))

    def _serve(self) -> None:
        self._guarded(self.on_start)
        while not self.stopping.is_set():
            self._woken.clear()
            self._guarded(self._start_what_is_due)
            self._woken.wait(self.poll_seconds)

    def _start_what_is_due(self) -> None:
        working = self._working = {x: t for x, t in self._working.items() if t.is_alive()}
        if len(working) >= self.at_once:
            return
        for piece in self.due():
            if len(working) >= self.at_once:
                return
            if piece not in working and self.has_room(piece, working):
                job = partial(self._guarded, partial(self.work, piece))
                working[piece] = threading.Thread(target=job, name=self.name, daemon=True)
                working[piece].start()

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except DatabaseUnavailable as error:
            if (now := time.monotonic()) >= self._quiet_until:
                self._quiet_until = now + _SECONDS_BETWEEN_WARNINGS
                log.warning(f"{self.name} are waiting for the database", fault=fault(error))
        except DatabaseRejected as error:
            log.error(f"the database rejected work on {self.name}", fault=fault(error))
        except Exception as error:
            log.error("crash", **crash(error))


def backoff(failures: int) -> timedelta:
    """Two seconds after the first, and twice as long each time, up to ten minutes."""
    return min(timedelta(seconds=2 ** min(failures, 10)), LONGEST_BACKOFF)

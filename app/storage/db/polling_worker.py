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
from app.common.logs import crash_fields, log
from app.common.settings import Settings
from app.storage.db.engine import Database
from app.storage.db.faults import fault_for_log

Piece = TypeVar("Piece", bound=Hashable)
LONGEST_BACKOFF = timedelta(minutes=10)
# This many doublings already pass the longest backoff, and many more would overflow.
_MOST_DOUBLINGS = 10
_SECONDS_BETWEEN_WARNINGS = 60


class PollingWorker(ABC, Generic[Piece]):
    """The base of all work in the background. A `Piece` names one thing that is to be done."""

    name: ClassVar[str]
    """It is a plural, such as "simulations", for the log and for the threads."""
    poll_seconds: ClassVar[float] = 1
    at_once: ClassVar[int] = 1
    """The most pieces that one server works on at a time."""
    seconds_to_stop: ClassVar[float | None] = 2
    """How long a stop waits for the work under way, or None to wait until it ends.

    Work that still waits on another system is then left, to be done again later.
    """

    def __init__(self, database: Database, settings: Settings) -> None:
        self.database = database
        self.settings = settings
        self.stopping = threading.Event()
        self._woken = threading.Event()
        self._polling_thread = threading.Thread(target=self._serve, name=self.name, daemon=True)
        self._working: dict[Piece, threading.Thread] = {}
        self._next_warning_at = 0.0

    @abstractmethod
    def due(self) -> Iterable[Piece]:
        """Give the pieces that are waiting, in the order in which to start them."""

    @abstractmethod
    def work(self, piece: Piece) -> None:
        """Do one piece. Every server runs such a worker, so this must first claim the piece."""

    def on_start(self) -> None:
        """Do anything that must come before the first poll."""
        return

    def has_room(self, piece: Piece, working: Collection[Piece]) -> bool:
        """Say whether this piece may start beside those under way. `at_once` holds as well."""
        return True

    def wake(self) -> None:
        """Poll now, without waiting for `poll_seconds` to pass."""
        self._woken.set()

    @contextmanager
    def running(self) -> Iterator[Self]:
        self._polling_thread.start()
        try:
            yield self
        finally:
            self._stop_all_threads()

    def _stop_all_threads(self) -> None:
        self.stopping.set()
        self.wake()
        self._polling_thread.join()
        for thread in self._working.values():
            if self.seconds_to_stop is None:
                thread.join()
            else:
                thread.join(self.seconds_to_stop / len(self._working))

    def _serve(self) -> None:
        self.run_logging_errors(self.on_start)
        while not self.stopping.is_set():
            self._woken.clear()
            self.run_logging_errors(self._start_what_is_due)
            self._woken.wait(self.poll_seconds)

    def _start_what_is_due(self) -> None:
        self._working = {
            piece: thread for piece, thread in self._working.items() if thread.is_alive()
        }
        if len(self._working) >= self.at_once:
            return
        for piece in self.due():
            if len(self._working) >= self.at_once:
                return
            if piece not in self._working and self.has_room(piece, self._working):
                self._start_thread_for(piece)

    def _start_thread_for(self, piece: Piece) -> None:
        job = partial(self.work, piece)
        thread = threading.Thread(
            target=self.run_logging_errors, args=[job], name=self.name, daemon=True
        )
        self._working[piece] = thread
        thread.start()

    def run_logging_errors(self, step: Callable[[], None]) -> None:
        """Take one step, and log any error in place of raising it."""
        try:
            step()
        except DatabaseUnavailable as error:
            now = time.monotonic()
            if now >= self._next_warning_at:
                self._next_warning_at = now + _SECONDS_BETWEEN_WARNINGS
                log.warning(f"{self.name} are waiting for the database", fault=fault_for_log(error))
        except DatabaseRejected as error:
            log.error(f"the database rejected work on {self.name}", fault=fault_for_log(error))
        except Exception as error:
            log.error("crash", **crash_fields(error))


def backoff(failures: int) -> timedelta:
    """Give the wait before another try: two seconds after one failure, doubling to ten minutes."""
    doublings = min(failures, _MOST_DOUBLINGS)
    return min(timedelta(seconds=2**doublings), LONGEST_BACKOFF)

"""A simulation that the service runs in the background, and the wait for it."""

import sys
from contextlib import closing
from time import monotonic, sleep
from typing import TYPE_CHECKING, Literal

from lagwise_client._connection import Connection
from lagwise_client._encoding import in_path
from lagwise_client._errors import SimulationFailed
from lagwise_client._replies import Json
from lagwise_client._tables import figures_table

if TYPE_CHECKING:
    import pandas

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0
_BAR_WIDTH = 30


class Simulation:
    """Get one from `Lagwise.simulate`, `Lagwise.propose` or `Lagwise.simulation`."""

    def __init__(self, connection: Connection, id: str) -> None:
        self.id = id
        self._connection = connection
        self._path = f"/v1/simulations/{in_path(id)}"

    def __repr__(self) -> str:
        return f"Simulation({self.id!r})"

    def state(self) -> Json:
        """Give its `status` and `progress`, and its results once it is done."""
        return self._connection.get(self._path)

    def wait(self, *, timeout: float | None = None, progress: bool | None = None) -> Json:
        """Wait until it is done, and give its results.

        A bar shows the progress if standard error is a terminal, or as `progress` says. After
        `timeout` seconds this raises `TimeoutError`, and the simulation goes on.
        """
        if progress is None:
            progress = sys.stderr is not None and sys.stderr.isatty()
        started = monotonic()
        pause = _FIRST_PAUSE
        with closing(_ProgressBar(is_shown=progress)) as bar:
            while True:
                job = self.state()
                bar.show(job["progress"], job["status"])
                if job["status"] == "done":
                    return job
                if job["status"] in ("failed", "cancelled"):
                    why = job["error"] or "It was cancelled."
                    raise SimulationFailed(f"Simulation {self.id!r} has no results. {why}")
                if timeout is not None:
                    seconds_left = started + timeout - monotonic()
                    if seconds_left <= 0:
                        raise TimeoutError(f"Simulation {self.id!r} is still {job['status']}.")
                    pause = min(pause, seconds_left)
                sleep(pause)
                pause = min(1.5 * pause, _LONGEST_PAUSE)

    def cancel(self) -> Json:
        return self._connection.post(f"{self._path}/cancel", {})

    def report_file(self, format: Literal["pdf", "html"] = "pdf") -> bytes:
        """Give the appendix for a protocol."""
        return self._connection.download(f"{self._path}/report.{format}")

    def results_csv(self) -> bytes:
        """Give a row for each figure, with its Monte Carlo error."""
        return self._connection.download(f"{self._path}/results.csv")

    def results_table(self) -> "pandas.DataFrame":
        """Give the rows of `results_csv`. This needs pandas."""
        return figures_table(self.results_csv())


class _ProgressBar:
    def __init__(self, *, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._line = ""

    def show(self, share: float, status: str) -> None:
        filled = "#" * int(share * _BAR_WIDTH)
        line = f"[{filled:.<{_BAR_WIDTH}}] {share:4.0%} {status:<9}"
        if self._is_shown and line != self._line:
            self._line = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._line:
            print(file=sys.stderr)

"""The command in a process of its own, forked from one that has its imports done.

That saves two seconds on each of some hundred starts. The docs' commands, the packaging tests, and
any start with settings for Python itself still run the installed script.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["app.server", "app.startup", "app.features.reports.pages.documents", "rich.progress", "typer"]
)


class ForkedCommand:
    """With as much of `subprocess.Popen` as the tests use. `outputs` are files to append to."""

    def __init__(
        self, arguments: Sequence[str], env: Mapping[str, str], cwd: Path | None, *outputs: str
    ) -> None:
        where = cwd or Path.cwd()
        self._process = _CONTEXT.Process(target=_run, args=(arguments, env, where, outputs))
        self._process.start()
        self.pid = self._process.pid or 0

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (code := self.poll()) is None:
            raise TimeoutError(f"the command still runs after {timeout} s")
        return code

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self) -> None:
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def _run(arguments: list[str], env: dict[str, str], cwd: Path, outputs: Sequence[str]) -> None:
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for stream, name in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(name, os.O_WRONLY | os.O_APPEND), stream.fileno())
    from app.cli.main import cli

    cli(arguments, prog_name="lagwise")

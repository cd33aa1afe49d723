"""The `lagwise` command and its server, as processes of their own."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self, TypeVar

import httpx

from tests.support.forking import ForkedCommand

LAGWISE = str(Path(sys.executable).with_name("lagwise"))
SERVE = (LAGWISE, "serve")
KEY = "a-key-for-tests-that-is-long-enough"

Found = TypeVar("Found")


def environment(database_url: str | None = None, **more: str) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not name.startswith("LAGWISE_")}
    return kept | ({"LAGWISE_DATABASE_URL": database_url} if database_url else {}) | more


def lagwise(
    *arguments: object, database_url: str | None = None, cwd: Path | None = None, **settings: str
) -> subprocess.CompletedProcess[str]:
    command = [LAGWISE, *map(str, arguments)]
    if _can_fork(settings):
        return _forked(command, environment(database_url, **settings), cwd)
    return subprocess.run(
        command,
        env=environment(database_url, **settings),
        cwd=cwd,
        capture_output=True,
        text=True,
        encoding=settings.get("PYTHONIOENCODING"),
        timeout=200,
    )


def _can_fork(settings: dict[str, str]) -> bool:
    """Lagwise reads its own settings when a command runs. Python reads its own as it starts."""
    return all(name.startswith("LAGWISE_") for name in settings)


def _forked(
    command: list[str], env: dict[str, str], cwd: Path | None
) -> subprocess.CompletedProcess[str]:
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as errors:
        process = ForkedCommand(command[1:], env, cwd, out.name, errors.name)
        try:
            return subprocess.CompletedProcess(
                command, process.wait(200), out.read(), errors.read()
            )
        finally:
            process.kill()


def eventually(look: Callable[[], Found | None], seconds: float = 90) -> Found:
    deadline = time.monotonic() + seconds
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.05)
    return found


def client(url: str, key: str | None = KEY) -> httpx.Client:
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    # Plain HTTP on loopback: loading certificates would only slow each new client.
    return httpx.Client(base_url=url, headers=headers, timeout=200, trust_env=False, verify=False)


class Server:
    def __init__(
        self,
        database_url: str | None,
        *arguments: str,
        port: int = 0,
        key: str = KEY,
        command: Sequence[str] | None = None,
        cwd: Path | None = None,
        **settings: str,
    ) -> None:
        self._output = tempfile.NamedTemporaryFile("ab", prefix="lagwise-log-")  # noqa: SIM115
        env, log = environment(database_url, LAGWISE_ADMIN_KEY=key, **settings), self._output
        self.process: subprocess.Popen[bytes] | ForkedCommand
        if command or arguments or not _can_fork(settings):
            words = [*(command or SERVE), "--port", str(port), *arguments]
            self.process = subprocess.Popen(words, env=env, cwd=cwd, stdout=log, stderr=log)
        else:
            words = ["serve", "--port", str(port)]
            self.process = ForkedCommand(words, env, cwd, log.name, log.name)

    @property
    def output(self) -> str:
        return Path(self._output.name).read_text()

    @property
    def url(self) -> str:
        return eventually(lambda: re.search(r"(http://\S+)/docs", self._output_while_alive()))[1]

    def ready(self) -> Self:
        with client(self.url) as probe:
            probe.get("/readyz").raise_for_status()
        return self

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(70)
        finally:
            self.kill()

    def __enter__(self) -> Self:
        try:
            return self.ready()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _output_while_alive(self) -> str:
        if self.process.poll() is not None:
            raise RuntimeError(f"the server ended:\n{self.output}")
        return self.output

"""A throwaway PostgreSQL server on loopback, from the system's own binaries."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def find_binaries() -> Path | None:
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return found[-1].resolve().parent if found else None


class Postgres:
    def __init__(self, binaries: Path, *, fsync: bool = False) -> None:
        self.binaries, self.port, self._fsync = binaries, free_port(), fsync
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="lagwise-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--username=lagwise", "--auth=trust", "--encoding=UTF8", "--no-sync")
        self.start()

    def start(self) -> None:
        settings = f"-h 127.0.0.1 -p {self.port} -k {self._folder} -c fsync={self._fsync}"
        self._run("pg_ctl", "start", "--wait", "--log", str(self._folder / "log"), "-o", settings)

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "--mode=immediate")

    def new_database(self, encoding: str = "UTF8") -> str:
        name = f"lagwise_{secrets.token_hex(6)}"
        other = "" if encoding == "UTF8" else f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0"
        self.execute(f"CREATE DATABASE {name} {other}")
        return self._url(name)

    def copy_of(self, url: str) -> str:
        name = f"lagwise_{secrets.token_hex(6)}"
        self.execute(f"CREATE DATABASE {name} TEMPLATE {url.rpartition('/')[2]}")
        return self._url(name)

    def execute(self, statement: str) -> None:
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(statement.encode())

    def set_defaults(self, url: str, **settings: str) -> None:
        for name, value in settings.items():
            self.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET {name} = '{value}'")

    def become_standby(self) -> None:
        self._run("pg_ctl", "stop")
        (self._folder / "data" / "standby.signal").touch()
        self.start()

    def close(self) -> None:
        self.crash()
        shutil.rmtree(self._folder)

    def _url(self, name: str) -> str:
        return f"postgresql://lagwise@127.0.0.1:{self.port}/{name}"

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self.binaries / program), "-D", str(self._folder / "data"), *arguments]
        subprocess.run(
            command, user=self._user, cwd=self._folder, check=True, stdout=subprocess.DEVNULL
        )

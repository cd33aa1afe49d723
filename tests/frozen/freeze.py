"""Freeze this release's databases and bundle: python -m tests.frozen.freeze"""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from app.storage.db.migrate import latest_revision
from tests.support.api import BINARY, Api, ok
from tests.support.eventful import eventful_trial
from tests.support.postgres import Postgres, find_binaries
from tests.support.process import Server

FOLDER = Path(__file__).parent / latest_revision()
FINISHED = {
    "outcome": BINARY,
    "allocation": {"objective": "failures", "max_variance": 1.4},
    "analysis": {"stopping": {"spending": "obrien_fleming"}},
}


def fill(database_url):
    with Server(database_url) as server:
        api = Api(server.url)
        eventful_trial(api, {"allocation": {"assignment": "dbcd"}}, id="running", blinded=True)
        finished = eventful_trial(api, FINISHED, id="finished")
        finished.complete()
        ok(finished.outcome("S2", 1), 201)
        return finished.get("bundle").text


def main():
    if FOLDER.exists():
        sys.exit(f"{FOLDER} exists. What a release has stored is never made again.")
    FOLDER.mkdir()
    with TemporaryDirectory() as scratch:
        (FOLDER / "bundle.json").write_text(fill(f"sqlite:///{scratch}/lagwise.db"))
        with closing(sqlite3.connect(f"{scratch}/lagwise.db")) as connection:
            (FOLDER / "sqlite.sql").write_text("\n".join(connection.iterdump()) + "\n")
    with closing(Postgres(find_binaries())) as postgres:
        fill(url := postgres.new_database())
        command = [postgres.binaries / "pg_dump", "--no-owner", "--inserts", url]
        dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    # Without comments and psql's own commands, any driver can load it.
    (FOLDER / "postgresql.sql").write_text(re.sub(r"(?m)^(--|\\|$).*\n", "", dump))


if __name__ == "__main__":
    main()

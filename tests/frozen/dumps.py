"""A database as SQL text, and back."""

import os
import re
import sqlite3
import subprocess
from contextlib import closing

import psycopg

from tests.support.postgres import find_binaries

SQLITE = "sqlite:///"


def connect(url):
    if url.startswith(SQLITE):
        return closing(sqlite3.connect(url.removeprefix(SQLITE)))
    return psycopg.connect(url)


def dump(url):
    if url.startswith(SQLITE):
        with connect(url) as connection:
            return "\n".join(connection.iterdump()) + "\n"
    command = [find_binaries() / "pg_dump", "--no-owner", "--rows-per-insert=200", url]
    # Every digit, whatever the database itself is set to show.
    environment = os.environ | {"PGOPTIONS": "-c extra_float_digits=3"}
    done = subprocess.run(command, check=True, capture_output=True, env=environment)
    # Without comments and psql's own commands, any driver can load it.
    return re.sub(r"(?m)^(--|\\|$).*\n", "", done.stdout.decode())


def load(text, url):
    """Into an empty database, whose URL is given back."""
    with connect(url) as connection:
        (connection.executescript if url.startswith(SQLITE) else connection.execute)(text)
    return url


def revision(url):
    with connect(url) as connection:
        return connection.execute("SELECT version_num FROM alembic_version").fetchone()[0]

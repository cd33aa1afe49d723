"""What Lagwise relies on in a PostgreSQL session, whatever the server's own defaults are."""

from typing import Any

import psycopg
from sqlalchemy import Connection

# Each with the first version of PostgreSQL that has it.
_SETTINGS = {
    # An import or a verification takes as long as it must.
    "statement_timeout = 0": 0,
    "transaction_timeout = 0": 170000,
    "idle_session_timeout = 0": 140000,
    # A server that hangs while it holds a trial's lock must not stop the others for good.
    "idle_in_transaction_session_timeout = '10min'": 0,
    # With fewer digits, a number would not come back as it was stored.
    "extra_float_digits = 3": 0,
    "DateStyle = 'ISO, YMD'": 0,
    "TimeZone = 'UTC'": 0,
    "standard_conforming_strings = on": 0,
    "array_nulls = on": 0,
    "default_transaction_isolation = 'read committed'": 0,
    # A plan made while a table was small is kept, and would read it whole for every row added.
    "enable_seqscan = off": 0,
    "jit = off": 0,
}


def set_up_session(connection: psycopg.Connection[Any], lock_seconds: int) -> str:
    """Gives the SQL that must follow each BEGIN, which is none without a pooler.

    A pooler may lend each transaction another session, and does not say whether it will. So behind
    one, no setting or prepared statement is made to outlast its transaction.
    """
    version = connection.info.server_version
    settings = [setting for setting, since in _SETTINGS.items() if version >= since]
    settings.append(f"lock_timeout = '{lock_seconds}s'")
    connection.execute(f"BEGIN; {_commands('SET LOCAL', settings)}")
    [(process, commits)] = connection.execute(
        "SELECT pg_backend_pid(), current_setting('synchronous_commit')"
    )
    connection.commit()
    if commits == "off":
        settings.append("synchronous_commit = on")
    # A pooler greets its client with a process id of its own making.
    if process != connection.info.backend_pid:
        connection.prepare_threshold = None
        return _commands("SET LOCAL", settings)
    connection.execute(_commands("SET", settings))
    return ""


def _commands(verb: str, settings: list[str]) -> str:
    return "; ".join(f"{verb} {setting}" for setting in settings)


def allow_long_pauses(connection: Connection) -> None:
    """For a transaction that holds nobody up, and waits while another database works."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")

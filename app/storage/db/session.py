"""What Lagwise relies on in a PostgreSQL session, whatever the server's own defaults are."""

from typing import Any

import psycopg
from sqlalchemy import Connection

_SETTINGS = (
    # An import or a verification takes as long as it must.
    "statement_timeout = 0",
    "transaction_timeout = 0",
    "idle_session_timeout = 0",
    # A server that hangs while it holds a trial's lock must not stop the others for good.
    "idle_in_transaction_session_timeout = '10min'",
    # With fewer digits, a number would not come back as it was stored.
    "extra_float_digits = 3",
    "DateStyle = 'ISO, YMD'",
    "TimeZone = 'UTC'",
    "standard_conforming_strings = on",
    "array_nulls = on",
    "default_transaction_isolation = 'read committed'",
    # A plan made while a table was small is kept, and would read it whole for every row added.
    "enable_seqscan = off",
    "jit = off",
)
# The first version of PostgreSQL to have each of the newer settings. 170000 stands for 17.0.
_FIRST_VERSION_WITH = {"transaction_timeout": 170000, "idle_session_timeout": 140000}


def set_up_session(connection: psycopg.Connection[Any], lock_seconds: int) -> str:
    """Set up a new connection, and give the SQL that must follow each BEGIN on it.

    That SQL is empty unless there is a pooler. A pooler may lend each transaction another session,
    and does not say whether it will. So behind one, no setting or prepared statement is made to
    outlast its transaction.
    """
    settings = _settings_known_to(connection.info.server_version)
    settings.append(f"lock_timeout = '{lock_seconds}s'")

    connection.execute(f"BEGIN; {_commands('SET LOCAL', settings)}")
    [(process_id, synchronous_commit)] = connection.execute(
        "SELECT pg_backend_pid(), current_setting('synchronous_commit')"
    )
    connection.commit()
    # Every other value already waits for the disk, so it is left as the operator chose.
    if synchronous_commit == "off":
        settings.append("synchronous_commit = on")

    # A pooler greets its client with a process id of its own making.
    is_behind_a_pooler = process_id != connection.info.backend_pid
    if is_behind_a_pooler:
        connection.prepare_threshold = None
        return _commands("SET LOCAL", settings)
    connection.execute(_commands("SET", settings))
    return ""


def _settings_known_to(server_version: int) -> list[str]:
    known = []
    for setting in _SETTINGS:
        name = setting.partition(" = ")[0]
        if server_version >= _FIRST_VERSION_WITH.get(name, 0):
            known.append(setting)
    return known


def _commands(verb: str, settings: list[str]) -> str:
    return "; ".join(f"{verb} {setting}" for setting in settings)


def allow_long_pauses(connection: Connection) -> None:
    """Let this transaction wait while another database works. It must hold nobody up."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")

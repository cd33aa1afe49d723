"""Telling a database's transient faults from its lasting ones, and what may be said of each.

A request that met a transient fault can be sent again. A database's own message may quote a trial's
data, so it never goes into a reply, and goes into the log only where that is safe.
"""

import sqlite3

import psycopg
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from app.common.errors import DatabaseRejected, DatabaseUnavailable

DRIVER_ERRORS = (DBAPIError, PoolTimeout, sqlite3.Error, psycopg.Error)

# What the triggers of handover.py raise, and what the caller is then told.
CLOSED_BY_HANDOVER = "lagwise copy-database has closed this database to changes"
SERVICE_IS_MOVING = (
    "The service is moving to another database, so nothing was done. Send the same request again "
    "once the operator has started it there."
)
# A code of two characters stands for its whole class.
_TRANSIENT_SQLSTATES = (
    "08",  # The connection, and whatever a pooler reports
    "25006",  # Read-only, as during a failover
    "25P03",  # Idle for too long in a transaction
    "25P04",  # A transaction's time limit
    "40",  # Deadlock or serialization
    "53",  # No disk, memory or connections left
    "55006",  # In use
    "55P03",  # A lock's time limit
    "57",  # Cancelled, or shutting down
    "58",  # Input or output
    "72",  # Snapshot too old
)
# Each also begins the names of its finer kinds, such as SQLITE_IOERR_WRITE.
_TRANSIENT_SQLITE_CODES = (
    "SQLITE_BUSY",
    "SQLITE_CANTOPEN",
    "SQLITE_FULL",
    "SQLITE_INTERRUPT",
    "SQLITE_IOERR",
    "SQLITE_LOCKED",
    "SQLITE_NOMEM",
    "SQLITE_PROTOCOL",
    "SQLITE_READONLY",
    "SQLITE_SCHEMA",
)
# A quota or a limit on a file's size shows as a fault of input or output.
_DISK_CODES = (
    "53100",  # Disk full
    "58030",  # Input or output
    "SQLITE_FULL",
    "SQLITE_IOERR",
    "SQLITE_READONLY",
)


def as_refusal(error: Exception) -> DatabaseUnavailable | DatabaseRejected:
    """Give the refusal that tells the caller whether to send the request again."""
    cause = driver_error(error)
    if _is_from_handover(cause):
        return DatabaseUnavailable(SERVICE_IS_MOVING)
    if _is_transient(cause):
        return DatabaseUnavailable(
            "The database did not confirm this request. Send the very same request again: "
            "it will not be carried out twice."
        )
    return DatabaseRejected(
        "The database rejected this request, so it was not carried out, and repeating it will "
        "not help. Quote `request_id` to whoever runs the service."
    )


def is_disk_fault(error: Exception) -> bool:
    """Say whether the database's disk refused a write, as a full one does."""
    code = _error_code(driver_error(error))
    return code is not None and code.startswith(_DISK_CODES)


def driver_error(error: BaseException) -> BaseException:
    """Give the driver's own error, from inside our refusal and SQLAlchemy's wrapper."""
    if isinstance(error, DatabaseUnavailable | DatabaseRejected):
        error = error.__cause__ or error
    return getattr(error, "orig", None) or error


def database_message(error: Exception) -> str:
    """Give the database's own message, for someone who has access to the database anyway.

    Only its first line is given, since PostgreSQL's later lines quote whole rows.
    """
    cause = driver_error(error)
    first_line = str(cause).partition("\n")[0]
    return f"{type(cause).__name__}: {first_line}"


def fault_for_log(error: Exception) -> str:
    """Describe an error for the log, by its code alone if its words could quote a trial's data."""
    cause = driver_error(error)
    if _may_quote_data(cause) and not _is_from_handover(cause):
        return f"{type(cause).__name__}: code {_error_code(cause) or 'unknown'}"
    return database_message(error)


def _error_code(cause: BaseException) -> str | None:
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None)


def _is_from_handover(cause: BaseException) -> bool:
    return str(cause).startswith(CLOSED_BY_HANDOVER)


def _is_transient(cause: BaseException) -> bool:
    if code := _error_code(cause):
        return code.startswith(_TRANSIENT_SQLSTATES + _TRANSIENT_SQLITE_CODES)
    # With no code from the server, either psycopg refused what it was given or the link failed.
    if isinstance(cause, psycopg.DataError | psycopg.ProgrammingError):
        return False
    return isinstance(cause, PoolTimeout | psycopg.Error)


def _may_quote_data(cause: BaseException) -> bool:
    # A data error quotes the value, and a trigger says whatever its author chose.
    if isinstance(cause, psycopg.Error):
        from_trigger = cause.diag.source_function == "exec_stmt_raise"
        return from_trigger or isinstance(cause, psycopg.DataError)
    if isinstance(cause, sqlite3.Error):
        return _error_code(cause) in (None, "SQLITE_CONSTRAINT_TRIGGER")
    return False

"""Moving everything to another database, so that at no moment can both enrol.

Each database holds a handover mark, which keeps it from use and says how far the move has got:

1. The source is marked "leaving".
2. The target is marked "filling".
3. In one transaction, the rows are copied and verified, and the target is marked "arriving".
4. The source is marked "left".
5. Only then is the target's mark taken away, which opens it.

A run that is cut short can be run again.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection, insert, inspect, literal, select, table, update

from app.common.caller import SERVICE
from app.common.errors import CannotStart, Refusal
from app.common.wording import counted
from app.features.audit.verify import verify_stored
from app.storage.db.backup import is_backup
from app.storage.db.copying import DATA_TABLES, copy_rows, fingerprint
from app.storage.db.engine import Database
from app.storage.db.handover import (
    Handover,
    close_to_changes,
    handover_of,
    open_to_changes,
    require_open,
)
from app.storage.db.migrate import migrate
from app.storage.db.session import allow_long_pauses
from app.storage.db.tables import handover, trials
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView

ReportProgress = Callable[[str], None]


def move(source: Database, target: Database, report: ReportProgress) -> None:
    """Move every trial and key to the target, or finish a move to it that was cut short."""
    if source.place == target.place:
        raise CannotStart("That is the database in use. Give a new, empty one.")
    with source.read() as connection:
        mark = handover_of(connection)
        if mark and mark.state != "leaving" and mark.other_place != target.place:
            # This refuses, in words that suit the mark.
            require_open(connection)
    if is_backup(source):
        raise CannotStart("This database is a backup. Run `lagwise restored` on it first.")

    if mark is None or not _holds_unopened_copy(target, mark):
        _require_fresh_start(target, mark)
        mark = _close_source(source, target.place)
        try:
            _copy(source, target, mark, report)
        except BaseException:
            # If even this fails, the source stays closed, and says what to do.
            with suppress(Refusal, CannotStart):
                cancel(source)
                report("The copy was given up, and the source takes changes again.")
            raise

    _mark_as_left(source, mark)
    with target.write_exclusively("handover") as connection:
        open_to_changes(connection)


def cancel(source: Database) -> bool:
    """Open the source again, and say whether there was a copy to cancel.

    A copy that was made but not opened stays closed.
    """
    with source.write_exclusively("handover") as connection:
        mark = _remove_leaving_mark(connection)
    return mark is not None


def _remove_leaving_mark(connection: Connection) -> Handover | None:
    """Take away the mark of an unfinished move, if any, and give it. Any other mark is refused."""
    mark = handover_of(connection)
    if mark and mark.state != "leaving":
        require_open(connection)
    open_to_changes(connection)
    return mark


def _holds_unopened_copy(target: Database, source_mark: Handover) -> bool:
    """Say whether the target holds this very copy, which is whole but not yet opened."""
    if handover.name not in _table_names(target):
        return False
    with target.read() as connection:
        mark = handover_of(connection)
    return mark is not None and mark.token == source_mark.token and mark.state == "arriving"


def _require_fresh_start(target: Database, source_mark: Handover | None) -> None:
    """Require that the target is empty, and that the source has never been left."""
    if _table_names(target):
        with target.read() as connection:
            _require_empty(connection, target)
    if source_mark and source_mark.state != "leaving":
        raise CannotStart(
            f"This database was copied to {source_mark.other_place} before, and trials may have "
            "gone on there. If that one is lost, this one is a backup: run `lagwise restored`."
        )


def _table_names(database: Database) -> list[str]:
    if database.is_sqlite and not Path(database.place).exists():
        return []
    with database.read() as connection:
        return inspect(connection).get_table_names()


def _require_empty(connection: Connection, target: Database) -> None:
    """Require that the target has no rows, but for its schema's version and a "filling" mark."""
    names = set(inspect(connection).get_table_names()) - {"alembic_version"}
    if handover.name in names:
        mark = handover_of(connection)
        if mark and mark.state == "filling":
            names.remove(handover.name)
    for name in names:
        any_row = select(literal(1)).select_from(table(name)).limit(1)
        if connection.execute(any_row).first():
            raise CannotStart(
                f"{target.place} is not empty, so nothing was copied. Give a new database. If an "
                "earlier copy to it has finished, point LAGWISE_DATABASE_URL at it."
            )


def _close_source(source: Database, destination: str) -> Handover:
    """Mark the source as leaving under a new token, so that no earlier copy can be opened too."""
    mark = Handover(secrets.token_hex(16), "leaving", destination)
    with source.write_exclusively("handover") as connection:
        _remove_leaving_mark(connection)
        close_to_changes(connection, mark)
    return mark


def _mark_as_left(source: Database, mark: Handover) -> None:
    with source.write_exclusively("handover") as connection:
        set_left = update(handover).where(handover.c.token == mark.token).values(state="left")
        if not connection.execute(set_left).rowcount:
            raise CannotStart("The copy was cancelled meanwhile. Delete the new database.")


def _copy(source: Database, target: Database, mark: Handover, report: ReportProgress) -> None:
    """Fill the target and verify every trial in it. It is left closed, as "arriving"."""
    migrate(target)
    # Without this mark, the target would pass for a new installation until the copy commits.
    with target.write_exclusively("handover") as target_connection:
        _require_empty(target_connection, target)
        open_to_changes(target_connection)
        target_connection.execute(
            insert(handover), Handover(mark.token, "filling", source.place)._asdict()
        )

    with (
        source.read() as source_connection,
        target.write_exclusively("handover") as target_connection,
    ):
        _require_empty(target_connection, target)
        open_to_changes(target_connection)
        allow_long_pauses(source_connection)
        allow_long_pauses(target_connection)
        for data_table in DATA_TABLES:
            copy_rows(source_connection, target_connection, data_table)
            row_count, checksum = fingerprint(target_connection, data_table)
            if (row_count, checksum) != fingerprint(source_connection, data_table):
                raise CannotStart(f"The table {data_table.name} did not arrive as it left.")
            report(f"Copied and compared {data_table.name}: {counted(row_count, 'row')}.")
        for key in target_connection.scalars(select(trials.c.key).order_by(trials.c.key)).all():
            _verify_copied_trial(TrialContext(target, SERVICE, key).view(target_connection), report)
        close_to_changes(target_connection, Handover(mark.token, "arriving", source.place))


def _verify_copied_trial(view: TrialView, report: ReportProgress) -> None:
    trial_id = view.state.protocol.id
    verification = verify_stored(view)
    if not verification.holds:
        raise CannotStart(
            f"The trial {trial_id} does not verify in the copy: {verification.difference} Run "
            f"`lagwise verify --trial {trial_id}` to see whether it does in the source."
        )
    report(f"Verified {trial_id}: {counted(view.state.enrolled, 'participant')}.")

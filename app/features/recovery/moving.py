"""Moving everything to another database, so that at no moment can both enrol.

The source is closed, the copy is made and verified in one transaction and is closed too, the source
is marked as left, and only then is the copy opened. A run that is cut short can be run again.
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

Report = Callable[[str], None]


def move(source: Database, target: Database, report: Report) -> None:
    if source.place == target.place:
        raise CannotStart("That is the database in use. Give a new, empty one.")
    with source.read() as connection:
        mark = handover_of(connection)
        if mark and mark.state != "leaving" and mark.other_place != target.place:
            require_open(connection)
    if is_backup(source):
        raise CannotStart("This database is a backup. Run `lagwise restored` on it first.")
    if not _has_arrived(target, mark):
        mark = _close(source, target.place)
        try:
            _copy(source, target, mark, report)
        except BaseException:
            # If even this fails, the source stays closed, and says what to do.
            with suppress(Refusal, CannotStart):
                cancel(source)
                report("The copy was given up, and the source takes changes again.")
            raise
    assert mark
    with source.write_exclusively("handover") as connection:
        ours = update(handover).where(handover.c.token == mark.token)
        if not connection.execute(ours.values(state="left")).rowcount:
            raise CannotStart("The copy was cancelled meanwhile. Delete the new database.")
    with target.write_exclusively("handover") as connection:
        open_to_changes(connection)


def cancel(source: Database) -> bool:
    """Whether there was a copy to cancel. One that was made but not opened stays closed."""
    with source.write_exclusively("handover") as connection:
        mark = handover_of(connection)
        if mark and mark.state != "leaving":
            require_open(connection)
        open_to_changes(connection)
    return mark is not None


def _has_arrived(target: Database, mark: Handover | None) -> bool:
    """Whether the target holds this very copy, not yet opened. If not, it must be empty."""
    if _tables_in(target):
        with target.read() as connection:
            found = handover_of(connection) if handover.name in _tables_in(target) else None
            if found and mark and (found.token, found.state) == (mark.token, "arriving"):
                return True
            _require_empty(connection, target)
    if mark and mark.state != "leaving":
        raise CannotStart(
            f"This database was copied to {mark.other_place} before, and trials may have gone on "
            "there. If that one is lost, this one is a backup: run `lagwise restored`."
        )
    return False


def _tables_in(database: Database) -> list[str]:
    if database.is_sqlite and not Path(database.place).exists():
        return []
    with database.read() as connection:
        return inspect(connection).get_table_names()


def _require_empty(connection: Connection, target: Database) -> None:
    names = set(inspect(connection).get_table_names()) - {"alembic_version"}
    if handover.name in names and (found := handover_of(connection)) and found.state == "filling":
        names.remove(handover.name)
    for name in names:
        if connection.execute(select(literal(1)).select_from(table(name)).limit(1)).first():
            raise CannotStart(
                f"{target.place} is not empty, so nothing was copied. Give a new database. If an "
                "earlier copy to it has finished, point LAGWISE_DATABASE_URL at it."
            )


def _close(source: Database, destination: str) -> Handover:
    """Under a new token, so that no copy from an earlier run can be opened as well."""
    mark = Handover(secrets.token_hex(16), "leaving", destination)
    with source.write_exclusively("handover") as connection:
        if (found := handover_of(connection)) and found.state != "leaving":
            require_open(connection)
        open_to_changes(connection)
        close_to_changes(connection, mark)
    return mark


def _copy(source: Database, target: Database, mark: Handover, report: Report) -> None:
    migrate(target)
    # Until the copy commits, the target would pass for a new installation.
    with target.write_exclusively("handover") as new:
        _require_empty(new, target)
        open_to_changes(new)
        new.execute(insert(handover), Handover(mark.token, "filling", source.place)._asdict())
    with source.read() as old, target.write_exclusively("handover") as new:
        _require_empty(new, target)
        open_to_changes(new)
        for connection in old, new:
            allow_long_pauses(connection)
        for each in DATA_TABLES:
            copy_rows(old, new, each)
            if (found := fingerprint(new, each)) != fingerprint(old, each):
                raise CannotStart(f"The table {each.name} did not arrive as it left.")
            report(f"Copied and compared {each.name}: {counted(found[0], 'row')}.")
        for key in new.scalars(select(trials.c.key).order_by(trials.c.key)).all():
            report(_verified(TrialContext(target, SERVICE, key).view(new)))
        close_to_changes(new, Handover(mark.token, "arriving", source.place))


def _verified(view: TrialView) -> str:
    name, found = view.state.protocol.id, verify_stored(view)
    if not found.holds:
        raise CannotStart(
            f"The trial {name} does not verify in the copy: {found.difference} Run `lagwise verify "
            f"--trial {name}` to see whether it does in the source."
        )
    return f"Verified {name}: {counted(view.state.enrolled, 'participant')}."

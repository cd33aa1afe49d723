from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

from sqlalchemy import Boolean, Column, Double, Integer, MetaData, Table, Text, insert, select

from app.storage.db.bulk_update import update_rows
from app.storage.db.engine import Database
from app.storage.db.types import NumberList, UtcTime

ROWS = Table(
    "rows",
    MetaData(),
    Column("trial", Text, primary_key=True),
    Column("sequence", Integer, primary_key=True),
    Column("value", Double),
    Column("late", Boolean),
    Column("at", UtcTime),
    Column("text", Text),
    Column("numbers", NumberList),
)
KATHMANDU = timezone(timedelta(hours=5, minutes=45))
NEW = {
    "trial": ["a"] * 6,
    "sequence": [1, 2, 3, 4, 5, 6],
    "value": [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, 3, None],
    "late": [True, False] * 3,
    "at": [datetime(2026, 1, 2, 3, 4, 5, 678_901, KATHMANDU), None] * 3,
    "text": ["", "null", 'O\'Brien "\\u0000" %s', "\n\t", "名前 🙂", None],
    "numbers": [(0.1, None, 2.0), ()] * 3,
}


def test_every_value_comes_back_exactly_and_no_other_row_changes(new_database):
    with closing(Database(new_database("postgresql"))) as database, database.write() as connection:
        ROWS.create(connection)
        old = [{"trial": x, "sequence": n, "value": 9} for x in "ab" for n in range(1, 8)]
        connection.execute(insert(ROWS), old)
        update_rows(connection, ROWS, NEW)
        found = connection.execute(select(ROWS).order_by(*ROWS.primary_key)).all()
    assert found[:6] == list(zip(*NEW.values(), strict=True))
    assert str(found[1].value) == "-0.0"
    assert found[0].at.tzinfo == UTC
    assert [row.value for row in found[6:]] == [9] * 8

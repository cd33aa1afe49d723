from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from sqlalchemy import (
    Boolean,
    Column,
    Double,
    Integer,
    MetaData,
    Table,
    Text,
    bindparam,
    insert,
    select,
    update,
)

from app.storage.db import many_rows
from app.storage.db.engine import Database
from app.storage.db.prepared import Prepared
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
    "value": [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, 3, None],
    "late": [True, False] * 3,
    "at": [datetime(2026, 1, 2, 3, 4, 5, 678_901, KATHMANDU), None] * 3,
    "text": ["", "null", 'O\'Brien "\\u0000" %s', "\n\t", "名前 🙂", None],
    "numbers": [(0.1, None, 2.0), ()] * 3,
}
SAVE = Prepared(
    update(ROWS).where(
        ROWS.c.trial == bindparam("of_trial"), ROWS.c.sequence == bindparam("of_sequence")
    ),
    list(NEW),
)


@pytest.fixture
def database(database_url, monkeypatch):
    monkeypatch.setattr(many_rows, "_MOST_ROWS", 70)
    with closing(Database(database_url)) as database:
        with database.write() as connection:
            ROWS.create(connection)
        yield database


def stored(database):
    with database.read() as connection:
        return connection.execute(select(ROWS).order_by(*ROWS.primary_key)).all()


@pytest.mark.parametrize("count", [6, 210, 300])
def test_every_value_comes_back_exactly_and_no_other_row_changes(database, count):
    new = {name: values * (count // 6) for name, values in NEW.items()}
    keys = {"trial": ["a"] * count, "sequence": list(range(count))}
    with database.write() as connection:
        old = [{"trial": x, "sequence": n, "value": 9} for x in "ab" for n in range(count + 1)]
        connection.execute(insert(ROWS), old)
        SAVE.run_columns(connection, new | {f"of_{name}": x for name, x in keys.items()})
        Prepared(insert(ROWS)).run_columns(connection, keys | new | {"trial": ["c"] * count})
    found = stored(database)
    changed, others, added = found[:count], found[count:-count], found[-count:]
    expected = list(zip(keys["sequence"], *new.values(), strict=True))
    assert [row[1:] for row in changed] == [row[1:] for row in added] == expected
    assert str(changed[1].value) == ("0.0" if database.is_sqlite else "-0.0")
    assert changed[0].at.tzinfo == UTC
    assert [row.value for row in others] == [9] * (count + 2)


def test_a_failure_while_rows_are_being_made_stores_none_and_frees_the_connection(database):
    def rows():
        yield from (("a", number) for number in range(250))
        raise KeyError

    with pytest.raises(KeyError), database.write() as connection:
        many_rows.insert_rows(connection, ROWS, ["trial", "sequence"], rows())
    with database.write() as connection:
        many_rows.insert_rows(connection, ROWS, ["trial", "sequence"], [("b", 1)])
    assert [row.trial for row in stored(database)] == ["b"]

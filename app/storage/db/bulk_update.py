"""Changing many rows in one statement, which PostgreSQL does far faster than one for each row."""

from collections.abc import Mapping, Sequence

from pydantic_core import to_json
from sqlalchemy import JSON, Connection, Table, Text, cast, column, func, literal, update
from sqlalchemy.types import TypeDecorator

_ROWS_AT_LEAST = 100


def is_worth_it(connection: Connection, rows: int) -> bool:
    return rows >= _ROWS_AT_LEAST and connection.dialect.name == "postgresql"


def update_rows(
    connection: Connection, table: Table, columns: Mapping[str, Sequence[object]]
) -> None:
    """`columns` holds the primary key, which no two rows may share, and the new values."""
    stored = dict(columns)
    for name, values in columns.items():
        if isinstance(kind := table.c[name].type, TypeDecorator):
            stored[name] = [kind.process_bind_param(x, connection.dialect) for x in values]
    rows = [dict(zip(stored, row, strict=True)) for row in zip(*stored.values(), strict=True)]
    # JSON, unlike JSONB, keeps a number's digits and sign as they were written.
    given = (
        func.json_to_recordset(cast(literal(to_json(rows).decode(), Text), JSON))
        .table_valued(*(column(name, table.c[name].type) for name in stored))
        .render_derived(with_types=True)
    )
    same = [key == given.c[key.name] for key in table.primary_key]
    new = {name: given.c[name] for name in stored if not table.c[name].primary_key}
    connection.execute(update(table).where(*same).values(new))

"""Rows to people. One person may have many rows, which must not contradict each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from app.common.requests.text import choices, fold
from app.formats.cells.codes import Names
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import excerpt, option, refuse_file
from app.formats.limits import MAX_PEOPLE
from app.formats.trial_files.date_columns import Dates
from app.formats.trial_files.table.columns import ID, VALUE, row_marks
from app.formats.trial_files.table.file_table import FileTable, Parsed
from app.formats.trial_files.values import Values


@dataclass(slots=True)
class PersonRows:
    id: str
    rows: list[Row]


@dataclass(slots=True)
class FileOutcome:
    row: Row
    value: float
    observed: Moment | None


def gather_people(
    table: FileTable, ids: Callable[[str], str | None], needs_id: Callable[[Row], bool]
) -> list[PersonRows]:
    """In the order of their first rows. With no column of ids, each row is a person."""
    people: dict[str | int, PersonRows] = {}
    has_ids, mistakes = ID in table, table.mistakes
    for row in table.rows:
        before = mistakes.count
        if not has_ids:
            if needs_id(row):
                people[row.number] = PersonRows("", [row])
        elif name := table.read(row, ID, ids):
            people.setdefault(fold(name), PersonRows(name, [])).rows.append(row)
        elif mistakes.count == before and needs_id(row):
            table.reject(row, ID, "Give the participant's id.")
        if len(people) > MAX_PEOPLE:
            refuse_file(f"The file has more than the limit of {MAX_PEOPLE:,} people.")
        if mistakes.full:
            break
    return list(people.values())


def agreed(
    table: FileTable, rows: Sequence[Row], name: str, parse: Callable[[str], Parsed | None]
) -> Parsed | None:
    """What one person's rows say in a column; blanks say nothing."""
    if name not in table:
        return None
    found = list(_agreeing(table, rows, name, parse))
    return found[0][1] if found else None


def demanded(
    table: FileTable, row: Row, name: str, allowed: str, read: Callable[[], Parsed | None]
) -> Parsed | None:
    """Reads something, and reports its absence unless a bad cell was reported instead."""
    before = table.mistakes.count
    if (found := read()) is None and table.mistakes.count == before:
        table.reject(row, name, allowed)
    return found


def required(
    table: FileTable, rows: Sequence[Row], column: str, names: Names, cure: str = ""
) -> int | None:
    allowed = f"{names.allowed}.{cure}"
    return demanded(table, rows[0], column, allowed, lambda: agreed(table, rows, column, names))


def outcome_of(
    table: FileTable, rows: Sequence[Row], values: Values, dates: Dates
) -> FileOutcome | None:
    """The person's one value. Where it is repeated, it was known from its earliest date."""
    if len(rows) == 1:
        [only] = rows
        number = table.read(only, VALUE, values) if values.may_be_in(only) else None
        return (
            None
            if number is None
            else FileOutcome(only, number, table.read(only, "observed_at", dates))
        )
    found = [
        FileOutcome(row, value, table.read(row, "observed_at", dates))
        for row, value in _agreeing(table, list(filter(values.may_be_in, rows)), VALUE, values)
    ]
    dated = [(outcome.observed.at, at) for at, outcome in enumerate(found) if outcome.observed]
    return found[min(dated)[1] if dated else 0] if found else None


def _agreeing(
    table: FileTable, rows: Sequence[Row], name: str, parse: Callable[[str], Parsed | None]
) -> Iterator[tuple[Row, Parsed]]:
    first: tuple[Row, Parsed] | None = None
    for row in rows:
        if table.mistakes.full:
            return
        if (parsed := table.read(row, name, parse)) is None:
            continue
        first = first or (row, parsed)
        if parsed == first[1]:
            yield row, parsed
        else:
            table.reject(row, name, _contradiction(table, first[0], name))


def _contradiction(table: FileTable, first: Row, name: str) -> str:
    said = (
        f"The same participant, {table.cell(first, ID)}, has "
        f"{excerpt(table.cell(first, name))!r} in row {first.number}."
    )
    if name != VALUE:
        return f"{said} Correct one of them."
    marks = row_marks(table.all_headings)
    example = option("where", f"{marks[0] if marks else 'HEADING'}=VALUE")
    others = (
        f" If both rows have the same {marks[0]!r}, filter on {choices(marks[1:])}."
        if marks[1:]
        else ""
    )
    return f"{said} Correct one, or choose the event or rows that count with {example}.{others}"

"""Gathers rows into people. One person may have many rows, which must not contradict each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from app.common.requests.text import choices, fold
from app.formats.cells.codes import NameReader
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import excerpt, option_text, refuse_file
from app.formats.limits import MAX_PEOPLE
from app.formats.trial_files.date_columns import DateReader
from app.formats.trial_files.table.columns import ID, VALUE
from app.formats.trial_files.table.file_table import FileTable, Parsed
from app.formats.trial_files.values import OutcomeValueReader


@dataclass(slots=True)
class PersonRows:
    id: str
    rows: list[Row]


@dataclass(slots=True)
class FileOutcome:
    row: Row
    value: float
    observed: Moment | None
    observed_in: str = "observed_at"
    """The name of the column that gave `observed`."""
    days: float | None = None
    """A report of a count or a time to an event has this, or `until`, or both."""
    until: date | None = None
    """The date of the event, or else of the last contact."""
    time_in: str = ""
    """The name of the column that gave the report's days or, failing that, its date."""


def gather_people(
    table: FileTable, parse_id: Callable[[str], str | None], needs_id: Callable[[Row], bool]
) -> list[PersonRows]:
    """Give the people in the order of their first rows.

    A row with no id is a mistake if `needs_id` holds for it, and is otherwise passed over. With no
    column of ids, each row for which it holds is a person.
    """
    people: dict[str | int, PersonRows] = {}
    has_ids = ID in table
    mistakes = table.mistakes
    for row in table.rows:
        mistakes_before = mistakes.count
        if not has_ids:
            if needs_id(row):
                people[row.number] = PersonRows("", [row])
        elif person_id := table.read(row, ID, parse_id):
            person = people.setdefault(fold(person_id), PersonRows(person_id, []))
            person.rows.append(row)
        elif mistakes.count == mistakes_before and needs_id(row):
            table.reject(row, ID, "Give the participant's id.")
        if len(people) > MAX_PEOPLE:
            refuse_file(f"The file has more than the limit of {MAX_PEOPLE:,} people.")
        if mistakes.is_full:
            break
    return list(people.values())


def agreed_value(
    table: FileTable, rows: Sequence[Row], name: str, parse: Callable[[str], Parsed | None]
) -> Parsed | None:
    """Give what one person's rows say in a column, and reject any that contradict the first.

    Blanks say nothing.
    """
    if name not in table:
        return None
    # The list makes sure that every row is checked.
    agreeing = list(_agreeing_rows(table, rows, name, parse))
    if not agreeing:
        return None
    _, value = agreeing[0]
    return value


def required_value(
    table: FileTable,
    rows: Sequence[Row],
    name: str,
    parse: Callable[[str], Parsed | None],
    *,
    if_blank: str,
) -> Parsed | None:
    """Give the `agreed_value`. If there is none, and no bad cell is to blame, reject the blank."""
    mistakes_before = table.mistakes.count
    value = agreed_value(table, rows, name, parse)
    if value is None and table.mistakes.count == mistakes_before:
        table.reject(rows[0], name, if_blank)
    return value


def required_choice(
    table: FileTable, rows: Sequence[Row], name: str, reader: NameReader, more_advice: str = ""
) -> int | None:
    """Give the `required_value` of a column that holds one of a few names."""
    return required_value(table, rows, name, reader, if_blank=f"{reader.advice}.{more_advice}")


def outcome_of(
    table: FileTable, rows: Sequence[Row], values: OutcomeValueReader, dates: DateReader
) -> FileOutcome | None:
    """Give the person's one outcome. Where it is repeated, it was known from its earliest date."""
    # Most people have one row, and this way is quicker.
    if len(rows) == 1:
        [row] = rows
        if not values.may_be_in(row):
            return None
        value = table.read(row, VALUE, values)
        if value is None:
            return None
        return FileOutcome(row, value, table.read(row, "observed_at", dates))
    eligible_rows = [row for row in rows if values.may_be_in(row)]
    earliest = None
    for row, value in _agreeing_rows(table, eligible_rows, VALUE, values):
        observed = table.read(row, "observed_at", dates)
        if earliest is None or _is_earlier(observed, earliest.observed):
            earliest = FileOutcome(row, value, observed)
    return earliest


def _is_earlier(moment: Moment | None, other: Moment | None) -> bool:
    """Compare two dates, of which one that is not given counts as the latest of all."""
    if moment is None:
        return False
    return other is None or moment.at < other.at


def _agreeing_rows(
    table: FileTable, rows: Sequence[Row], name: str, parse: Callable[[str], Parsed | None]
) -> Iterator[tuple[Row, Parsed]]:
    """Yield each row whose value is that of the first to have one, and reject those that differ."""
    first_row = None
    first_value = None
    for row in rows:
        if table.mistakes.is_full:
            return
        value = table.read(row, name, parse)
        if value is None:
            continue
        if first_row is None:
            first_row = row
            first_value = value
        if value == first_value:
            yield row, value
        else:
            table.reject(row, name, _describe_contradiction(table, first_row, name))


def _describe_contradiction(table: FileTable, first_row: Row, name: str) -> str:
    problem = (
        f"The same participant, {table.cell(first_row, ID)}, has "
        f"{excerpt(table.cell(first_row, name))!r} in row {first_row.number}."
    )
    if name != VALUE:
        return f"{problem} Correct one of them."
    redcap_headings = table.all_headings.redcap_row_headings()
    heading = redcap_headings[0] if redcap_headings else "HEADING"
    example = option_text("where", f"{heading}=VALUE")
    remedy = f"Correct one, or choose the event or rows that count with {example}."
    if other_headings := redcap_headings[1:]:
        remedy += f" If both rows have the same {heading!r}, filter on {choices(other_headings)}."
    return f"{problem} {remedy}"

"""Finds the table in a file: its sheet or delimiter, and its header below any title rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import mistake_in_file, option_text, refuse_file, row_list
from app.formats.encoding import WINDOWS_1252, NotText, decode
from app.formats.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, MAX_TITLE_ROWS
from app.formats.other_formats import refuse_other_binary, refuse_other_text
from app.formats.trial_files.table.columns import VALUE, ColumnSpec, id_column
from app.formats.trial_files.table.delimited import (
    delimited_rows,
    possible_delimiters,
    starts_with_row_names,
)
from app.formats.trial_files.table.headings import HeaderMatch, Headings
from app.formats.xlsx.archive import is_archive
from app.formats.xlsx.workbook import Workbook

# These tell a header from a title or a row of data, whatever the file is for.
_TYPICAL_COLUMNS = (
    id_column(required=True),
    ColumnSpec(VALUE, required=True, aliases=("outcome",)),
    ColumnSpec("arm", required=True),
    ColumnSpec("code", required=True, aliases=("kit", "kit_number", "kit_no")),
)
_QUALTRICS_LABELS = {"ResponseId": "Response ID", "StartDate": "Start Date"}


@dataclass
class Header:
    match: HeaderMatch
    rows_below: Iterator[Row]
    delimiter: str | None
    """It is None in a workbook."""
    notices: list[str] = field(default_factory=list)


def find_header(data: bytes, wanted: Sequence[ColumnSpec], sheet: str | None) -> Header:
    """Find the row that heads the wanted columns, or refuse the file."""
    _check_size_and_format(data)
    if is_archive(data):
        header = _header_in_workbook(Workbook(data), wanted, sheet)
    else:
        header = _header_in_text(data, wanted)
    refuse_mistakes(header.match.mistakes())
    _drop_qualtrics_headings(header)
    return header


def list_headings(data: bytes, sheet: str | None = None) -> list[str]:
    """List a file's headings, for people to choose from, even if no reader would know them.

    They are those of the row that looks most like a header, on any visible sheet or on the one
    that is named. A file that cannot be opened is refused, as an import would refuse it.
    """
    _check_size_and_format(data)
    if is_archive(data):
        workbook = Workbook(data)
        headers = [
            _search_rows(workbook.rows(name), _TYPICAL_COLUMNS)
            for name in _sheets_to_try(workbook, sheet)
        ]
        header = _best_header(headers)
    else:
        header = _header_in_text(data, _TYPICAL_COLUMNS)
    headings = [cell for cell in header.match.headings.cells if cell]
    return list(dict.fromkeys(headings))


def _check_size_and_format(data: bytes) -> None:
    if len(data) > MAX_FILE_BYTES:
        refuse_file(
            f"The file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Remove the "
            "columns that are not needed."
        )
    refuse_other_binary(data)


def _drop_qualtrics_headings(header: Header) -> None:
    """Pass over Qualtrics' row of labels and, in CSV, the row of ids for importing below it."""
    first_rows = list(islice(header.rows_below, 2))
    rows_to_drop = 0
    if first_rows and _has_qualtrics_labels(first_rows[0], header.match.headings):
        rows_to_drop = 1
    for count, row in enumerate(first_rows, 1):
        if any(cell.startswith('{"ImportId":') for cell in row.cells):
            rows_to_drop = count
    header.rows_below = chain(first_rows[rows_to_drop:], header.rows_below)
    if rows_to_drop:
        numbers = row_list([row.number for row in first_rows[:rows_to_drop]])
        header.notices.append(f"Rows passed over as Qualtrics' further headings: {numbers}.")


def _has_qualtrics_labels(row: Row, headings: Headings) -> bool:
    return any(
        label in row.cells and headings.has_exactly(heading)
        for heading, label in _QUALTRICS_LABELS.items()
    )


def _header_in_text(data: bytes, wanted: Sequence[ColumnSpec]) -> Header:
    try:
        text, encoding = decode(data)
    except NotText as error:
        refuse_file(f"Give a CSV, TSV or XLSX file. {error}")
    refuse_other_text(text)
    delimiters, text = possible_delimiters(text)
    header = _best_header([_search_text(text, wanted, delimiter) for delimiter in delimiters])
    _drop_row_names(header, text, wanted)
    if encoding == WINDOWS_1252:
        header.notices.append(
            "The file is not UTF-8, so it was read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
    return header


def _drop_row_names(header: Header, text: str, wanted: Sequence[ColumnSpec]) -> None:
    assert header.delimiter
    # The rows can be gone through only once, so the test has a second reading to itself.
    second_reading = _search_text(text, wanted, header.delimiter)
    heading_count = len(header.match.headings.cells)
    if second_reading and starts_with_row_names(second_reading.rows_below, heading_count, text):
        header.rows_below = (Row(row.number, row.cells[1:]) for row in header.rows_below)
        header.notices.append(
            "Each row starts with a number that has no heading, as R writes them. Those numbers "
            "were passed over."
        )


def _sheets_to_try(workbook: Workbook, sheet: str | None) -> list[str]:
    """Give the sheet that the user named, or else all the visible ones."""
    if not sheet:
        return [name for name in workbook.sheets if name not in workbook.hidden]
    names = [name for name in workbook.sheets if fold(name) == fold(sheet)]
    if not names:
        listed = choices(list(workbook.sheets))
        raise InvalidInput([Mistake(("sheet",), f"No such sheet. The sheets are: {listed}.")])
    return names


def _header_in_workbook(
    workbook: Workbook, wanted: Sequence[ColumnSpec], sheet: str | None
) -> Header:
    names = _sheets_to_try(workbook, sheet)
    headers = []
    fitting_sheets = []
    for name in names:
        header = _search_rows(workbook.rows(name), wanted)
        if header is None:
            continue
        headers.append(header)
        if not header.match.absent:
            fitting_sheets.append(name)
        if len(fitting_sheets) > 1:
            refuse_file(
                f"More than one sheet has the columns. Choose one of {choices(names)} with "
                f"{option_text('sheet', 'NAME')}."
            )
    if sheet:
        return _best_header(headers)
    if not fitting_sheets:
        _refuse_if_columns_are_hidden(workbook, wanted, headers)
    best = _best_header(headers)
    if fitting_sheets and len(workbook.sheets) > 1:
        best.notices.append(f"Only the sheet {fitting_sheets[0]!r} was read.")
    return best


def _refuse_if_columns_are_hidden(
    workbook: Workbook, wanted: Sequence[ColumnSpec], visible_headers: Sequence[Header]
) -> None:
    """Name each hidden sheet that has any of the columns, and what the best visible one lacks."""
    mistakes = []
    for name in workbook.hidden:
        header = _search_rows(workbook.rows(name), wanted)
        if header and header.match.positions:
            detail = (
                f"No visible sheet has the columns, and the sheet {name!r} is hidden. To read "
                f"it, set {option_text('sheet', name)}."
            )
            mistakes.append(mistake_in_file(detail))
    if not mistakes:
        return
    if visible_headers:
        mistakes += _best_header(visible_headers).match.mistakes()
    raise InvalidInput(mistakes)


def _search_text(text: str, wanted: Sequence[ColumnSpec], delimiter: str) -> Header | None:
    return _search_rows(delimited_rows(text, delimiter), wanted, delimiter)


def _search_rows(
    rows: Iterator[Row], wanted: Sequence[ColumnSpec], delimiter: str | None = None
) -> Header | None:
    """Find the first row that has every column, or else the nearest, with no rows below it."""
    rows = _filled_rows(rows)
    nearest = None
    for row in islice(rows, MAX_TITLE_ROWS + 1):
        if row.fault:
            continue
        match = HeaderMatch(row.cells, wanted)
        if not match.absent:
            return Header(match, rows_below=rows, delimiter=delimiter)
        if nearest is None or match.closeness > nearest.match.closeness:
            nearest = Header(match, rows_below=iter(()), delimiter=delimiter)
    return nearest


def _filled_rows(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows that are not blank, and refuse a file with too many rows or columns."""
    for count, row in enumerate(rows):
        if count > MAX_ROWS:
            refuse_file(f"The file has more than the limit of {MAX_ROWS:,} rows.")
        if len(row.cells) > MAX_COLUMNS:
            refuse_file(f"Row {row.number} has more than the limit of {MAX_COLUMNS:,} columns.")
        if row.fault or any(map(str.strip, row.cells)):
            yield row


def _best_header(headers: Sequence[Header | None]) -> Header:
    """Choose the closest header, but put any that lacks no column before those that do."""
    candidates = [header for header in headers if header]
    if not candidates:
        refuse_file("The file has no row that can be read. Give a row of headings, then the data.")
    complete = [header for header in candidates if not header.match.absent]
    return max(complete or candidates, key=lambda header: header.match.closeness)

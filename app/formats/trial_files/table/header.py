"""Finds the table in a file: its sheet or delimiter, and its header below any title rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import in_file, option, refuse_file, row_list
from app.formats.encoding import WINDOWS, NotText, decode
from app.formats.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, MAX_TITLE_ROWS
from app.formats.other_formats import refuse_other_binary, refuse_other_text
from app.formats.trial_files.table.columns import VALUE, ColumnSpec, Match, id_column
from app.formats.trial_files.table.delimited import (
    delimited_rows,
    possible_delimiters,
    starts_with_row_names,
)
from app.formats.xlsx.archive import is_archive
from app.formats.xlsx.workbook import Workbook

# Headings that tell a header from a title or a row of data, whatever the file is for.
_TELLTALES = (
    id_column(required=True),
    ColumnSpec(VALUE, required=True, others=("outcome",)),
    ColumnSpec("arm", required=True),
    ColumnSpec("code", required=True, others=("kit", "kit_number", "kit_no")),
)
_QUALTRICS_LABELS = {"ResponseId": "Response ID", "StartDate": "Start Date"}


@dataclass
class Header:
    match: Match
    rows_below: Iterator[Row]
    delimiter: str | None
    """None in a workbook."""
    notices: list[str] = field(default_factory=list)


def find_header(data: bytes, wanted: Sequence[ColumnSpec], sheet: str | None) -> Header:
    _check_file(data)
    if is_archive(data):
        header = _in_workbook(Workbook(data), wanted, sheet)
    else:
        header = _in_text(data, wanted)
    refuse_mistakes(header.match.mistakes())
    _drop_qualtrics_headings(header)
    return header


def list_headings(data: bytes, sheet: str | None = None) -> list[str]:
    """List a file's headings, for people to choose from, even if no reader would know them.

    They are those of the row that looks most like a header, on any visible sheet or on the one
    that is named. A file that cannot be opened is refused, as an import would refuse it.
    """
    _check_file(data)
    if is_archive(data):
        workbook = Workbook(data)
        names = _sheets_to_try(workbook, sheet)
        header = _best([_search(workbook.rows(name), _TELLTALES, None) for name in names])
    else:
        header = _in_text(data, _TELLTALES)
    return list(dict.fromkeys(filter(None, header.match.headings.cells)))


def _check_file(data: bytes) -> None:
    if len(data) > MAX_FILE_BYTES:
        refuse_file(
            f"The file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB. Remove the "
            "columns that are not needed."
        )
    refuse_other_binary(data)


def _drop_qualtrics_headings(header: Header) -> None:
    """Below the names, Qualtrics puts a row of labels and, in CSV, a row of ids for importing."""
    first_rows = list(islice(header.rows_below, 2))
    headings = header.match.headings
    extra = 0
    for count, row in enumerate(first_rows, 1):
        has_ids = any(cell.startswith('{"ImportId":') for cell in row.cells)
        has_labels = count == 1 and any(
            label in row.cells and headings.has(name) for name, label in _QUALTRICS_LABELS.items()
        )
        if has_ids or has_labels:
            extra = count
    header.rows_below = chain(first_rows[extra:], header.rows_below)
    if extra:
        numbers = row_list([row.number for row in first_rows[:extra]])
        header.notices.append(f"Rows passed over as Qualtrics' further headings: {numbers}.")


def _in_text(data: bytes, wanted: Sequence[ColumnSpec]) -> Header:
    try:
        text, encoding = decode(data)
    except NotText as error:
        refuse_file(f"Give a CSV, TSV or XLSX file. {error}")
    refuse_other_text(text)
    delimiters, text = possible_delimiters(text)
    header = _best([_search(delimited_rows(text, mark), wanted, mark) for mark in delimiters])
    _drop_row_names(header, text, wanted)
    if encoding == WINDOWS:
        header.notices.append(
            "The file is not UTF-8, so it was read as Windows-1252. If accents look wrong, save "
            "it as CSV UTF-8."
        )
    return header


def _drop_row_names(header: Header, text: str, wanted: Sequence[ColumnSpec]) -> None:
    assert header.delimiter
    again = _search(delimited_rows(text, header.delimiter), wanted, header.delimiter)
    if again and starts_with_row_names(again.rows_below, len(header.match.headings.cells), text):
        header.rows_below = (Row(row.number, row.cells[1:]) for row in header.rows_below)
        header.notices.append(
            "Each row starts with a number that has no heading, as R writes them. Those numbers "
            "were passed over."
        )


def _sheets_to_try(workbook: Workbook, sheet: str | None) -> list[str]:
    names = [name for name in workbook.sheets if name not in workbook.hidden]
    if sheet:
        names = [name for name in workbook.sheets if fold(name) == fold(sheet)]
        if not names:
            known = choices(list(workbook.sheets))
            raise InvalidInput([Mistake(("sheet",), f"No such sheet. The sheets are: {known}.")])
    return names


def _in_workbook(workbook: Workbook, wanted: Sequence[ColumnSpec], sheet: str | None) -> Header:
    names = _sheets_to_try(workbook, sheet)
    headers, fitting = [], []
    for name in names:
        headers.append(found := _search(workbook.rows(name), wanted, None))
        if found and not found.match.absent:
            fitting.append(name)
        if len(fitting) > 1:
            refuse_file(
                f"More than one sheet has the columns. Choose one of {choices(names)} with "
                f"{option('sheet', 'NAME')}."
            )
    if not (fitting or sheet) and (hidden := list(_hidden_sheets(workbook, wanted))):
        raise InvalidInput([*hidden, *(_best(headers).match.mistakes() if any(headers) else ())])
    header = _best(headers)
    if fitting and not sheet and len(workbook.sheets) > 1:
        header.notices.append(f"Only the sheet {fitting[0]!r} was read.")
    return header


def _hidden_sheets(workbook: Workbook, wanted: Sequence[ColumnSpec]) -> Iterator[Mistake]:
    """Those that have any of the columns."""
    for name in workbook.hidden:
        found = _search(workbook.rows(name), wanted, None)
        if found and found.match.positions:
            yield in_file(
                f"No visible sheet has the columns, and the sheet {name!r} is hidden. To read "
                f"it, set {option('sheet', name)}."
            )


def _search(
    rows: Iterator[Row], wanted: Sequence[ColumnSpec], delimiter: str | None
) -> Header | None:
    """The first row that has every column, or else the nearest thing to it."""
    rows = _filled(rows)
    nearest = None
    for row in islice(rows, MAX_TITLE_ROWS + 1):
        if row.fault:
            continue
        match = Match.of(row.cells, wanted)
        if not match.absent:
            return Header(match, rows, delimiter)
        if nearest is None or match.closeness > nearest.match.closeness:
            nearest = Header(match, iter(()), delimiter)
    return nearest


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    for count, row in enumerate(rows):
        if count > MAX_ROWS:
            refuse_file(f"The file has more than the limit of {MAX_ROWS:,} rows.")
        if len(row.cells) > MAX_COLUMNS:
            refuse_file(f"Row {row.number} has more than the limit of {MAX_COLUMNS:,} columns.")
        if row.fault or any(map(str.strip, row.cells)):
            yield row


def _best(headers: Sequence[Header | None]) -> Header:
    found = [header for header in headers if header]
    if not found:
        refuse_file("The file has no row that can be read. Give a row of headings, then the data.")
    return max(found, key=lambda header: (not header.match.absent, header.match.closeness))

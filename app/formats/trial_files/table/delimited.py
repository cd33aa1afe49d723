"""Splits the text of a CSV or TSV file into rows."""

import csv
import re
from collections.abc import Iterator

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.limits import MAX_ROW_CHARACTERS

_USUAL_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
# R's write.table quotes each heading, and puts a space between them.
_SPACED_BY_R = re.compile(r'"[^"\r\n]+" "')
_QUOTED_ROW_NAME = re.compile(r'[\r\n]"[0-9]+"')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_BAD_QUOTES = (
    "a cell's double quotes do not close properly. Put the whole cell in quotes, and double "
    "each quote inside it."
)


def possible_delimiters(text: str) -> tuple[str, str]:
    """Give the delimiters to try, and the text without Excel's `sep=` line, which Excel hides."""
    if sep_line := _SEP_LINE.match(text):
        return sep_line[1], text[sep_line.end() :]
    if _SPACED_BY_R.match(text):
        return _USUAL_DELIMITERS + " ", text
    return _USUAL_DELIMITERS, text


def starts_with_row_names(rows: Iterator[Row], heading_count: int, text: str) -> bool:
    """Say whether each row starts with a number that has no heading, as R's write.table gives."""
    row_names: set[str] = set()
    last_column_is_used = False
    second_column_has_letters = False
    for row in rows:
        cells = row.cells
        if len(cells) != heading_count + 1 or not cells[0].isdecimal() or cells[0] in row_names:
            return False
        row_names.add(cells[0])
        if cells[-1].strip():
            last_column_is_used = True
        if any(map(str.isalpha, cells[1])):
            second_column_has_letters = True
    if not last_column_is_used:
        return False
    # Among bare numbers, it could as well be the last column that lacks a heading.
    return second_column_has_letters or _QUOTED_ROW_NAME.search(text) is not None


def delimited_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row. One that cannot be split comes with its fault and no cells."""
    row_number = 1
    # A quoted cell may hold line breaks, so a row may have several lines.
    row_lines: list[str] = []
    row_length = 0

    def recorded_lines() -> Iterator[str]:
        nonlocal row_length
        for match in _LINE.finditer(text):
            line = match[0]
            row_length += len(line)
            if row_length > MAX_ROW_CHARACTERS:
                refuse_file(
                    f"Row {row_number} is longer than the limit of {MAX_ROW_CHARACTERS:,} "
                    "characters."
                )
            row_lines.append(line)
            yield line

    reader = _csv_reader(recorded_lines(), delimiter)
    while True:
        try:
            yield Row(row_number, next(reader))
        except StopIteration:
            return
        except csv.Error:
            yield _retry_without_padding(row_number, "".join(row_lines), delimiter)
        row_number += 1
        row_length = 0
        row_lines.clear()


def _csv_reader(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    # Unless it is strict, a quote that is never closed swallows the rows below without a word.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _retry_without_padding(row_number: int, row_text: str, delimiter: str) -> Row:
    """Split a row again, in case its only fault is spaces after a closing quote."""
    trimmed = re.sub(rf'" +(?={re.escape(delimiter)}|[\r\n]|$)', '"', row_text)
    try:
        return Row(row_number, next(_csv_reader(iter([trimmed]), delimiter)))
    except csv.Error as error:
        fault = _BAD_QUOTES
        if "limit" in str(error):
            fault = f"a cell is longer than {csv.field_size_limit():,} characters, or {fault}"
        return Row(row_number, cells=[], fault=fault)

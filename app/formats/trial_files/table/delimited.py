"""The rows of a CSV or TSV file."""

import csv
import re
from collections.abc import Iterator

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.limits import MAX_ROW_CHARACTERS

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(\r\n|\r|\n)', re.IGNORECASE)
_SPACED_BY_R = re.compile(r'"[^"\r\n]+" "')
_QUOTED_ROW_NAME = re.compile(r'[\r\n]"[0-9]+"')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_BAD_QUOTES = (
    "a cell's double quotes do not close properly. Put the whole cell in quotes, and double "
    "each quote inside it."
)


def possible_delimiters(text: str) -> tuple[str, str]:
    """The delimiters to try, and the text without Excel's `sep=` line, which Excel hides."""
    if declared := _DECLARED.match(text):
        return declared[1], text[declared.end() :]
    return _DELIMITERS + (" " if _SPACED_BY_R.match(text) else ""), text


def starts_with_row_names(rows: Iterator[Row], width: int, text: str) -> bool:
    """R's write.table numbers each row, and gives the numbers no heading."""
    names: set[str] = set()
    fills_last = second_is_text = False
    for cells in (row.cells for row in rows):
        if len(cells) != width + 1 or not cells[0].isdecimal() or cells[0] in names:
            return False
        names.add(cells[0])
        fills_last |= bool(cells[-1].strip())
        second_is_text |= any(map(str.isalpha, cells[1]))
    # Among bare numbers, it could as well be the last column that lacks a heading.
    return fills_last and (second_is_text or _QUOTED_ROW_NAME.search(text) is not None)


def delimited_rows(text: str, delimiter: str) -> Iterator[Row]:
    number = 1
    lines: list[str] = []
    characters = 0

    def feed() -> Iterator[str]:
        nonlocal characters
        for line in map(re.Match.group, _LINE.finditer(text)):
            characters += len(line)
            if characters > MAX_ROW_CHARACTERS:
                refuse_file(
                    f"Row {number} is longer than the limit of {MAX_ROW_CHARACTERS:,} characters."
                )
            lines.append(line)
            yield line

    reader = _reader(feed(), delimiter)
    while True:
        try:
            yield Row(number, next(reader))
        except StopIteration:
            return
        except csv.Error:
            yield _without_padding(number, "".join(lines), delimiter)
        number, characters = number + 1, 0
        lines.clear()


def _reader(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    # Unless it is strict, a quote that is never closed swallows the rows below without a word.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _without_padding(number: int, record: str, delimiter: str) -> Row:
    """A second try, for a row whose only fault is spaces after a closing quote."""
    trimmed = re.sub(rf'" +(?={re.escape(delimiter)}|[\r\n]|$)', '"', record)
    try:
        return Row(number, next(_reader(iter([trimmed]), delimiter)))
    except csv.Error as error:
        too_long = f"a cell is longer than {csv.field_size_limit():,} characters, or "
        return Row(number, [], (too_long if "limit" in str(error) else "") + _BAD_QUOTES)

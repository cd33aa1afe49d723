"""Writes rows as CSV or XLSX, a few at a time, so that a large file is never held in memory."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from html import escape
from itertools import chain
from tempfile import TemporaryFile
from typing import IO

from openpyxl.utils.cell import get_column_letter

from app.common.clock import stamp
from app.formats.cells.formula_guard import guard
from app.formats.xlsx.writer import write_workbook

CellValue = str | int | float | bool | datetime | date | None

XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_CHUNK_CHARACTERS = 2**16
# Excel writes a character that XML cannot hold as _x0001_. Text that already looks like that has
# its underscore escaped too.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[CellValue]]) -> Iterator[bytes]:
    """Yield a CSV file in UTF-8, with the byte-order mark without which Excel garbles accents."""
    buffer = io.StringIO(codecs.BOM_UTF8.decode(), newline="")
    buffer.seek(0, io.SEEK_END)
    writer = csv.writer(buffer)
    for row in chain([header], rows):
        writer.writerow(
            guard(value) if isinstance(value, str) else _as_text(value) for value in row
        )
        if buffer.tell() >= _CHUNK_CHARACTERS:
            yield buffer.getvalue().encode()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode()


def write_temp_file(
    header: Sequence[str], rows: Iterable[Sequence[CellValue]], form: str
) -> IO[bytes]:
    """Write the file to disk, so that a slow download holds neither memory nor the database."""
    file = TemporaryFile()  # noqa: SIM115 - it is closed once it has been sent
    if form == "xlsx":
        write_xlsx(header, rows, file)
    else:
        file.writelines(csv_chunks(header, rows))
    return file


def write_xlsx(
    header: Sequence[str], rows: Iterable[Sequence[CellValue]], target: IO[bytes]
) -> None:
    """Write a workbook. Times are text, as Excel's own hold no time zone and no microseconds."""
    numbered_rows = enumerate(chain([header], rows), 1)
    write_workbook((_xlsx_row(number, row) for number, row in numbered_rows), target)


def _xlsx_row(number: int, row: Sequence[CellValue]) -> str:
    cells = []
    for letter, value in zip(_column_letters(len(row)), row, strict=True):
        if value is not None:
            cells.append(f'<c r="{letter}{number}"{_xlsx_type_and_contents(value)}</c>')
    return f'<row r="{number}">{"".join(cells)}</row>'


# Most cells are a level, an arm or a flag, so the same few come again and again.
@lru_cache(maxsize=4096, typed=True)
def _xlsx_type_and_contents(value: CellValue) -> str:
    """Give the rest of a cell's opening tag, with its type, and then the cell's contents."""
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int | float):
        return f"><v>{_as_text(value)}</v>"
    text = escape(_NEEDS_ESCAPE.sub(_excel_escape, _as_text(value)), quote=False)
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'


@cache
def _column_letters(count: int) -> list[str]:
    return [get_column_letter(number) for number in range(1, count + 1)]


def _excel_escape(character: re.Match[str]) -> str:
    return f"_x{ord(character[0]):04X}_"


def _as_text(value: CellValue) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        if not math.isfinite(value):
            raise ValueError(f"A spreadsheet cannot hold {value}.")
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime):
        if value.tzinfo is None:
            raise ValueError("A time needs its time zone.")
        return stamp(value.astimezone(UTC))
    return str(value)

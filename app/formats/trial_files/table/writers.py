"""Rows to CSV or XLSX, a few at a time."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from html import escape
from itertools import chain, count
from tempfile import TemporaryFile
from typing import IO

from openpyxl.utils.cell import get_column_letter

from app.common.clock import stamp
from app.formats.cells.formula_guard import guard
from app.formats.xlsx.workbook_parts import write_workbook

Value = str | int | float | bool | datetime | date | None

XLSX_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_CHUNK_CHARACTERS = 2**16
# What XML cannot hold, and text that would be taken for Excel's way of writing it.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[Value]]) -> Iterator[bytes]:
    """UTF-8 with a byte-order mark, without which Excel garbles accents."""
    buffer = io.StringIO(codecs.BOM_UTF8.decode(), newline="")
    buffer.seek(0, io.SEEK_END)
    writer = csv.writer(buffer)
    for row in chain([header], rows):
        writer.writerow(guard(value) if isinstance(value, str) else _text(value) for value in row)
        if buffer.tell() >= _CHUNK_CHARACTERS:
            yield buffer.getvalue().encode()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode()


def write_temp_file(header: Sequence[str], rows: Iterable[Sequence[Value]], form: str) -> IO[bytes]:
    """On disk, so that a slow download holds neither memory nor the database."""
    file = TemporaryFile()  # noqa: SIM115 - it is closed once it has been sent
    if form == "xlsx":
        write_xlsx(header, rows, file)
    else:
        file.writelines(csv_chunks(header, rows))
    return file


def write_xlsx(header: Sequence[str], rows: Iterable[Sequence[Value]], target: IO[bytes]) -> None:
    """Times are written as text, because Excel's own hold no time zone and no microseconds."""
    write_workbook(map(_xlsx_row, count(1), chain([header], rows)), target)


def _xlsx_row(number: int, row: Sequence[Value]) -> str:
    cells = (
        f'<c r="{letter}{number}"{_xlsx_cell(value)}</c>'
        for letter, value in zip(_letters(len(row)), row, strict=True)
        if value is not None
    )
    return f'<row r="{number}">{"".join(cells)}</row>'


# Most cells are a level, an arm or a flag.
@lru_cache(maxsize=4096, typed=True)
def _xlsx_cell(value: Value) -> str:
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int | float):
        return f"><v>{_text(value)}</v>"
    text = escape(_NEEDS_ESCAPE.sub(_escaped, _text(value)), quote=False)
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'


@cache
def _letters(columns: int) -> list[str]:
    return list(map(get_column_letter, range(1, columns + 1)))


def _escaped(character: re.Match[str]) -> str:
    return f"_x{ord(character[0]):04X}_"


def _text(value: Value) -> str:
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

"""Rows to CSV or XLSX, a few at a time."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from app.common.clock import stamp
from app.formats.tables.formula_guard import guard

Value = str | int | float | bool | datetime | None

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


def write_xlsx(header: Sequence[str], rows: Iterable[Sequence[Value]], target: BinaryIO) -> None:
    """Times are written as text, because Excel's own hold no time zone and no microseconds."""
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("data")
    sheet.freeze_panes = "A2"
    for row in chain([header], rows):
        sheet.append([_xlsx_cell(sheet, value) for value in row])
    workbook.save(target)


def _xlsx_cell(sheet: Any, value: Value) -> object:
    if value is None or isinstance(value, bool):
        return value
    # Left to itself, openpyxl makes a formula of "=A1" and rounds numbers to 16 digits.
    cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(_escaped, _text(value)))
    cell.data_type = "n" if isinstance(value, int | float) else "s"
    return cell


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

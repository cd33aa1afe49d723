"""Turns a sheet's XML into rows of cells, as it streams past.

In the XML, `sheetData` holds each `row`, and a row holds each cell, `c`. A cell's attributes are
its address `r`, its type `t` and its style `s`. Inside it are a formula `f`, a stored value `v`,
or a text `t`. Most texts are kept in a part of their own, and the cell stores only an index.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from openpyxl.utils.cell import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from app.formats.cells.kinds import (
    UNCALCULATED,
    DateCell,
    FailedCell,
    FormattedCell,
    FormattedNumber,
    MonthCell,
    NumberCell,
    Row,
)
from app.formats.cells.mistakes import refuse_file
from app.formats.cells.number_formats import NumberFormat
from app.formats.limits import MAX_COLUMNS
from app.formats.xlsx.xml_handler import XmlHandler, is_on

_FIRST_OF_A_MONTH = re.compile(r"[1-9][0-9]{3}-(0[1-9]|1[0-2])-01")


class CellStyle(NamedTuple):
    number_format: NumberFormat
    struck: bool


_DEFAULT_STYLE = CellStyle(NumberFormat("General"), struck=False)


@dataclass
class SharedTexts:
    """The workbook's list of texts, which cells refer to by index."""

    texts: list[str] = field(default_factory=list)
    struck: set[int] = field(default_factory=set)
    """The indices of the texts that have a part struck through."""


class SharedTextsHandler(XmlHandler):
    """Gathers the shared texts, each of which is an `si` element."""

    def __init__(self) -> None:
        super().__init__()
        self.shared = SharedTexts()

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "strike" and is_on(attributes.get("val", "1")):
            self.shared.struck.add(len(self.shared.texts))

    def closed(self, tag: str) -> None:
        if tag == "si":
            self.shared.texts.append(self.take_text("t"))


class SheetHandler(XmlHandler):
    """Gathers a sheet's cells, which `take_rows` hands over as rows."""

    def __init__(
        self,
        shared: SharedTexts,
        styles: Mapping[str, CellStyle],
        *,
        dates_from_1904: bool,
        recalculates_on_load: bool,
    ) -> None:
        super().__init__()
        self._shared = shared
        self._styles = styles
        self._epoch = MAC_EPOCH if dates_from_1904 else WINDOWS_EPOCH
        self._recalculates_on_load = recalculates_on_load

        # What has been read, by row number. Columns count from 1, and positions from 0.
        self._cells_by_row: dict[int, dict[int, str]] = {}
        self._struck_positions: dict[int, set[int]] = {}
        self._hidden_rows: set[int] = set()

        # Where the parser is, and what is known of the cell there.
        self._in_sheet_data = False
        self._row_number = 0
        self._column = 0
        self._cell_attributes: dict[str, str] = {}
        self._is_formula = False
        self._is_struck = False

    def take_rows(self) -> Iterator[Row]:
        """Hand over the rows read so far, in order, less one that may not have ended."""
        for number in sorted(self._cells_by_row):
            if self._in_sheet_data and number == self._row_number:
                continue
            cells_by_column = self._cells_by_row.pop(number)
            cells = [""] * max(cells_by_column)
            for column, cell in cells_by_column.items():
                cells[column - 1] = cell
            row = Row(number, cells, hidden=number in self._hidden_rows)
            if number in self._struck_positions:
                row.struck = frozenset(self._struck_positions.pop(number))
            yield row

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            self._cell_attributes = attributes
            self._is_formula = False
            self._is_struck = False
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._start_row(attributes)
        elif tag == "strike":
            self._is_struck |= is_on(attributes.get("val", "1"))
        elif tag == "sheetData":
            self._in_sheet_data = True

    def closed(self, tag: str) -> None:
        if tag == "c":
            self._move_to(self._cell_attributes.get("r", ""))
            cell = self._read_cell(stored=self.take_text("v"), inline_text=self.take_text("t"))
            if cell:
                self._keep_cell(cell)
        elif tag == "sheetData":
            self._in_sheet_data = False

    def _start_row(self, attributes: dict[str, str]) -> None:
        number = attributes.get("r") or self._row_number + 1
        self._row_number = int(float(number))
        self._column = 0
        has_no_height = attributes.get("ht") in ("0", "0.0")
        if is_on(attributes.get("hidden")) or has_no_height:
            self._hidden_rows.add(self._row_number)

    def _move_to(self, address: str) -> None:
        """Go to a cell's address, such as B7, or to the next column if it has none.

        A cell's own address counts, in whatever row and order it is stored.
        """
        letters = address.rstrip("0123456789")
        digits = address[len(letters) :]
        if digits:
            self._row_number = int(digits)
        if letters:
            self._column = column_index_from_string(letters.strip("$"))
        else:
            self._column += 1
        if self._column > MAX_COLUMNS:
            raise ValueError("A cell is out of place.")

    def _keep_cell(self, cell: str) -> None:
        if self._is_struck:
            self._struck_positions.setdefault(self._row_number, set()).add(self._column - 1)
        cells_by_column = self._cells_by_row.setdefault(self._row_number, {})
        first_value = cells_by_column.setdefault(self._column, cell)
        if first_value != cell:
            refuse_file(
                f"The workbook is damaged: it holds two values for the cell "
                f"{get_column_letter(self._column)}{self._row_number}. Open it in a spreadsheet, "
                "check that cell, and save it again."
            )

    def _read_cell(self, stored: str, inline_text: str) -> str:
        """Give the cell that has just closed, and note whether it is struck through."""
        cell_type = self._cell_attributes.get("t") or "n"
        if inline_text and (cell_type == "inlineStr" or not stored):
            cell_type = "str"
            stored = inline_text
        if self._is_formula and self._lacks_result(cell_type, stored):
            return UNCALCULATED
        if not stored:
            return ""

        style_index = self._cell_attributes.get("s", "0")
        number_format, style_is_struck = self._styles.get(style_index, _DEFAULT_STYLE)
        self._is_struck |= style_is_struck
        if cell_type == "n":  # A number, or a date that is stored as one.
            return self._read_number(stored, number_format)
        if cell_type == "b":  # A boolean.
            return "TRUE" if is_on(stored.lower()) else "FALSE"
        if cell_type == "d":  # An ISO date.
            return _date_cell(stored.removesuffix("T00:00:00"), number_format)
        if cell_type == "e":  # An error, such as #DIV/0!.
            return FailedCell(stored)
        text = stored
        if cell_type == "s":  # The index of a shared text.
            index = int(stored)
            self._is_struck |= index in self._shared.struck
            text = self._shared.texts[index]
        if number_format.changes_text:
            return _with_format(FormattedCell(text), number_format)
        return text

    def _lacks_result(self, cell_type: str, stored: str) -> bool:
        """Say whether a formula was saved without being worked out.

        Programs that do so store nothing, or store a 0 and ask for recalculation on loading.
        """
        if not stored:
            return cell_type != "str"  # An empty text is a real result.
        return stored == "0" and self._recalculates_on_load

    def _read_number(self, stored: str, number_format: NumberFormat) -> str:
        try:
            number = float(stored)
        except ValueError:
            # Some programs leave out the type of a text.
            return stored
        if number_format.is_date:
            try:
                moment = from_excel(number, self._epoch)
            except (OverflowError, ValueError):
                return FailedCell("########")  # A spreadsheet shows an impossible date like this.
            return _date_cell(str(moment).removesuffix(" 00:00:00"), number_format)
        text = repr(number).removesuffix(".0")
        if number_format.changes_numbers:
            return _with_format(FormattedNumber(text), number_format)
        if text.isdigit():
            # The format 000000 shows 1017 as 001017, which is still the same number.
            text = text.zfill(number_format.zeros)
        return NumberCell(text)


def _date_cell(text: str, number_format: NumberFormat) -> DateCell:
    # A day other than the first was typed in full, even if the format shows only the month.
    if number_format.is_month and _FIRST_OF_A_MONTH.fullmatch(text):
        return MonthCell(text)
    return DateCell(text)


def _with_format(cell: FormattedCell, number_format: NumberFormat) -> FormattedCell:
    cell.number_format = number_format
    return cell

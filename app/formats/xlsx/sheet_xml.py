"""A sheet's XML to rows of cells, as it streams past."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from openpyxl.utils.cell import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from app.common.limits import MAX_TEXT_LENGTH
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

_ESCAPE = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_FIRST_OF_A_MONTH = re.compile(r"[1-9][0-9]{3}-(0[1-9]|1[0-2])-01")
_DEEPEST = 64


class CellStyle(NamedTuple):
    number_format: NumberFormat
    struck: bool


_PLAIN = CellStyle(NumberFormat("General"), struck=False)


@dataclass
class SharedTexts:
    texts: list[str] = field(default_factory=list)
    struck: set[int] = field(default_factory=set)
    """The numbers of the texts that have a part struck through."""


def is_on(flag: str | None) -> bool:
    return flag in ("1", "true")


def local_name(name: str) -> str:
    return name.rpartition(":")[2]


class XmlHandler:
    """Gathers the text of a cell or a shared string, less its phonetic hints."""

    def __init__(self) -> None:
        self._depth = 0
        # A cell may hold both a value and a text, which say the same thing twice.
        self._pieces: dict[str, list[str]] = {"v": [], "t": []}
        self._gathering: list[str] | None = None
        self._in_hint = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError("The XML is nested too deeply.")
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._gathering = None if self._in_hint else self._pieces[tag]
        elif tag == "rPh":
            self._in_hint = True
        else:
            self.opened(tag, attributes)

    def end(self, name: str) -> None:
        self._depth -= 1
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._gathering = None
        elif tag == "rPh":
            self._in_hint = False
        else:
            self.closed(tag)

    def text(self, piece: str) -> None:
        if self._gathering is not None:
            self._gathering.append(piece)

    def take_text(self, tag: str) -> str:
        if not (pieces := self._pieces[tag]):
            return ""
        # No cell that is read may be this long, and a shared text can stand in every row.
        text = "".join(pieces).strip()[: MAX_TEXT_LENGTH + 1]
        pieces.clear()
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        pass

    def closed(self, tag: str) -> None:
        pass


class TextHandler(XmlHandler):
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
    def __init__(
        self,
        shared: SharedTexts,
        styles: Mapping[str, CellStyle],
        *,
        from_1904: bool,
        uncalculated: bool,
    ) -> None:
        super().__init__()
        self._shared = shared
        self._styles = styles
        self._epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH
        self._uncalculated = uncalculated
        self._rows: dict[int, dict[int, str]] = {}
        self._number = self._column = 0
        self._attributes: dict[str, str] = {}
        self._is_formula = self._in_data = False
        self._is_struck = False
        self._hidden_rows: set[int] = set()
        self._struck_cells: dict[int, set[int]] = {}

    def take_rows(self) -> Iterator[Row]:
        """The rows read so far, in order, less one that may not have ended."""
        for number in sorted(self._rows):
            if not (self._in_data and number == self._number):
                filled = self._rows.pop(number)
                cells = [""] * max(filled)
                for column, cell in filled.items():
                    cells[column - 1] = cell
                row = Row(number, cells, hidden=number in self._hidden_rows)
                if number in self._struck_cells:
                    row.struck = frozenset(self._struck_cells.pop(number))
                yield row

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            self._attributes, self._is_formula = attributes, False
            self._is_struck = False
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._number, self._column = int(float(attributes.get("r") or self._number + 1)), 0
            if is_on(attributes.get("hidden")) or attributes.get("ht") in ("0", "0.0"):
                self._hidden_rows.add(self._number)
        elif tag == "strike":
            self._is_struck |= is_on(attributes.get("val", "1"))
        elif tag == "sheetData":
            self._in_data = True

    def closed(self, tag: str) -> None:
        if tag == "c":
            self._move_to(self._attributes.get("r", ""))
            if cell := self._cell(self.take_text("v"), self.take_text("t")):
                self._keep(cell)
        elif tag == "sheetData":
            self._in_data = False

    def _move_to(self, address: str) -> None:
        """A cell's own address counts, in whatever row and order it is stored."""
        letters = address.rstrip("0123456789")
        if digits := address[len(letters) :]:
            self._number = int(digits)
        self._column = column_index_from_string(letters.strip("$")) if letters else self._column + 1
        if self._column > MAX_COLUMNS:
            raise ValueError("A cell is out of place.")

    def _keep(self, cell: str) -> None:
        if self._is_struck:
            self._struck_cells.setdefault(self._number, set()).add(self._column - 1)
        if self._rows.setdefault(self._number, {}).setdefault(self._column, cell) != cell:
            refuse_file(
                f"The workbook is damaged: it holds two values for the cell "
                f"{get_column_letter(self._column)}{self._number}. Open it in a spreadsheet, "
                "check that cell, and save it again."
            )

    def _cell(self, stored: str, text: str) -> str:
        kind = self._attributes.get("t") or "n"
        if text and (kind == "inlineStr" or not stored):
            kind, stored = "str", text
        # Programs that write formulas without working them out store nothing, or a 0.
        no_result = (not stored and kind != "str") or (stored == "0" and self._uncalculated)
        if self._is_formula and no_result:
            return UNCALCULATED
        if not stored:
            return ""
        shown_as, struck = self._styles.get(self._attributes.get("s", "0"), _PLAIN)
        self._is_struck |= struck
        if kind == "n":
            return self._numeric(stored, shown_as)
        if kind == "b":
            return "TRUE" if stored.lower() in ("1", "true") else "FALSE"
        if kind == "d":
            return _date(stored.removesuffix("T00:00:00"), shown_as)
        if kind == "e":
            return FailedCell(stored)
        if kind == "s":
            self._is_struck |= int(stored) in self._shared.struck
            stored = self._shared.texts[int(stored)]
        return _formatted(FormattedCell(stored), shown_as) if shown_as.changes_text else stored

    def _numeric(self, stored: str, shown_as: NumberFormat) -> str:
        try:
            number = float(stored)
        except ValueError:
            # Some programs leave out the type of a text.
            return stored
        if shown_as.is_date:
            try:
                moment = from_excel(number, self._epoch)
            except (OverflowError, ValueError):
                return FailedCell("########")
            return _date(str(moment).removesuffix(" 00:00:00"), shown_as)
        text = repr(number).removesuffix(".0")
        if shown_as.changes_numbers:
            return _formatted(FormattedNumber(text), shown_as)
        # The format 000000 shows 1017 as 001017, which is still the same number.
        return NumberCell(text.zfill(shown_as.zeros) if text.isdigit() else text)


def _date(text: str, shown_as: NumberFormat) -> DateCell:
    """A day other than the first was typed in full, whatever the format shows."""
    if shown_as.is_month and _FIRST_OF_A_MONTH.fullmatch(text):
        return MonthCell(text)
    return DateCell(text)


def _formatted(cell: FormattedCell, number_format: NumberFormat) -> FormattedCell:
    cell.number_format = number_format
    return cell

"""A sheet's XML to rows of cells, as it streams past."""

import re
from collections.abc import Sequence
from functools import lru_cache

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.cell import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from app.common.limits import MAX_TEXT_LENGTH
from app.formats.limits import MAX_COLUMNS
from app.formats.tables.cells import UNCALCULATED, DateCell, FailedCell, NumberCell, Row

_ESCAPE = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_DEEPEST = 64
_LONGEST_FORMAT = 255


def local_name(name: str) -> str:
    return name.rpartition(":")[2]


class XmlHandler:
    """Gathers the text of a cell or a shared string, less its phonetic hints."""

    def __init__(self) -> None:
        self._depth = 0
        self._pieces: list[str] = []
        self._in_text = self._in_hint = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise ValueError("The XML is nested too deeply.")
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._in_text = not self._in_hint
        elif tag == "rPh":
            self._in_hint = True
        else:
            self.opened(tag, attributes)

    def end(self, name: str) -> None:
        self._depth -= 1
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._in_text = False
        elif tag == "rPh":
            self._in_hint = False
        else:
            self.closed(tag)

    def text(self, piece: str) -> None:
        if self._in_text:
            self._pieces.append(piece)

    def take_text(self) -> str:
        # No cell that is read may be this long, and a shared text can stand in every row.
        text = "".join(self._pieces).strip()[: MAX_TEXT_LENGTH + 1]
        self._pieces.clear()
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        pass

    def closed(self, tag: str) -> None:
        pass


class TextHandler(XmlHandler):
    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def closed(self, tag: str) -> None:
        if tag == "si":
            self.texts.append(self.take_text())


class SheetHandler(XmlHandler):
    def __init__(
        self, texts: Sequence[str], formats: Sequence[str], *, from_1904: bool, uncalculated: bool
    ) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self._texts, self._formats = texts, formats
        self._epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH
        self._uncalculated = uncalculated
        self._number = self._column = 0
        self._cells: list[str] = []
        self._attributes: dict[str, str] = {}
        self._is_formula = False

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            self._attributes, self._is_formula = attributes, False
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self._number = int(attributes.get("r", self._number + 1))
            self._cells, self._column = [], 0

    def closed(self, tag: str) -> None:
        if tag == "c":
            letters = self._attributes.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else self._column + 1
            if not self._column < column <= MAX_COLUMNS:
                raise ValueError("A cell is out of place.")
            self._column = column
            if cell := self._cell(self.take_text()):
                self._cells += [""] * (column - 1 - len(self._cells))
                self._cells.append(cell)
        elif tag == "row":
            self.rows.append(Row(self._number, self._cells))

    def _cell(self, stored: str) -> str:
        kind = self._attributes.get("t", "n")
        # Programs that write formulas without working them out store nothing, or a 0.
        no_result = (not stored and kind != "str") or (stored == "0" and self._uncalculated)
        if self._is_formula and no_result:
            return UNCALCULATED
        if not stored:
            return ""
        if kind == "n":
            style = int(self._attributes.get("s", 0))
            return self._numeric(stored, self._formats[style] if self._formats else "General")
        if kind == "s":
            return self._texts[int(stored)]
        if kind == "b":
            return "TRUE" if stored in ("1", "true") else "FALSE"
        if kind == "d":
            return DateCell(stored.removesuffix("T00:00:00"))
        return FailedCell(stored) if kind == "e" else stored

    def _numeric(self, stored: str, code: str) -> str:
        number = float(stored)
        if _shows_a_date(code[:_LONGEST_FORMAT]):
            try:
                moment = from_excel(number, self._epoch)
            except (OverflowError, ValueError):
                return FailedCell("########")
            return DateCell(str(moment).removesuffix(" 00:00:00"))
        text = repr(number).removesuffix(".0")
        # The format 000000 shows 1017 as 001017, and what is shown is the id.
        pads = len(code) <= _LONGEST_FORMAT and not code.strip("0") and text.isdigit()
        return NumberCell(text.zfill(len(code)) if pads else text)


@lru_cache(maxsize=256)
def _shows_a_date(code: str) -> bool:
    return is_date_format(code)

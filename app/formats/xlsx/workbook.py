"""An XLSX workbook's sheets, shared text and number formats.

openpyxl's reader is not used for this: it shows a formula that has no stored result as a blank,
drops rows past a wrongly stated sheet size, and sets no bounds on what it unpacks.
"""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.cells.number_formats import NumberFormat
from app.formats.limits import MAX_SHARED_TEXTS, MAX_SHEETS
from app.formats.other_formats import refuse_plain_archive
from app.formats.xlsx.archive import WorkbookArchive
from app.formats.xlsx.merged_cells import Merge, MergeHandler, with_merges
from app.formats.xlsx.sheet_xml import CellStyle, SharedTexts, SheetHandler, TextHandler, is_on

# These built-in formats are dates whose form depends on the computer's language.
_LOCAL_DATES = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    expat.ExpatError,
    ArithmeticError,
    EOFError,
    LookupError,
    RuntimeError,
    ValueError,
)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        refuse_file(
            "This is not an XLSX workbook, or it is damaged. Open it in a spreadsheet and save "
            "it again as XLSX or CSV."
        )


class Workbook:
    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            self._archive = archive = WorkbookArchive(data)
            main = archive.locate("", "officeDocument", "main", "xl/workbook.xml")
            if main is None:
                refuse_plain_archive()
            self._read_index(main)
            self._styles = self._read_styles(
                archive.locate(main, "styles", "styles", "xl/styles.xml")
            )
            texts = archive.locate(main, "sharedStrings", "sharedStrings", "xl/sharedStrings.xml")
            self._texts = self._shared_texts(texts) if texts else SharedTexts()

    def rows(self, sheet: str) -> Iterator[Row]:
        merges = self._merges(self.sheets[sheet])
        rows = self._stored_rows(sheet)
        return with_merges(rows, merges) if merges else rows

    def _merges(self, part: str) -> list[Merge]:
        handler = MergeHandler()
        with _refusing_damage():
            if self._archive.may_hold(part, b"mergeCell"):
                for _ in self._archive.stream(part, handler):
                    pass
        return handler.merges

    def _stored_rows(self, sheet: str) -> Iterator[Row]:
        handler = SheetHandler(
            self._texts, self._styles, from_1904=self._from_1904, uncalculated=self._uncalculated
        )
        with _refusing_damage():
            for _ in self._archive.stream(self.sheets[sheet], handler):
                yield from handler.take_rows()

    def _read_index(self, main: str) -> None:
        index, links = self._archive.tree(main), self._archive.linked(main, "worksheet")
        self.sheets: dict[str, str] = {}
        self.hidden: list[str] = []
        for number, sheet in enumerate(index.iter("sheet"), 1):
            usual = None if links else self._archive.find(f"xl/worksheets/sheet{number}.xml")
            if part := links.get(sheet.get("id", ""), usual):
                name = sheet.get("name", f"Sheet{number}")
                self.sheets[name] = part
                if sheet.get("state", "visible") != "visible":
                    self.hidden.append(name)
        if not self.sheets:
            raise ValueError("A workbook has at least one sheet.")
        if len(self.sheets) > MAX_SHEETS:
            refuse_file(f"The workbook has more than the limit of {MAX_SHEETS} sheets.")
        self._from_1904 = any(is_on(e.get("date1904")) for e in index.iter("workbookPr"))
        self._uncalculated = any(is_on(e.get("fullCalcOnLoad")) for e in index.iter("calcPr"))

    def _read_styles(self, part: str | None) -> dict[str, CellStyle]:
        """Read what matters of each cell style, by the style's number."""
        styles = self._archive.tree(part)
        codes = {str(number): code for number, code in (_LOCAL_DATES | BUILTIN_FORMATS).items()}
        for own in styles.iterfind("numFmts/numFmt"):
            codes[own.get("numFmtId", "")] = own.get("formatCode", "General")
        parsed = cache(NumberFormat)
        struck_fonts = {
            str(number)
            for number, font in enumerate(styles.iterfind("fonts/font"))
            if any(is_on(strike.get("val", "1")) for strike in font.iter("strike"))
        }
        return {
            str(number): CellStyle(
                parsed(codes.get(style.get("numFmtId", "0"), "General")),
                struck=style.get("fontId") in struck_fonts,
            )
            for number, style in enumerate(styles.iterfind("cellXfs/xf"))
        }

    def _shared_texts(self, part: str) -> SharedTexts:
        handler = TextHandler()
        for _ in self._archive.stream(part, handler):
            if len(handler.shared.texts) > MAX_SHARED_TEXTS:
                refuse_file(
                    f"The workbook holds more than the limit of {MAX_SHARED_TEXTS:,} different "
                    "texts. Remove the columns that are not needed, or save it as CSV."
                )
        return handler.shared

"""Reads an XLSX workbook: its list of sheets, its styles and shared texts, and each sheet's rows.

openpyxl's reader is not used for this: it shows a formula that has no stored result as a blank,
drops rows past a wrongly stated sheet size, and sets no bounds on what it unpacks.
"""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from xml.etree.ElementTree import Element
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS

from app.common.limits import MAX_TEXT_LENGTH
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.cells.number_formats import NumberFormat
from app.formats.limits import MAX_SHARED_TEXTS, MAX_SHEETS, MAX_UNPACKED_BYTES
from app.formats.other_formats import refuse_plain_archive
from app.formats.xlsx.archive import WorkbookArchive
from app.formats.xlsx.merged_cells import Merge, MergeHandler, with_merges
from app.formats.xlsx.sheet_xml import CellStyle, SharedTexts, SharedTextsHandler, SheetHandler
from app.formats.xlsx.xml_handler import is_on

# These built-in formats are dates whose form depends on the computer's language.
_LOCAL_DATE_FORMATS = dict.fromkeys([*range(27, 37), *range(50, 59)], "yyyy-mm-dd")
_SIGNS_OF_DAMAGE = (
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
    except _SIGNS_OF_DAMAGE:
        refuse_file(
            "This is not an XLSX workbook, or it is damaged. Open it in a spreadsheet and save "
            "it again as XLSX or CSV."
        )


class Workbook:
    sheets: dict[str, str]
    """The part of the archive that holds each sheet, by the sheet's name."""
    hidden: list[str]
    """The names of the sheets that are hidden."""

    def __init__(self, data: bytes) -> None:
        with _refusing_damage():
            self._archive = WorkbookArchive(data)
            index_part = self._archive.locate(
                source="",
                link_type="officeDocument",
                content_type="main",
                usual_name="xl/workbook.xml",
            )
            if index_part is None:
                refuse_plain_archive()
            index = self._archive.read_tree(index_part)
            self._list_sheets(index, index_part)
            self._dates_from_1904 = _has_flag(index, "workbookPr", "date1904")
            self._recalculates_on_load = _has_flag(index, "calcPr", "fullCalcOnLoad")
            self._styles = self._read_styles(index_part)
            self._shared_texts = self._read_shared_texts(index_part)

    def rows(self, sheet: str) -> Iterator[Row]:
        """Give a sheet's rows as they are read, with merged cells filled in."""
        merges = self._read_merges(self.sheets[sheet])
        rows = self._stored_rows(sheet)
        if merges:
            rows = with_merges(rows, merges)
        return _with_bounded_texts(rows)

    def _read_merges(self, part: str) -> list[Merge]:
        handler = MergeHandler()
        with _refusing_damage():
            if self._archive.may_hold(part, b"mergeCell"):
                self._archive.parse(part, handler)
        return handler.merges

    def _stored_rows(self, sheet: str) -> Iterator[Row]:
        handler = SheetHandler(
            self._shared_texts,
            self._styles,
            dates_from_1904=self._dates_from_1904,
            recalculates_on_load=self._recalculates_on_load,
        )
        with _refusing_damage():
            for _ in self._archive.parse_in_chunks(self.sheets[sheet], handler):
                yield from handler.take_rows()

    def _list_sheets(self, index: Element, index_part: str) -> None:
        """Fill in `sheets` and `hidden` from the workbook's index."""
        parts_by_link = self._archive.linked_parts(index_part, "worksheet")
        self.sheets = {}
        self.hidden = []
        for number, sheet in enumerate(index.iter("sheet"), start=1):
            if parts_by_link:
                part = parts_by_link.get(sheet.get("id", ""))
            else:
                part = self._archive.find(f"xl/worksheets/sheet{number}.xml")
            if not part:
                continue
            name = sheet.get("name", f"Sheet{number}")
            self.sheets[name] = part
            if sheet.get("state", "visible") != "visible":
                self.hidden.append(name)
        if not self.sheets:
            raise ValueError("A workbook has at least one sheet.")
        if len(self.sheets) > MAX_SHEETS:
            refuse_file(f"The workbook has more than the limit of {MAX_SHEETS} sheets.")

    def _read_styles(self, index_part: str) -> dict[str, CellStyle]:
        """Read what matters of each cell style, by the style's number."""
        part = self._archive.locate(
            source=index_part, link_type="styles", content_type="styles", usual_name="xl/styles.xml"
        )
        stylesheet = self._archive.read_tree(part)
        format_codes = _format_codes(stylesheet)
        struck_fonts = _struck_fonts(stylesheet)
        parse_format = cache(NumberFormat)  # Many styles share a few formats.
        styles = {}
        for number, style in enumerate(stylesheet.iterfind("cellXfs/xf")):
            code = format_codes.get(style.get("numFmtId", "0"), "General")
            is_struck = style.get("fontId") in struck_fonts
            styles[str(number)] = CellStyle(parse_format(code), struck=is_struck)
        return styles

    def _read_shared_texts(self, index_part: str) -> SharedTexts:
        part = self._archive.locate(
            source=index_part,
            link_type="sharedStrings",
            content_type="sharedStrings",
            usual_name="xl/sharedStrings.xml",
        )
        if not part:
            return SharedTexts()
        handler = SharedTextsHandler()
        for _ in self._archive.parse_in_chunks(part, handler):
            if len(handler.shared.texts) > MAX_SHARED_TEXTS:
                refuse_file(
                    f"The workbook holds more than the limit of {MAX_SHARED_TEXTS:,} different "
                    "texts. Remove the columns that are not needed, or save it as CSV."
                )
        return handler.shared


def _with_bounded_texts(rows: Iterator[Row]) -> Iterator[Row]:
    """Cut long texts short, once the rows have held more text than a workbook may unpack to.

    A shared or merged text is stored once, so a small file could put a huge one in every row.
    """
    characters = 0
    for row in rows:
        characters += sum(map(len, row.cells))
        if characters > MAX_UNPACKED_BYTES:
            row.cells = [_cut_short(cell) for cell in row.cells]
        yield row


def _cut_short(cell: str) -> str:
    """Cut a text just past the limit, where it is still too long to be accepted."""
    # A slice is plain text, so a cell that is a number or a date must not be sliced.
    return cell[: MAX_TEXT_LENGTH + 1] if len(cell) > MAX_TEXT_LENGTH else cell


def _has_flag(index: Element, tag: str, attribute: str) -> bool:
    return any(is_on(element.get(attribute)) for element in index.iter(tag))


def _format_codes(stylesheet: Element) -> dict[str, str]:
    """Give the code of each number format, such as 0.00%, by its id."""
    built_in = _LOCAL_DATE_FORMATS | BUILTIN_FORMATS
    codes = {str(format_id): code for format_id, code in built_in.items()}
    for custom in stylesheet.iterfind("numFmts/numFmt"):
        codes[custom.get("numFmtId", "")] = custom.get("formatCode", "General")
    return codes


def _struck_fonts(stylesheet: Element) -> set[str]:
    """Give the ids of the fonts that strike their text through."""
    font_ids = set()
    for number, font in enumerate(stylesheet.iterfind("fonts/font")):
        if any(is_on(strike.get("val", "1")) for strike in font.iter("strike")):
            font_ids.add(str(number))
    return font_ids

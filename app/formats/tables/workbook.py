"""An XLSX workbook's sheets, shared text and number formats.

openpyxl's reader is not used for this: it shows a formula that has no stored result as a blank,
drops rows past a wrongly stated sheet size, and sets no bounds on what it unpacks.
"""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS

from app.formats.limits import (
    MAX_SHARED_TEXTS,
    MAX_SHEETS,
    MAX_UNPACKED_BYTES,
    MAX_WORKBOOK_INDEX_BYTES,
)
from app.formats.tables.cells import Row
from app.formats.tables.mistakes import refuse_file
from app.formats.tables.sheet_xml import SheetHandler, TextHandler, XmlHandler, local_name

_CHUNK_BYTES = 2**16
# No piece of a real workbook is this long, and expat would read one again for each chunk.
_LONGEST_TAG_BYTES = 2**20
_TRUE = ("1", "true")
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
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            # zipfile unpacks no more than a part's stated size, so these can be relied on.
            if sum(part.file_size for part in self._archive.infolist()) > MAX_UNPACKED_BYTES:
                refuse_file(
                    f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20}"
                    " MB. Remove the sheets and columns that are not needed, or save it as CSV."
                )
            [main] = self._linked("", "officeDocument").values()
            self._read_index(main)
            self._formats = [
                code for part in self._linked(main, "styles").values() for code in self._codes(part)
            ]
            self._texts: list[str] = []
            for part in self._linked(main, "sharedStrings").values():
                self._texts = self._shared_texts(part)

    def rows(self, sheet: str) -> Iterator[Row]:
        handler = SheetHandler(
            self._texts, self._formats, from_1904=self._from_1904, uncalculated=self._uncalculated
        )
        with _refusing_damage():
            for _ in self._stream(self.sheets[sheet], handler):
                yield from handler.rows
                handler.rows.clear()

    def _read_index(self, main: str) -> None:
        index, parts = self._tree(main), self._linked(main, "worksheet")
        sheets = [sheet for sheet in index.iter("sheet") if sheet.get("id") in parts]
        if len(sheets) > MAX_SHEETS:
            refuse_file(f"The workbook has more than the limit of {MAX_SHEETS} sheets.")
        self.sheets = {sheet.attrib["name"]: parts[sheet.attrib["id"]] for sheet in sheets}
        self.visible = [s.attrib["name"] for s in sheets if s.get("state", "visible") == "visible"]
        self._from_1904 = any(e.get("date1904") in _TRUE for e in index.iter("workbookPr"))
        self._uncalculated = any(e.get("fullCalcOnLoad") in _TRUE for e in index.iter("calcPr"))

    def _linked(self, part: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `part` refers to, by the id of the link."""
        folder, name = posixpath.split(part)
        links = self._tree(posixpath.join(folder, "_rels", f"{name}.rels"))
        return {
            link.attrib["Id"]: posixpath.normpath(
                posixpath.join("/", folder, link.attrib["Target"])
            ).lstrip("/")
            for link in links
            if link.attrib["Type"].endswith(f"/{kind}")
        }

    def _codes(self, part: str) -> list[str]:
        """The number format of each cell style."""
        styles = self._tree(part)
        codes = {**_LOCAL_DATES, **BUILTIN_FORMATS}
        for own in styles.iterfind("numFmts/numFmt"):
            codes[int(own.attrib["numFmtId"])] = own.attrib["formatCode"]
        used = (int(style.get("numFmtId", 0)) for style in styles.iterfind("cellXfs/xf"))
        return [codes.get(number, "General") for number in used]

    def _shared_texts(self, part: str) -> list[str]:
        handler = TextHandler()
        for _ in self._stream(part, handler):
            if len(handler.texts) > MAX_SHARED_TEXTS:
                refuse_file(
                    f"The workbook holds more than the limit of {MAX_SHARED_TEXTS:,} different "
                    "texts. Remove the columns that are not needed, or save it as CSV."
                )
        return handler.texts

    def _tree(self, part: str) -> Element:
        if self._archive.getinfo(part).file_size > MAX_WORKBOOK_INDEX_BYTES:
            refuse_file("The workbook has too many styles or names to read. Save it as CSV.")
        handler = _TreeHandler()
        for _ in self._stream(part, handler):
            pass
        return handler.builder.close()

    def _stream(self, part: str, handler: XmlHandler) -> Iterator[None]:
        """Feed a part to the handler, with a pause after each chunk."""
        if self._archive.getinfo(part).compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError("No spreadsheet packs a workbook in this way.")
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _no_doctype
        parser.StartElementHandler = handler.start
        parser.EndElementHandler = handler.end
        parser.CharacterDataHandler = handler.text
        with self._archive.open(part) as source:
            while chunk := source.read(_CHUNK_BYTES):
                parser.Parse(chunk)
                if source.tell() - parser.CurrentByteIndex > _LONGEST_TAG_BYTES:
                    raise ValueError("A tag does not end.")
                yield
        parser.Parse(b"", True)
        yield


def _no_doctype(*declaration: object) -> None:
    raise ValueError("A workbook defines no entities, which could expand without bound.")


class _TreeHandler(XmlHandler):
    """Elements and attributes without their namespaces, which differ in strict workbooks."""

    def __init__(self) -> None:
        super().__init__()
        self.builder = TreeBuilder()

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self.builder.start(tag, {local_name(name): value for name, value in attributes.items()})

    def closed(self, tag: str) -> None:
        self.builder.end(tag)

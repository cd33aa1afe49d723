"""Opens an XLSX file, which is a ZIP archive of XML files called parts.

Programs differ in how they name and link the parts, so each is looked for in several ways. Every
part is unpacked and parsed within bounds, since a small file can expand to a huge one.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from app.formats.cells.mistakes import refuse_file
from app.formats.limits import MAX_UNPACKED_BYTES, MAX_WORKBOOK_INDEX_BYTES
from app.formats.other_formats import refuse_other_archive
from app.formats.xlsx.xml_handler import XmlHandler, local_name

# Rows that are stored out of order are put in order, but only within a chunk of this size.
_CHUNK_BYTES = 2**20
# No piece of a real workbook is this long, and expat would read one again for each chunk.
_LONGEST_TAG_BYTES = 2**20
# XML forbids these, but some programs copy them from a cell's text.
_CONTROL_CHARACTERS = re.compile(rb"[\x01-\x08\x0b\x0c\x0e-\x1f]")
_ZIP_SIGNATURE = b"PK\x03\x04"


def is_archive(data: bytes) -> bool:
    """Say whether the file is a ZIP archive."""
    # Some servers send a line or a byte-order mark before the file.
    return _ZIP_SIGNATURE in data[:64]


class WorkbookArchive:
    """Finds and parses the parts of a workbook. A part is known by its normalised name."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._parts = {
            _normalised_name(part.filename): part for part in self._zip.infolist() if part.file_size
        }
        refuse_other_archive(self._parts)
        # zipfile unpacks no more than a part's stated size, so these can be relied on.
        if sum(part.file_size for part in self._zip.infolist()) > MAX_UNPACKED_BYTES:
            refuse_file(
                f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20}"
                " MB. Remove the sheets and columns that are not needed, or save it as CSV."
            )

    def find(self, name: str) -> str | None:
        """Give the part of this name, if the file has it."""
        part = _normalised_name(name)
        return part if part in self._parts else None

    def locate(
        self, *, source: str, link_type: str, content_type: str, usual_name: str
    ) -> str | None:
        """Find a part by the link from `source`, or else by its declared type or its usual name."""
        if linked := self.linked_parts(source, link_type):
            return next(iter(linked.values()))
        for declaration in self.read_tree(self.find("[Content_Types].xml")):
            if declaration.get("ContentType", "").endswith(f".{content_type}+xml"):
                part = self.find(declaration.get("PartName", ""))
                if part is not None:
                    return part
        return self.find(usual_name)

    def linked_parts(self, source: str, link_type: str) -> dict[str, str]:
        """Give the parts of one type that `source` refers to, by the id of the link."""
        folder, name = posixpath.split(source)
        parts = {}
        for link in self.read_tree(self.find(f"{folder}/_rels/{name}.rels")):
            target = link.get("Target", "").replace("\\", "/")
            part = self.find(posixpath.join(folder, target))
            if part is None:
                # Some programs give the target from the archive's root, with no leading slash.
                part = self.find(target)
            if part and link.get("Type", link_type).lower().endswith(link_type.lower()):
                parts[link.get("Id", "")] = part
        return parts

    def read_tree(self, part: str | None) -> Element:
        """Parse a small part whole. One that is not there gives an empty element."""
        if part is None:
            return Element("absent")
        if self._parts[part].file_size > MAX_WORKBOOK_INDEX_BYTES:
            refuse_file("The workbook has too many styles or names to read. Save it as CSV.")
        handler = _TreeHandler()
        self.parse(part, handler)
        return handler.builder.close()

    def may_hold(self, part: str, word: bytes) -> bool:
        """Search a part's bytes, which is far quicker than parsing it.

        A part in UTF-16 cannot be searched in this way, so it may hold any word.
        """
        # The end of the last chunk is kept, in case the word is split between two.
        tail = b""
        with self._open(part) as source:
            while chunk := source.read(_CHUNK_BYTES):
                if _is_utf16(chunk) or word in tail + chunk:
                    return True
                tail = (tail + chunk)[-len(word) :]
        return False

    def parse(self, part: str, handler: XmlHandler) -> None:
        """Feed the whole of a part to the handler."""
        for _ in self.parse_in_chunks(part, handler):
            pass

    def parse_in_chunks(self, part: str, handler: XmlHandler) -> Iterator[None]:
        """Feed a part to the handler, with a pause after each chunk."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _reject_doctype
        parser.StartElementHandler = handler.start
        parser.EndElementHandler = handler.end
        parser.CharacterDataHandler = handler.text
        bytes_fed = 0
        with self._open(part) as source:
            while chunk := source.read(_CHUNK_BYTES):
                if not _is_utf16(chunk):
                    if bytes_fed == 0:
                        chunk = chunk.lstrip()  # XML allows no space before its declaration.
                    chunk = _CONTROL_CHARACTERS.sub(_escape_control_character, chunk)
                parser.Parse(chunk)
                bytes_fed += len(chunk)
                if bytes_fed - parser.CurrentByteIndex > _LONGEST_TAG_BYTES:
                    raise ValueError("A tag does not end.")
                yield
        parser.Parse(b"", True)  # True marks the end. expat takes no keywords.
        yield

    def _open(self, part: str) -> IO[bytes]:
        if self._parts[part].compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError("No spreadsheet packs a workbook in this way.")
        return self._zip.open(self._parts[part])


def _normalised_name(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _is_utf16(chunk: bytes) -> bool:
    return b"\0" in chunk


def _escape_control_character(match: re.Match[bytes]) -> bytes:
    """Write it as Excel does, such as `_x000B_`, which `XmlHandler.take_text` reads back."""
    return b"_x%04X_" % ord(match[0])


def _reject_doctype(*declaration: object) -> None:
    raise ValueError("A workbook defines no entities, which could expand without bound.")


class _TreeHandler(XmlHandler):
    """Builds a tree of elements without their namespaces, which differ in strict workbooks."""

    def __init__(self) -> None:
        super().__init__()
        self.builder = TreeBuilder()

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self.builder.start(tag, {local_name(name): value for name, value in attributes.items()})

    def closed(self, tag: str) -> None:
        self.builder.end(tag)

"""The parts of an XLSX file: found however its writer named them, and parsed within bounds."""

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
from app.formats.xlsx.sheet_xml import XmlHandler, local_name

# Rows are put in order within a chunk.
_CHUNK_BYTES = 2**20
# No piece of a real workbook is this long, and expat would read one again for each chunk.
_LONGEST_TAG_BYTES = 2**20
# XML forbids these, but some programs copy them from a cell's text.
_CONTROLS = re.compile(rb"[\x01-\x08\x0b\x0c\x0e-\x1f]")


def is_archive(data: bytes) -> bool:
    """Some servers send a line or a byte-order mark before the file."""
    return b"PK\x03\x04" in data[:64]


class WorkbookArchive:
    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._parts = {_key(part.filename): part for part in self._zip.infolist() if part.file_size}
        refuse_other_archive(self._parts)
        # zipfile unpacks no more than a part's stated size, so these can be relied on.
        if sum(part.file_size for part in self._zip.infolist()) > MAX_UNPACKED_BYTES:
            refuse_file(
                f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20}"
                " MB. Remove the sheets and columns that are not needed, or save it as CSV."
            )

    def find(self, *names: str) -> str | None:
        """The first of these parts that the file has."""
        return next((key for key in map(_key, names) if key in self._parts), None)

    def locate(self, source: str, link: str, content_type: str, usual_name: str) -> str | None:
        """A part, by the link from `source`, or else by its declared type or its usual name."""
        if linked := self.linked(source, link):
            return next(iter(linked.values()))
        declared = (
            entry.get("PartName", "")
            for entry in self.tree(self.find("[Content_Types].xml"))
            if entry.get("ContentType", "").endswith(f".{content_type}+xml")
        )
        return self.find(*declared, usual_name)

    def linked(self, source: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `source` refers to, by the id of the link."""
        folder, name = posixpath.split(source)
        found = {}
        for link in self.tree(self.find(f"{folder}/_rels/{name}.rels")):
            target = link.get("Target", "").replace("\\", "/")
            part = self.find(posixpath.join(folder, target), target)
            if part and link.get("Type", kind).lower().endswith(kind.lower()):
                found[link.get("Id", "")] = part
        return found

    def tree(self, part: str | None) -> Element:
        """Empty for a part that is not there."""
        if part is None:
            return Element("absent")
        if self._parts[part].file_size > MAX_WORKBOOK_INDEX_BYTES:
            refuse_file("The workbook has too many styles or names to read. Save it as CSV.")
        handler = _TreeHandler()
        for _ in self.stream(part, handler):
            pass
        return handler.builder.close()

    def may_hold(self, part: str, word: bytes) -> bool:
        """Search a part's bytes, which is far quicker than parsing it."""
        tail = b""
        with self._open(part) as source:
            while chunk := source.read(_CHUNK_BYTES):
                is_utf16 = b"\0" in chunk
                if is_utf16 or word in tail + chunk:
                    return True
                tail = (tail + chunk)[-len(word) :]
        return False

    def _open(self, part: str) -> IO[bytes]:
        if self._parts[part].compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError("No spreadsheet packs a workbook in this way.")
        return self._zip.open(self._parts[part])

    def stream(self, part: str, handler: XmlHandler) -> Iterator[None]:
        """Feed a part to the handler, with a pause after each chunk."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _no_doctype
        parser.StartElementHandler = handler.start
        parser.EndElementHandler = handler.end
        parser.CharacterDataHandler = handler.text
        fed = 0
        with self._open(part) as source:
            while chunk := source.read(_CHUNK_BYTES):
                is_utf16 = b"\0" in chunk
                if not is_utf16:
                    chunk = _CONTROLS.sub(_escaped, chunk if fed else chunk.lstrip())
                parser.Parse(chunk)
                fed += len(chunk)
                if fed - parser.CurrentByteIndex > _LONGEST_TAG_BYTES:
                    raise ValueError("A tag does not end.")
                yield
        parser.Parse(b"", True)
        yield


def _key(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _escaped(control: re.Match[bytes]) -> bytes:
    return b"_x%04X_" % ord(control[0])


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

"""The base class for reading a workbook's XML as it streams past."""

import re

from app.formats.limits import MAX_CELL_CHARACTERS

# Excel writes an awkward character as `_x000B_`. Half of a surrogate pair is left as it is.
_ESCAPED_CHARACTER = re.compile(r"_x((?![Dd][89A-Fa-f])[0-9A-Fa-f]{4})_")
_MAX_DEPTH = 64


def is_on(flag: str | None) -> bool:
    return flag in ("1", "true")


def local_name(name: str) -> str:
    """Give an element's or an attribute's name without its namespace prefix."""
    return name.rpartition(":")[2]


class XmlHandler:
    """Gathers the text of a cell or a shared string, less its phonetic hints.

    The parser calls `start`, `end` and `text`. They keep what is inside `v` (a value) and `t` (a
    text) for `take_text`, and skip `rPh` (a phonetic hint). Every other element is passed to
    `opened` and `closed`, which a subclass overrides.
    """

    def __init__(self) -> None:
        self._depth = 0
        # A cell may hold both a value and a text, which say the same thing twice.
        self._pieces_by_tag: dict[str, list[str]] = {"v": [], "t": []}
        self._open_pieces: list[str] | None = None
        self._in_phonetic_hint = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise ValueError("The XML is nested too deeply.")
        # Few names have a prefix, and this saves a call for each of millions of elements.
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._open_pieces = None if self._in_phonetic_hint else self._pieces_by_tag[tag]
        elif tag == "rPh":
            self._in_phonetic_hint = True
        else:
            self.opened(tag, attributes)

    def end(self, name: str) -> None:
        self._depth -= 1
        tag = local_name(name) if ":" in name else name
        if tag in ("v", "t"):
            self._open_pieces = None
        elif tag == "rPh":
            self._in_phonetic_hint = False
        else:
            self.closed(tag)

    def text(self, piece: str) -> None:
        if self._open_pieces is not None:
            self._open_pieces.append(piece)

    def take_text(self, tag: str) -> str:
        """Give the text that was gathered from `v` or from `t`, and forget it."""
        pieces = self._pieces_by_tag[tag]
        if not pieces:
            return ""
        # No spreadsheet writes a longer text, and one that is cut here is too long to be accepted.
        text = "".join(pieces).strip()[: MAX_CELL_CHARACTERS + 1]
        pieces.clear()
        if "_x" in text:
            return _ESCAPED_CHARACTER.sub(_unescape, text)
        return text

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        pass

    def closed(self, tag: str) -> None:
        pass


def _unescape(match: re.Match[str]) -> str:
    return chr(int(match[1], 16))

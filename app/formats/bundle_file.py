"""Reads a trial's bundle an entry at a time, since a large audit trail would fill the memory."""

import io
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

from app.common.strict_json import RepeatedKey, strict_decoder

_CHUNK_CHARACTERS = 2**22
_SPACES = re.compile(r"[ \t\r\n]*")
_END_OF_FILE = ""


class NotABundle(Exception):
    """The file is not JSON, or not one object."""


def read_bundle(file: BinaryIO, fields: Collection[str]) -> dict[str, Any]:
    """Read a bundle's JSON object, whose expected field names are `fields`.

    If `trail` comes after all the other fields, as Lagwise writes it, it is given as an iterator
    that reads on in the file, which must then stay open. Otherwise it is read whole.
    """
    stream = _JsonStream(file)
    bundle: dict[str, Any] = {}
    other_fields = set(fields) - {"trail"}
    members = stream.items("{", "}")
    for _ in members:
        name = stream.read_value()
        if not isinstance(name, str):
            raise NotABundle("a field's name is not text")
        if name in bundle:
            raise NotABundle(str(RepeatedKey(name)))
        stream.expect(":")
        if name == "trail" and other_fields.issubset(bundle):
            bundle[name] = _trail_entries(stream, members)
            return bundle
        bundle[name] = stream.read_value()
    stream.expect(_END_OF_FILE)
    return bundle


def _trail_entries(stream: "_JsonStream", remaining_members: Iterator[None]) -> Iterator[Any]:
    """Yield the trail's entries, and then check that nothing follows them."""
    for _ in stream.items("[", "]"):
        yield stream.read_value()
    for _ in remaining_members:
        raise NotABundle("a stray field follows the trail")
    stream.expect(_END_OF_FILE)


class _JsonStream:
    """Reads JSON a value at a time, and keeps only a chunk of the file in memory."""

    def __init__(self, file: BinaryIO) -> None:
        encoding = json.detect_encoding(file.read(4))
        file.seek(0)
        self._file = io.TextIOWrapper(file, encoding)
        self._decoder = strict_decoder()
        self._buffer = ""
        self._position = 0

    def items(self, opening: str, closing: str) -> Iterator[None]:
        """Step through an array or an object, pausing before each item for the caller to read."""
        self.expect(opening)
        if self._peek() != closing:
            yield
            while self._peek() == ",":
                self.expect(",")
                yield
        self.expect(closing)

    def expect(self, punctuation: str) -> None:
        """Step over this punctuation, or refuse the file if something else comes next."""
        character = self._peek()
        if character == punctuation:
            self._position += len(punctuation)
        elif character == _END_OF_FILE:
            raise NotABundle("it is cut short")
        else:
            raise NotABundle(f"{character!r} is out of place")

    def read_value(self) -> Any:
        self._skip_spaces()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._buffer, self._position)
            except json.JSONDecodeError as error:
                if self._read_more():
                    continue
                raise NotABundle(error.msg) from error
            except (ValueError, RecursionError) as error:
                raise NotABundle(str(error)) from error
            # A number at the very end may go on in the next chunk.
            if end < len(self._buffer) or not self._read_more():
                self._position = end
                return value

    def _peek(self) -> str:
        """Give the next character that is not a space, or `_END_OF_FILE`."""
        self._skip_spaces()
        return self._buffer[self._position : self._position + 1]

    def _skip_spaces(self) -> None:
        while True:
            if spaces := _SPACES.match(self._buffer, self._position):
                self._position = spaces.end()
            if self._position < len(self._buffer) or not self._read_more():
                return

    def _read_more(self) -> bool:
        """Add to the buffer, and say whether the file had more to give."""
        # A long value doubles the buffer each time, so that it is parsed only a few times over.
        unread = len(self._buffer) - self._position
        try:
            more = self._file.read(max(_CHUNK_CHARACTERS, unread))
        except UnicodeError as error:
            raise NotABundle("it is not Unicode text") from error
        if not more:
            return False
        self._buffer = self._buffer[self._position :] + more
        self._position = 0
        return True

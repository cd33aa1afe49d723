"""Reading a bundle an entry at a time, since a large design's trail would fill the memory."""

import io
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

from app.common.strict_json import RepeatedKey, strict_decoder

_CHUNK_CHARACTERS = 2**22
_SPACES = re.compile(r"[ \t\r\n]*")


class NotABundle(Exception):
    """The file is not JSON, or not one object."""


def read_bundle(file: BinaryIO, fields: Collection[str]) -> dict[str, Any]:
    """Where `trail` comes last, as Lagwise writes it, it is read while it is gone through."""
    stream, bundle = _JsonStream(file), dict[str, Any]()
    members = stream.items("{", "}")
    for _ in members:
        if not isinstance(name := stream.value(), str):
            raise NotABundle("a field's name is not text")
        if name in bundle:
            raise NotABundle(str(RepeatedKey(name)))
        stream.expect(":")
        if name == "trail" and bundle.keys() >= set(fields) - {name}:
            return bundle | {name: _entries(stream, members)}
        bundle[name] = stream.value()
    stream.expect("")
    return bundle


def _entries(stream: "_JsonStream", members: Iterator[None]) -> Iterator[Any]:
    yield from (stream.value() for _ in stream.items("[", "]"))
    for _ in members:
        raise NotABundle("a stray field follows the trail")
    stream.expect("")


class _JsonStream:
    def __init__(self, file: BinaryIO) -> None:
        encoding = json.detect_encoding(file.read(4))
        file.seek(0)
        self._file, self._decoder = io.TextIOWrapper(file, encoding), strict_decoder()
        self._text, self._at = "", 0

    def items(self, opening: str, closing: str) -> Iterator[None]:
        """Pauses before each item, which the caller then reads."""
        self.expect(opening)
        if self._next() != closing:
            yield
            while self._next() == ",":
                self.expect(",")
                yield
        self.expect(closing)

    def expect(self, mark: str) -> None:
        """The empty mark is the end of the file."""
        if (found := self._next()) != mark:
            raise NotABundle(f"{found!r} is out of place" if found else "it is cut short")
        self._at += len(mark)

    def value(self) -> Any:
        self._next()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                if self._read_more():
                    continue
                raise NotABundle(error.msg) from error
            except (ValueError, RecursionError) as error:
                raise NotABundle(str(error)) from error
            # A number at the very end may go on in the next chunk.
            if end < len(self._text) or not self._read_more():
                self._at = end
                return value

    def _next(self) -> str:
        while True:
            if spaces := _SPACES.match(self._text, self._at):
                self._at = spaces.end()
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _read_more(self) -> bool:
        try:
            more = self._file.read(max(_CHUNK_CHARACTERS, len(self._text) - self._at))
        except UnicodeError as error:
            raise NotABundle("it is not Unicode text") from error
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

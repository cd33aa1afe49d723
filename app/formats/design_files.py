"""Reads designs, scenarios and requests from JSON or YAML files, as saved by any editor."""

import json
import re
from pathlib import Path

from app.common.errors import InvalidInput, Mistake
from app.common.requests.model import peek
from app.common.strict_json import RepeatedKey, load_json
from app.formats.design_yaml import KeyGivenTwice, MalformedDocument, parse_yaml
from app.formats.encoding import NotText, decode
from app.formats.limits import MAX_DOCUMENT_BYTES
from app.stats.design.design import AMENDED, Design


def read_document(path: Path) -> object:
    """Give the file's content as plain values, ready for an `Input` model's `checked`."""
    return parse_document(read_bytes(path, MAX_DOCUMENT_BYTES), path)


def parse_document(data: bytes, path: Path) -> object:
    """Parse JSON or YAML. `path` is not opened: it hints at the format, and names the file."""
    try:
        text, _ = decode(data)
        if not text.strip():
            raise MalformedDocument("The file is empty. Give JSON or YAML.")
        if _is_json(path, text):
            return _parse_json(text)
        return parse_yaml(text)
    except (NotText, MalformedDocument) as error:
        raise _file_refusal(path, str(error)) from error


def read_design(path: Path) -> Design:
    """Read a bare design, or one under the key `design` of something larger, such as a trial."""
    document = read_document(path)
    try:
        return Design.checked(peek(document, "design", default=document), context=AMENDED)
    except InvalidInput as refusal:
        raise InvalidInput(mistake.under("design") for mistake in refusal.mistakes) from refusal


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file, and refuse it if it cannot be read or has more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise _file_refusal(path, f"The file cannot be read: {error.strerror}.") from error
    if len(data) > limit:
        raise _file_refusal(path, f"The file is larger than the limit of {limit // 2**20} MB.")
    return data


def _file_refusal(path: Path, detail: str) -> InvalidInput:
    return InvalidInput([Mistake((str(path),), detail)])


def _is_json(path: Path, text: str) -> bool:
    """Go by the file's ending, or else by whether the text starts as a JSON object does."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        return True
    if suffix in (".yaml", ".yml"):
        return False
    return re.match(r'\s*\{\s*"', text) is not None


def _parse_json(text: str) -> object:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return load_json(text)
    except json.JSONDecodeError as error:
        raise MalformedDocument(
            f"Line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "JSON takes straight double quotes, no comments and no comma after the last item."
        ) from error
    except RepeatedKey as repeat:
        raise _repeated_key_error(repeat.key, text) from None
    except (RecursionError, ValueError) as error:
        detail = "The JSON is nested too deeply, or a number is too long."
        raise MalformedDocument(detail) from error


def _repeated_key_error(key: str, json_text: str) -> KeyGivenTwice:
    """Make the error for a repeated key, with its line if that can be found.

    The JSON parser keeps no positions, but nearly all JSON is YAML too, and that parser does.
    """
    try:
        parse_yaml(json_text.replace("\t", " "))
    except KeyGivenTwice as error_with_line:
        return error_with_line
    except MalformedDocument:
        pass
    return KeyGivenTwice(key)

"""Designs, scenarios and requests, as JSON or YAML from any editor."""

import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from app.common.errors import InvalidInput, Mistake
from app.common.requests.model import peek
from app.common.requests.text import fold
from app.common.strict_json import RepeatedKey, load_json
from app.formats.encoding import NotText, decode
from app.formats.limits import MAX_DOCUMENT_BYTES, MAX_DOCUMENT_DEPTH, MAX_DOCUMENT_VALUES
from app.stats.design.design import AMENDED, Design

# Steps on the way to a value are field names, or one of these.
_ITEM, _NAME = "[]", "*"
# The keys under these fields are names that the user chose, so they mean nothing to the reader.
_KEYED_BY_NAME = {
    "designs",
    "scenarios",
    "factors",
    "covariates",
    "arms",
    "arm_labels",
    "codes",
    "baseline",
    "levels",
    "ratio",
    "probabilities",
}
_TEXT_PLACES = [
    ("arms", _ITEM),
    ("arm_labels", _NAME),
    ("factors", _NAME, _ITEM),
    ("baseline", _NAME, "levels", _ITEM),
    ("covariates", _NAME),
    ("sites", _ITEM),
    ("arm",),
    ("id",),
    ("title",),
]
_UNTAGGED, _TEXT_TAG, _MERGE = "untagged", "tag:yaml.org,2002:str", "<<"
_NULLS = {"", "~", "null"}
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")

_Steps = tuple[str, ...]


class _Malformed(Exception):
    def __init__(self, detail: str, mark: Any = None) -> None:
        super().__init__(f"Line {mark.line + 1}: {detail}" if mark else detail)


class _GivenTwice(_Malformed):
    def __init__(self, key: str, mark: Any = None) -> None:
        super().__init__(f"{key!r} is given twice; give it once.", mark)


def read_document(path: Path) -> object:
    """The file's content as plain values, ready for an `Input` model's `checked`."""
    return parse_document(read_bytes(path, MAX_DOCUMENT_BYTES), path)


def parse_document(data: bytes, path: Path) -> object:
    """`path` only names it."""
    try:
        text, _ = decode(data)
        if not text.strip():
            raise _Malformed("The file is empty. Give JSON or YAML.")
        return _from_json(text) if _is_json(path, text) else _from_yaml(text)
    except (NotText, _Malformed) as error:
        raise InvalidInput([Mistake((str(path),), str(error))]) from error


def read_design(path: Path) -> Design:
    """From a bare design, or from anything that holds one under `design`, such as a trial."""
    document = read_document(path)
    try:
        return Design.checked(peek(document, "design", default=document), AMENDED)
    except InvalidInput as refusal:
        raise InvalidInput(mistake.under("design") for mistake in refusal.mistakes) from refusal


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        detail = f"The file cannot be read: {error.strerror}."
        raise InvalidInput([Mistake((str(path),), detail)]) from error
    if len(data) > limit:
        detail = f"The file is larger than the limit of {limit // 2**20} MB."
        raise InvalidInput([Mistake((str(path),), detail)])
    return data


def _is_json(path: Path, text: str) -> bool:
    if path.suffix.lower() in (".json", ".yaml", ".yml"):
        return path.suffix.lower() == ".json"
    return re.match(r'\s*\{\s*"', text) is not None


def _from_json(text: str) -> object:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return load_json(text)
    except json.JSONDecodeError as error:
        raise _Malformed(
            f"Line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "JSON takes straight double quotes, no comments and no comma after the last item."
        ) from error
    except RepeatedKey as repeat:
        raise _with_line(_GivenTwice(repeat.key), text) from None
    except (RecursionError, ValueError) as error:
        raise _Malformed("The JSON is nested too deeply, or a number is too long.") from error


def _with_line(repeat: _GivenTwice, text: str) -> _Malformed:
    """The JSON parser keeps no positions, but nearly all JSON is YAML too."""
    try:
        _from_yaml(text.replace("\t", " "))
    except _GivenTwice as placed:
        return placed
    except _Malformed:
        pass
    return repeat


class _Composer(yaml.BaseLoader):
    """Leaves bare words untyped: YAML's own rules make `no` false and `010` eight."""

    _depth = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _TEXT_TAG if kind is yaml.ScalarNode and not implicit[0] else _UNTAGGED

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MAX_DOCUMENT_DEPTH:
            raise _too_deep(self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def _too_deep(mark: Any) -> _Malformed:
    return _Malformed(f"Values are nested more than {MAX_DOCUMENT_DEPTH} deep.", mark)


def _from_yaml(text: str) -> object:
    try:
        nodes = [node for node in yaml.compose_all(text, _Composer) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        hint = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        if (space := text.find("\N{NO-BREAK SPACE}")) >= 0:
            hint += f" Retype the no-break space in line {len(text[: space + 1].splitlines())}."
        detail = f"this is not valid YAML ({error.problem}).{hint}"
        raise _Malformed(detail, error.problem_mark) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise _Malformed(f"Line {line}: remove the control character.") from error
    except (ValueError, OverflowError) as error:
        raise _Malformed(f"This is not valid YAML ({error}).") from error
    if not nodes:
        raise _Malformed("The file holds no values. Give JSON or YAML.")
    if len(nodes) > 1:
        raise _Malformed("a second document starts here; give only one.", nodes[1].start_mark)
    builder = _Builder(frozenset())
    document = builder.build(nodes[0], ())
    # Only the designs tell which covariates are numbers, and they may come after the records.
    return _Builder(builder.numbers_seen).build(nodes[0], ()) if builder.numbers_seen else document


class _Builder:
    """Nodes to plain values. Each use of an alias counts in full, so a bomb runs out."""

    def __init__(self, numbers: Collection[str]) -> None:
        """`numbers` are the folded names of the baseline variables that are numbers."""
        self._values, self._numbers, self.numbers_seen = 0, numbers, set[str]()

    def build(self, node: yaml.Node, steps: _Steps, depth: int = 0) -> object:
        self._values += 1
        if self._values > MAX_DOCUMENT_VALUES:
            detail = f"with aliases written out, there are over {MAX_DOCUMENT_VALUES:,} values."
            raise _Malformed(detail, node.start_mark)
        if depth > MAX_DOCUMENT_DEPTH:
            raise _too_deep(node.start_mark)
        if node.tag not in (_UNTAGGED, _TEXT_TAG):
            raise _Malformed(f"remove the tag {node.tag!r}.", node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*steps, _ITEM), depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, steps, depth + 1)
        is_name = any(steps[-len(place) :] == place for place in _TEXT_PLACES)
        if node.tag == _TEXT_TAG or (is_name and node.value):
            return node.value
        return _typed(node.value)

    def _mapping(self, node: yaml.MappingNode, steps: _Steps, depth: int) -> dict[str, object]:
        named = bool(steps) and steps[-1] in _KEYED_BY_NAME
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _Malformed("a key must be plain text.", key.start_mark)
            if key.value in own:
                raise _GivenTwice(key.value, key.start_mark)
            if key.value == _MERGE and key.tag == _UNTAGGED:
                for source in _merge_sources(value):
                    inherited = self.build(source, steps, depth)
                    assert isinstance(inherited, dict)
                    merged = inherited | merged
            elif steps[-1:] == ("covariates",) and fold(key.value) in self._numbers:
                own[key.value] = self.build(value, (), depth)
            else:
                own[key.value] = self.build(value, (*steps, _NAME if named else key.value), depth)
                if steps[-1:] == ("baseline",) and peek(own[key.value], "type") == "number":
                    self.numbers_seen.add(fold(key.value))
        return merged | own


def _merge_sources(node: yaml.Node) -> Iterator[yaml.MappingNode]:
    for source in node.value if isinstance(node, yaml.SequenceNode) else [node]:
        if not isinstance(source, yaml.MappingNode):
            raise _Malformed(f"{_MERGE} takes a mapping, or a list of them.", source.start_mark)
        yield source


def _typed(word: str) -> object:
    if word.lower() in _NULLS:
        return None
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word):
        return float(word)
    return _BOOLEANS.get(word.lower(), word)

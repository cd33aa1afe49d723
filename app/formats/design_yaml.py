"""Turns the YAML of a design, a scenario or a request into plain values.

YAML's own rules for bare words would make an arm named `no` false, and a site named `010` eight.
So PyYAML only parses the text into nodes. Each word gets its type here, by where it stands.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

import yaml

from app.common.requests.model import peek
from app.common.requests.text import fold
from app.formats.limits import MAX_DOCUMENT_DEPTH, MAX_DOCUMENT_VALUES

# A value's place is the steps that lead to it. A step is a field's name, or one of these two.
_Place = tuple[str, ...]
_LIST_ITEM = "[]"
_USERS_KEY = "*"

# The keys under these fields are names that the user chose, so they mean nothing to the reader.
_FIELDS_WITH_USERS_KEYS = {
    "designs",
    "scenarios",
    "factors",
    "covariates",
    "arms",
    "arm_labels",
    "codes",
    "baseline",
    "levels",
    "readouts",
    "secondary",
    "ratio",
    "probabilities",
}
# A word whose place ends in one of these is a name, so it stays text whatever it looks like.
_PLACES_OF_NAMES = [
    ("arms", _LIST_ITEM),
    ("arm_labels", _USERS_KEY),
    ("factors", _USERS_KEY, _LIST_ITEM),
    ("levels", _LIST_ITEM),
    ("covariates", _USERS_KEY),
    ("sites", _LIST_ITEM),
    ("arm",),
    ("id",),
    ("title",),
]

_UNTAGGED = "untagged"
_TEXT_TAG = "tag:yaml.org,2002:str"
_MERGE_KEY = "<<"
_NULLS = {"", "~", "null"}
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class MalformedDocument(Exception):
    """The text cannot be read. `mark` is PyYAML's note of where, if that is known."""

    def __init__(self, detail: str, mark: Any = None) -> None:
        super().__init__(f"Line {mark.line + 1}: {detail}" if mark else detail)


class KeyGivenTwice(MalformedDocument):
    def __init__(self, key: str, mark: Any = None) -> None:
        super().__init__(f"{key!r} is given twice; give it once.", mark)


def parse_yaml(text: str) -> object:
    root = _parse_to_node(text)
    first_pass = _ValueBuilder(numeric_variables=frozenset())
    document = first_pass.build(root, place=(), depth=0)
    if not first_pass.numeric_variables_seen:
        return document
    # Only the designs tell which covariates are numbers, and they may come after the records.
    second_pass = _ValueBuilder(numeric_variables=first_pass.numeric_variables_seen)
    return second_pass.build(root, place=(), depth=0)


def _parse_to_node(text: str) -> yaml.Node:
    """Give the root node of the one document that the text must hold."""
    try:
        roots: list[yaml.Node] = [
            root for root in yaml.compose_all(text, _UntypedLoader) if root.value != ""
        ]
    except yaml.MarkedYAMLError as error:
        detail = f"this is not valid YAML ({error.problem}).{_syntax_hints(error, text)}"
        raise MalformedDocument(detail, error.problem_mark) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise MalformedDocument(f"Line {line}: remove the control character.") from error
    except (ValueError, OverflowError) as error:
        raise MalformedDocument(f"This is not valid YAML ({error}).") from error
    if not roots:
        raise MalformedDocument("The file holds no values. Give JSON or YAML.")
    if len(roots) > 1:
        detail = "a second document starts here; give only one."
        raise MalformedDocument(detail, roots[1].start_mark)
    return roots[0]


def _syntax_hints(error: yaml.MarkedYAMLError, text: str) -> str:
    """Point to the likely causes that cannot be seen in an editor."""
    hints = ""
    if "'\\t'" in str(error.problem):
        hints += " Indent with spaces, not tabs."
    position = text.find("\N{NO-BREAK SPACE}")
    if position >= 0:
        line = len(text[: position + 1].splitlines())
        hints += f" Retype the no-break space in line {line}."
    return hints


class _UntypedLoader(yaml.BaseLoader):
    """Tags quoted text as text, leaves bare words untyped, and bounds the nesting."""

    _depth = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        # For a scalar, PyYAML sets the first of the `implicit` pair if it is a bare word.
        is_quoted_text = kind is yaml.ScalarNode and not implicit[0]
        return _TEXT_TAG if is_quoted_text else _UNTAGGED

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MAX_DOCUMENT_DEPTH:
            raise _too_deep(self.get_mark())
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def _too_deep(mark: Any) -> MalformedDocument:
    return MalformedDocument(f"Values are nested more than {MAX_DOCUMENT_DEPTH} deep.", mark)


class _ValueBuilder:
    """Turns nodes into plain values.

    Each use of an alias counts in full towards the limit on values, so that a small file cannot
    expand without bound.
    """

    def __init__(self, numeric_variables: Collection[str]) -> None:
        """`numeric_variables` are the folded names of the baseline variables that are numbers."""
        self._numeric_variables = numeric_variables
        self._value_count = 0
        self.numeric_variables_seen: set[str] = set()

    def build(self, node: yaml.Node, place: _Place, depth: int) -> object:
        self._value_count += 1
        if self._value_count > MAX_DOCUMENT_VALUES:
            detail = f"with aliases written out, there are over {MAX_DOCUMENT_VALUES:,} values."
            raise MalformedDocument(detail, node.start_mark)
        if depth > MAX_DOCUMENT_DEPTH:
            raise _too_deep(node.start_mark)
        if node.tag not in (_UNTAGGED, _TEXT_TAG):
            raise MalformedDocument(f"remove the tag {node.tag!r}.", node.start_mark)

        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*place, _LIST_ITEM), depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, place, depth + 1)
        if node.tag == _TEXT_TAG or (node.value and _holds_a_name(place)):
            return node.value
        return _typed_value(node.value)

    def _build_mapping(
        self, node: yaml.MappingNode, place: _Place, depth: int
    ) -> dict[str, object]:
        field = place[-1] if place else None
        written: dict[str, object] = {}
        inherited: dict[str, object] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise MalformedDocument("a key must be plain text.", key_node.start_mark)
            key = key_node.value
            if key in written:
                raise KeyGivenTwice(key, key_node.start_mark)

            if key == _MERGE_KEY and key_node.tag == _UNTAGGED:
                for source in _merge_sources(value_node):
                    source_values = self.build(source, place, depth)
                    assert isinstance(source_values, dict)
                    inherited = source_values | inherited  # An earlier source wins.
            elif field == "covariates" and fold(key) in self._numeric_variables:
                # With no place, it is not taken for the name of a level.
                written[key] = self.build(value_node, place=(), depth=depth)
            else:
                step = _USERS_KEY if field in _FIELDS_WITH_USERS_KEYS else key
                written[key] = self.build(value_node, (*place, step), depth)
                if field == "baseline" and peek(written[key], "type") == "number":
                    self.numeric_variables_seen.add(fold(key))
        return inherited | written


def _holds_a_name(place: _Place) -> bool:
    return any(place[-len(ending) :] == ending for ending in _PLACES_OF_NAMES)


def _merge_sources(node: yaml.Node) -> Iterator[yaml.MappingNode]:
    """Yield the mappings that a `<<` key merges in."""
    sources = node.value if isinstance(node, yaml.SequenceNode) else [node]
    for source in sources:
        if not isinstance(source, yaml.MappingNode):
            detail = f"{_MERGE_KEY} takes a mapping, or a list of them."
            raise MalformedDocument(detail, source.start_mark)
        yield source


def _typed_value(word: str) -> object:
    """Read a bare word as null, a number or a flag if it is one, and otherwise as text."""
    if word.lower() in _NULLS:
        return None
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word):
        return float(word)
    return _BOOLEANS.get(word.lower(), word)

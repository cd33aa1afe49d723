"""Isolates right-to-left text, so that it cannot reorder the words and numbers around it.

After a Hebrew or Arabic name, "(-5.32, 95% CI" is otherwise laid out from right to left, and the
number seems to lose its sign. Sentences are stored with the names already in them, so the names
are found again when a sentence is shown. Text with nothing right-to-left in it is left as it is.
"""

import html
import re
from collections.abc import Collection, Iterable, Iterator, Mapping

from markupsafe import Markup

START_ISOLATE = "\N{FIRST STRONG ISOLATE}"
END_ISOLATE = "\N{POP DIRECTIONAL ISOLATE}"

# The blocks that Unicode keeps for right-to-left scripts, and the right-to-left mark.
_LETTERS = (
    r"\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff\u200f"
)
_RIGHT_TO_LEFT = re.compile(f"[{_LETTERS}]")
# A word starts with such a letter, and may go on with digits, joiners and inner punctuation.
_WORD = rf"[{_LETTERS}](?:[-'\"./\u2026]?[{_LETTERS}\d\u200c\u200d])*"
_NUMBER = r"\d+(?:[.,]\d+)*%?"
# A comma or a colon ends a phrase, so that a list of names keeps its order.
_PHRASE = re.compile(rf"{_WORD}(?: (?:{_WORD}|{_NUMBER}))*")
# Embeddings, overrides and isolates are removed: one left open would reach past the user's text.
_DIRECTION_CONTROLS = re.compile(r"[\u202a-\u202e\u2066-\u2069]")
_TEXT_IN_A_PLOT = re.compile(r"(?<=>)[^<>]+(?=</text>)")


def isolated(text: str, names: Iterable[str] = ()) -> str:
    """Put Unicode's isolating marks around each piece of right-to-left text.

    A phrase in a right-to-left script is found by its letters. Giving the user's `names` also
    keeps whole those that begin with a number, or hold punctuation or Latin words.
    """
    shown = []
    for piece, is_right_to_left in _pieces(text, names):
        shown.append(f"{START_ISOLATE}{piece}{END_ISOLATE}" if is_right_to_left else piece)
    return "".join(shown)


def isolated_html(text: str, names: Iterable[str] = ()) -> Markup:
    """Escape the text of an element, and isolate as `isolated` does, with <bdi> for the marks."""
    shown = []
    for piece, is_right_to_left in _pieces(text, names):
        shown.append(Markup("<bdi>{}</bdi>").format(piece) if is_right_to_left else piece)
    return Markup().join(shown)


def isolated_svg(svg: Markup, names: Collection[str] = ()) -> Markup:
    """Isolate the right-to-left text within each line of text in a plot."""

    def with_marks(line: re.Match[str]) -> str:
        return html.escape(isolated(html.unescape(line[0]), names), quote=False)

    return Markup(_TEXT_IN_A_PLOT.sub(with_marks, svg))


def right_to_left_names(users_data: object) -> set[str]:
    """Collect the texts that need isolating from plain data, such as a design, keys included."""
    if isinstance(users_data, str):
        if _RIGHT_TO_LEFT.search(users_data):
            return {_DIRECTION_CONTROLS.sub("", users_data)}
        return set()
    if isinstance(users_data, Mapping):
        return right_to_left_names([*users_data.keys(), *users_data.values()])
    names: set[str] = set()
    if isinstance(users_data, list | tuple):
        for part in users_data:
            names |= right_to_left_names(part)
    return names


def _pieces(text: str, names: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Cut the text into pieces, and say of each whether it is to be isolated."""
    text = _DIRECTION_CONTROLS.sub("", text)
    position = 0
    for start, end in _right_to_left_spans(text, names):
        yield text[position:start], False
        yield text[start:end], True
        position = end
    yield text[position:], False


def _right_to_left_spans(text: str, names: Iterable[str]) -> list[tuple[int, int]]:
    """Find the start and the end of each right-to-left phrase or name, in order."""
    spans = [phrase.span() for phrase in _PHRASE.finditer(text)]
    if not spans:
        return []
    for name in names:
        if name in text and _RIGHT_TO_LEFT.search(name):
            # The name "5 mg" is not to be found in the number -2.5 followed by its unit.
            whole_name = rf"(?<![\w.-]){re.escape(name)}(?!\w)"
            spans += [match.span() for match in re.finditer(whole_name, text)]
    return _join_overlapping(spans)


def _join_overlapping(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Sort the spans, of which there is at least one, and join those that overlap."""
    joined = []
    ordered = sorted(spans)
    open_start, open_end = ordered[0]
    for start, end in ordered[1:]:
        if start < open_end:
            open_end = max(end, open_end)
        else:
            joined.append((open_start, open_end))
            open_start = start
            open_end = end
    joined.append((open_start, open_end))
    return joined

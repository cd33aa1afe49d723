"""Lays a document out as a PDF with typst, in the fonts that come with matplotlib alone."""

import json
import re
import subprocess
import sys
from collections.abc import Collection
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import get_data_path
from matplotlib.ft2font import FT2Font

from app.formats.documents.direction import END_ISOLATE, START_ISOLATE, isolated, isolated_svg
from app.formats.documents.document import Block, Document, Paragraph, Plot, Table

_FONT_FOLDER = Path(get_data_path(), "fonts", "ttf")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7e]")
_MISSING_CHARACTERS_WARNING = Paragraph(
    "This PDF's font lacks some characters of the names in it. They are given by their Unicode "
    "numbers, such as [U+4E2D], and as boxes in the plots. The HTML page has them as they are.",
    style="warning",
)

# A table's widths are measured in digits of its font.
_PAGE_WIDTH = 104
_PADDING = 2
_LONGEST_UNBROKEN_WORD = 23  # The template lets a longer one break.
_WIDEST_TEXT = 160
_LABELS_BESIDE_EVEN_COLUMNS = 24
# Bold letters and headings are wider than digits, by these factors.
_BOLD_SCALE = 1.15
_HEADING_SCALE = 1.1


class _ColumnWidth(NamedTuple):
    minimum: float
    """The room for its longest number or word."""
    preferred: float
    """The room for its longest line, with no wrapping."""


def as_pdf(document: Document) -> bytes:
    names = document.names
    data: dict[str, Any] = {
        "title": isolated(document.title, names),
        "subtitle": isolated(document.subtitle, names),
        "marks": _isolated_throughout(document.marks, names),
        "stamp": isolated(document.stamp, names),
        "blocks": [_block_data(block, names) for block in document.blocks],
    }
    document_json = json.dumps(data, ensure_ascii=False)
    if _replace_missing_characters(document_json) != document_json:
        data["blocks"].insert(0, asdict(_MISSING_CHARACTERS_WARNING))
        document_json = _replace_missing_characters(json.dumps(data, ensure_ascii=False))
    return _typeset_in_new_process(document_json)


def _typeset_in_new_process(document_json: str) -> bytes:
    # Typst caches what it has laid out, over 100 MB for a long report, until its process ends.
    # -P keeps a folder named `app` in the working directory from standing in for ours.
    command = [sys.executable, "-P", "-m", "app.formats.documents.typesetter", str(_FONT_FOLDER)]
    process = subprocess.run(
        command, input=document_json.encode(), stdout=subprocess.PIPE, check=True
    )
    return process.stdout


def _block_data(block: Block, names: Collection[str]) -> dict[str, Any]:
    """Give a block as the plain data that the typst template reads."""
    if isinstance(block, Plot):
        svg = str(isolated_svg(block.svg, names))
        svg = _replace_missing_characters(svg, stand_in="\N{WHITE SQUARE}")
        return asdict(block) | {"svg": svg, "caption": isolated(block.caption, names)}
    fields = {name: _isolated_throughout(part, names) for name, part in vars(block).items()}
    if isinstance(block, Table):
        fields["widths"] = _column_widths(block)
    return fields


def _isolated_throughout(part: object, names: Collection[str]) -> object:
    """Isolate the right-to-left text in a string, or in every string of nested lists."""
    if isinstance(part, str):
        return isolated(part, names)
    if isinstance(part, list | tuple):
        return [_isolated_throughout(item, names) for item in part]
    return part


def _column_widths(table: Table) -> list[float]:
    """Give each column room for its longest number or word, and share out what is left."""
    if table.even:
        compared_columns = len(table.headings) - 1
        even_width = (_PAGE_WIDTH - _LABELS_BESIDE_EVEN_COLUMNS) / compared_columns
        even_widths = [even_width] * compared_columns
        return [_LABELS_BESIDE_EVEN_COLUMNS, *even_widths]

    widths = [_measure_column(table, column) for column in range(len(table.headings))]
    total_minimum = sum(width.minimum for width in widths)
    total_preferred = sum(width.preferred for width in widths)
    spare_room = max(_PAGE_WIDTH - total_minimum, 0)
    extra_wanted = total_preferred - total_minimum
    share_granted = min(spare_room / extra_wanted, 1) if extra_wanted else 0
    return [width.minimum + share_granted * (width.preferred - width.minimum) for width in widths]


def _measure_column(table: Table, column: int) -> _ColumnWidth:
    heading = table.headings[column]
    cells = [row[column] for row in table.rows]
    scale = _BOLD_SCALE if table.strong else 1

    padding = _PADDING
    if column in table.words:
        longest_unbroken = min(_longest(" ".join(cells).split()), _LONGEST_UNBROKEN_WORD)
        follows_numbers = column > 0 and column - 1 not in table.words
        if follows_numbers:
            padding += 1  # The template sets such a column further in.
    else:
        longest_unbroken = _longest(cells)
    heading_width = _HEADING_SCALE * _longest(heading.split())
    minimum = padding + max(scale * longest_unbroken, heading_width)

    lines = "\n".join([*cells, heading]).splitlines()
    longest_line = max(len(line) for line in lines)
    unwrapped = padding + min(scale * longest_line, _WIDEST_TEXT)
    return _ColumnWidth(minimum=minimum, preferred=max(unwrapped, minimum))


def _longest(texts: list[str]) -> int:
    return max((len(text) for text in texts), default=0)


def _replace_missing_characters(text: str, stand_in: str | None = None) -> str:
    """Replace each character that the font lacks with `stand_in`, or else its Unicode number.

    Left alone, each would be an empty box, which could make two names look the same.
    """

    def replacement(match: re.Match[str]) -> str:
        character = match[0]
        if ord(character) in _printable_code_points():
            return character
        return stand_in or f"[U+{ord(character):04X}]"

    return _BEYOND_ASCII.sub(replacement, text)


@cache
def _printable_code_points() -> frozenset[int]:
    """Give the characters that the font has, and the isolating marks, which are not drawn."""
    in_font = FT2Font(str(_FONT_FOLDER / "DejaVuSans.ttf")).get_charmap()
    return frozenset([*in_font, ord(START_ISOLATE), ord(END_ISOLATE)])

"""A document as plain data. The page and the PDF only lay it out, so they cannot disagree.

Every string is text, never markup. A block's `kind` tells the templates which layout to use.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from markupsafe import Markup


@dataclass(frozen=True)
class Heading:
    text: str
    level: Literal[2, 3] = 2
    kind: str = "heading"


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "muted", "finding", "warning"] = "plain"
    kind: str = "paragraph"


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    words: Sequence[int] = (0,)
    """The columns that hold words and may wrap. The others hold numbers."""
    strong: Sequence[int] = ()
    """The rows to set in bold."""
    even: bool = False
    """Whether the columns after the first get one width, because they are to be compared."""
    subheadings: Sequence[str] = ()
    """If there are any, the rows fall into as many equal groups, each under one of these."""
    kind: str = "table"

    @property
    def group_size(self) -> int:
        """The number of rows under each subheading."""
        return len(self.rows) // max(len(self.subheadings), 1)


@dataclass(frozen=True)
class Facts:
    """A list of labels, each with its value."""

    rows: Sequence[tuple[str, str]]
    monospace: bool = False
    kind: str = "facts"


@dataclass(frozen=True)
class Plot:
    svg: Markup
    caption: str = ""
    kind: str = "plot"


Block = Heading | Paragraph | Table | Facts | Plot


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    marks: Sequence[str]
    """Warnings that stand above the title and on every printed page."""
    blocks: Sequence[Block]
    stamp: str
    """The footer, which says which document a loose page is from."""
    names: Collection[str] = ()
    """Users' right-to-left names and reasons, each to be kept whole wherever it is shown."""

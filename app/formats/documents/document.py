"""A document as plain data. The page and the PDF only lay it out, so they cannot disagree.

Every string is text, never markup.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from markupsafe import Markup

from app.formats.documents.pages import render_html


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
    kind: str = "table"


@dataclass(frozen=True)
class Facts:
    """Labels and their values."""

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
    """Says which document a loose page is from."""


def as_html(document: Document) -> str:
    header, footer = _css_string(" ".join(document.marks)), _css_string(document.stamp)
    return render_html(
        "app.formats.documents", "document.html", document=document, header=header, footer=footer
    )


def _css_string(text: str) -> str:
    """A style sheet has escapes of its own, and does not read those of HTML."""
    return "".join(c if c.isalnum() else f"\\{ord(c):x} " for c in text)

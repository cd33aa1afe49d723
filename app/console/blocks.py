"""What a page is made of, as plain data. Every string is text, never markup.

A block's `kind` tells the templates how to lay it out.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from app.console.fields import Field, FormMistake
from app.features.simulations.proposal_wording import PlottedDesign
from app.formats.documents import document
from app.formats.documents.document import Facts, Heading, Paragraph, Table

Style = Literal["main", "plain", "danger"]


class Link(str):
    """Text that leads somewhere. It can stand wherever a table takes text."""

    __slots__ = ("href",)
    href: str

    def __new__(cls, text: str, href: str) -> Self:
        link = super().__new__(cls, text)
        link.href = href
        return link


class Links(str):
    """Several links in one cell of a table."""

    __slots__ = ("links",)
    links: Sequence[Link]

    def __new__(cls, links: Sequence[Link]) -> Self:
        cell = super().__new__(cls, ", ".join(links))
        cell.links = links
        return cell


@dataclass(frozen=True)
class Action:
    """A link that looks like a button or a card."""

    label: str
    href: str
    hint: str = ""
    style: Style = "plain"
    sends: Mapping[str, str] | None = None
    """If these values are given, the action is a button that posts them, and not a link."""


# console.js makes this open the browser's own print dialogue.
PRINT = Action("Print", "#print")


@dataclass(frozen=True)
class Actions:
    actions: Sequence[Action]
    cards: bool = False
    """Cards show each action's hint under its label. Buttons show only the label."""
    kind: str = "actions"


@dataclass(frozen=True)
class Slip:
    """Labels and values that must not be misread, in large type and fit to print."""

    rows: Sequence[tuple[str, str]]
    kind: str = "slip"


class Meter(NamedTuple):
    """A progress bar. Its `share` runs from 0 to 1, and its `figure` says the same in words."""

    label: str
    figure: str
    share: float


@dataclass(frozen=True)
class Meters:
    meters: Sequence[Meter]
    kind: str = "meters"


@dataclass(frozen=True)
class Chart:
    """An actual and a planned line, each as the points of an SVG polyline in a square of 100."""

    description: str
    actual_points: str
    planned_points: str
    top_label: str
    start_label: str
    end_label: str
    forecast_points: str = ""
    """The corners of a shaded area, if there is a forecast."""
    kind: str = "chart"


@dataclass(frozen=True)
class NeedsChart:
    """Bars for the people and the months that each proposed design needs."""

    designs: Sequence[PlottedDesign]
    caption: str
    kind: str = "needs"


@dataclass(frozen=True)
class Form:
    fields: Sequence[Field]
    button: str
    url: str
    answers: Mapping[str, str] = field(default_factory=dict)
    mistakes: Sequence[FormMistake] = ()
    method: Literal["get", "post"] = "post"
    style: Style = "main"
    way_back: Action | None = None
    """This stands beside the button."""
    remembers_typing: bool = False
    """The browser keeps what is typed and not yet sent, through a reload."""
    more_options: str = ""
    """These words stand for the fields that are seldom needed, while those are out of sight."""
    kind: str = "form"

    @property
    def shows_more_options(self) -> bool:
        """Say whether the fields that are seldom needed start in sight, as once one is answered."""
        if self.mistakes:
            return True
        seldom_needed = [asked for asked in self.fields if asked.seldom_needed]
        return any(self.answers.get(asked.name, "") != asked.default for asked in seldom_needed)


Block = Heading | Paragraph | Table | Facts | Actions | Slip | Meters | Chart | NeedsChart | Form


@dataclass(frozen=True)
class Screen:
    """All that a page shows between its header and its footer."""

    title: str
    blocks: Sequence[Block]
    status: int = 200
    is_live: bool = False
    """A live screen changes by itself, so the browser keeps asking for it."""


def warning(text: str) -> Block:
    return Paragraph(text, "warning")


def warnings(texts: Iterable[str]) -> list[Block]:
    return [warning(text) for text in texts]


def text_table(headings: Sequence[str], rows: Sequence[Sequence[str]], caption: str = "") -> Table:
    """Make a table in which every column holds words, and none is aligned as figures."""
    return Table(headings, rows, caption, words=range(len(headings)))


def table_from_dicts(rows: Sequence[Mapping[str, str]], caption: str = "") -> Table:
    """Make a text table from at least one row, each with its cells under their headings."""
    headings = list(rows[0])
    return text_table(headings, [list(row.values()) for row in rows], caption)


def without_plots(report_blocks: Iterable[document.Block]) -> list[Block]:
    """Leave out a report's plots, whose inline styles the content security policy forbids."""
    return [block for block in report_blocks if not isinstance(block, document.Plot)]

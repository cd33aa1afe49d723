"""The cells and rows of a file.

Every cell is text. A workbook's cells are subclasses of `str` that also say what kind of thing the
text stands for, so `type(cell) is str` picks out those that are plain text.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from app.formats.cells.number_formats import NumberFormat


class NumberCell(str):
    """A cell that is stored as a number, so its point is a decimal point."""

    __slots__ = ()


class FormattedCell(str):
    """A cell that is shown otherwise than it is stored: 1001 as 01-001, or 0.45 as 45%."""

    __slots__ = ("number_format",)
    number_format: NumberFormat

    def shown(self) -> str | None:
        """Give the text that the spreadsheet shows, or None if that cannot be worked out."""
        return self.number_format.shown_text(self)


class FormattedNumber(FormattedCell, NumberCell):
    __slots__ = ()

    def shown(self) -> str | None:
        return self.number_format.shown_number(self)


class DateCell(str):
    """A cell that is stored as a date. Its text is in ISO form."""

    __slots__ = ()


class MonthCell(DateCell):
    """A cell that is shown as a month, such as May-29, and stored as that month's first day."""

    __slots__ = ()


class FailedCell(str):
    """An error such as #N/A, or a formula that has no stored result."""

    __slots__ = ()


# This one object stands for every formula that has no stored result.
UNCALCULATED = FailedCell("=")


@dataclass(slots=True)
class Row:
    number: int
    """The row's number, as a spreadsheet shows it."""
    cells: Sequence[str]
    fault: str | None = None
    """The reason, if the row could not be split into cells."""
    hidden: bool = False
    struck: frozenset[int] = frozenset()
    """The positions of the cells that are struck through, wholly or in part."""
    from_above: frozenset[int] = frozenset()
    """The positions of the cells that are merged with the row above, and hold its value."""
    spans: tuple[range, ...] = ()
    """The positions that each cell covers, if it is merged across columns."""


class BadCell(ValueError):
    """The cell cannot be read; the message says what is allowed."""

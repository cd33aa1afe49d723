"""The columns of a file that are not read, kept in outline so that none that matters is missed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice

from openpyxl.utils.cell import get_column_letter
from pydantic import BaseModel, Field

from app.formats.cells.kinds import Row

_CELLS_KEPT = 1_000_000
_CELLS_TO_JUDGE_BY = 200


class ColumnsUsed(BaseModel):
    """Which of a file's columns served for what, and which were not read."""

    read: dict[str, str] = Field(
        description="The heading of each column that was read, by what it served for. To choose "
        "another, set `column=NAME=HEADING`."
    )
    unread: list[str] = Field(description="The headings of the other columns, in the file's order.")


def read_as_notice(heading: str, name: str) -> str:
    return f"The column {heading!r} was read as {name!r}."


@dataclass
class UnreadColumn:
    heading: str
    """Empty for a column that has cells but no heading."""
    position: int
    first_rows: dict[str, int] = field(default_factory=dict)
    """Each different cell with the first row that holds it, up to a limit."""

    @property
    def name(self) -> str:
        return self.heading or f"{get_column_letter(self.position + 1)} (no heading)"

    @property
    def sample(self) -> list[str]:
        """Enough of the cells to tell what kind of column this is."""
        return list(islice(self.first_rows, _CELLS_TO_JUDGE_BY))


class UnreadColumns:
    def __init__(self, headings: Sequence[str], in_use: Collection[int]) -> None:
        self._in_use = set(in_use)
        self._columns = {
            position: UnreadColumn(heading, position)
            for position, heading in enumerate(headings)
            if heading and position not in self._in_use
        }
        self._kept_of_each = _CELLS_KEPT // (len(headings) + 1)

    def note(self, row: Row) -> None:
        for position in compress(range(len(row.cells)), row.cells):
            if position in self._in_use:
                continue
            cell = row.cells[position]
            if cell.isspace():
                continue
            if position not in self._columns:
                self._columns[position] = UnreadColumn("", position)
            first_rows = self._columns[position].first_rows
            if cell not in first_rows and len(first_rows) < self._kept_of_each:
                first_rows[cell] = row.number

    def add(self, heading: str, position: int) -> None:
        """Add a column that was found, but is not read after all."""
        self._columns[position] = UnreadColumn(heading, position)

    def __iter__(self) -> Iterator[UnreadColumn]:
        return (self._columns[position] for position in sorted(self._columns))

"""The columns of a file that are not read, kept in outline so that none that matters is missed."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice

from openpyxl.utils.cell import get_column_letter
from pydantic import BaseModel, Field

from app.formats.cells.kinds import Row

_CELLS_KEPT_IN_ALL = 1_000_000
_SAMPLE_SIZE = 200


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
    """It is empty for a column that has cells but no heading."""
    position: int
    first_row_by_cell: dict[str, int] = field(default_factory=dict)
    """Each different cell, up to a limit, with the number of the first row that holds it."""

    @property
    def name(self) -> str:
        return self.heading or f"{get_column_letter(self.position + 1)} (no heading)"

    @property
    def sample(self) -> list[str]:
        """Give enough of the different cells to tell what kind of column this is."""
        return list(islice(self.first_row_by_cell, _SAMPLE_SIZE))

    def first_cell_where(self, test: Callable[[str], object]) -> str | None:
        return next(filter(test, self.first_row_by_cell), None)


class UnreadColumns:
    """Gathers the different cells of each unread column, and gives the columns in file order."""

    def __init__(self, headings: Sequence[str], in_use: Collection[int]) -> None:
        self._in_use = set(in_use)
        self._columns = {
            position: UnreadColumn(heading, position)
            for position, heading in enumerate(headings)
            if heading and position not in self._in_use
        }
        self._cells_kept_per_column = _CELLS_KEPT_IN_ALL // (len(headings) + 1)

    def record(self, row: Row) -> None:
        """Take in a row that still has all the file's cells."""
        # A wide file is mostly blank, and `compress` passes over blanks quicker than a loop can.
        filled_positions = compress(range(len(row.cells)), row.cells)
        for position in filled_positions:
            if position in self._in_use:
                continue
            cell = row.cells[position]
            if cell.isspace():
                continue
            if position not in self._columns:
                self._columns[position] = UnreadColumn(heading="", position=position)
            first_row_by_cell = self._columns[position].first_row_by_cell
            if (
                cell not in first_row_by_cell
                and len(first_row_by_cell) < self._cells_kept_per_column
            ):
                first_row_by_cell[cell] = row.number

    def add(self, heading: str, position: int) -> None:
        """Add a column that was found, but is not read after all."""
        self._columns[position] = UnreadColumn(heading, position)

    @property
    def has_cells(self) -> bool:
        return any(column.first_row_by_cell for column in self._columns.values())

    def __iter__(self) -> Iterator[UnreadColumn]:
        return (self._columns[position] for position in sorted(self._columns))

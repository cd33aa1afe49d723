"""Gives every row the values of the merged cells that it shows.

A workbook stores a merged cell's value once, in its top left corner, and lists the merges apart.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from openpyxl.utils.cell import range_boundaries

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.limits import MAX_MERGED_CELLS
from app.formats.xlsx.xml_handler import XmlHandler, local_name


class Merge(NamedTuple):
    """A block of merged cells, with both ends included.

    Rows are numbered as a spreadsheet shows them, and columns are counted from 0.
    """

    top: int
    bottom: int
    left: int
    right: int


class MergeHandler(XmlHandler):
    """Gathers a sheet's merges, which come after its rows, and looks at nothing else."""

    def __init__(self) -> None:
        super().__init__()
        self.merges: list[Merge] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if local_name(name) != "mergeCell":
            return
        left, top, right, bottom = range_boundaries(attributes["ref"].upper())
        if top and bottom and left and right:
            self.merges.append(Merge(top=top, bottom=bottom, left=left - 1, right=right - 1))
        if len(self.merges) > MAX_MERGED_CELLS:
            _refuse_too_many_merges()

    def end(self, name: str) -> None:
        pass


def with_merges(rows: Iterator[Row], merges: Sequence[Merge]) -> Iterator[Row]:
    """Give each row the values of the merged cells that reach down into it."""
    # The next merge to start is last, where it is quick to take off.
    upcoming = sorted(merges, reverse=True)
    open_merges: list[tuple[Merge, str]] = []  # Each has the value of its top left cell.
    merged_cell_count = 0
    for row in rows:
        open_merges = [(merge, value) for merge, value in open_merges if merge.bottom >= row.number]
        while upcoming and upcoming[-1].top <= row.number:
            merge = upcoming.pop()
            if merge.top == row.number and merge.left < len(row.cells):
                open_merges.append((merge, row.cells[merge.left]))
        merged_cell_count += len(open_merges)
        if merged_cell_count > MAX_MERGED_CELLS:
            _refuse_too_many_merges()
        if open_merges:
            _apply_merges(row, open_merges)
        yield row


def _apply_merges(row: Row, open_merges: Sequence[tuple[Merge, str]]) -> None:
    """Fill in the cells that are merged from above, and note those that are merged across."""
    cells = list(row.cells)
    from_above = set()
    spans = []
    for merge, value in open_merges:
        if merge.top < row.number:
            cells_lacking = merge.left + 1 - len(cells)
            cells += [""] * cells_lacking
            cells[merge.left] = value
            from_above.add(merge.left)
        if merge.right > merge.left:
            spans.append(range(merge.left, merge.right + 1))
    row.cells = cells
    row.from_above = frozenset(from_above)
    row.spans = tuple(spans)


def source_column(row: Row, position: int, in_use: Sequence[int]) -> int:
    """Find the column that holds what is shown at this position, which may be merged into it.

    A cell has one use, so an id that is merged across the outcome's column is not the outcome.
    """
    for span in row.spans:
        if position in span and span.start not in in_use:
            return span.start
    return position


def _refuse_too_many_merges() -> None:
    refuse_file(
        f"The sheet has more than the limit of {MAX_MERGED_CELLS:,} merged cells. Unmerge them, "
        "and fill in each row."
    )

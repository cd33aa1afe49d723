"""A workbook stores a merged cell's value once, in its top left corner, and lists the merges."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from openpyxl.utils.cell import range_boundaries

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.limits import MAX_MERGED_CELLS
from app.formats.xlsx.sheet_xml import XmlHandler, local_name


class Merge(NamedTuple):
    """Rows are numbered as a spreadsheet shows them, and columns are counted from 0."""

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
            self.merges.append(Merge(top, bottom, left - 1, right - 1))
        if len(self.merges) > MAX_MERGED_CELLS:
            _refuse_so_many()

    def end(self, name: str) -> None:
        pass


def with_merges(rows: Iterator[Row], merges: Sequence[Merge]) -> Iterator[Row]:
    """Give each row the values of the merged cells that reach down into it."""
    waiting = sorted(merges, reverse=True)
    reaching: list[tuple[Merge, str]] = []
    count = 0
    for row in rows:
        reaching = [(merge, cell) for merge, cell in reaching if merge.bottom >= row.number]
        while waiting and waiting[-1].top <= row.number:
            merge = waiting.pop()
            if merge.top == row.number and merge.left < len(row.cells):
                reaching.append((merge, row.cells[merge.left]))
        count += len(reaching)
        if count > MAX_MERGED_CELLS:
            _refuse_so_many()
        if reaching:
            _fill(row, reaching)
        yield row


def _fill(row: Row, reaching: Sequence[tuple[Merge, str]]) -> None:
    cells = list(row.cells)
    from_above = set()
    spans = []
    for merge, cell in reaching:
        if merge.top < row.number:
            cells += [""] * (merge.left + 1 - len(cells))
            cells[merge.left] = cell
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


def _refuse_so_many() -> None:
    refuse_file(
        f"The sheet has more than the limit of {MAX_MERGED_CELLS:,} merged cells. Unmerge them, "
        "and fill in each row."
    )

"""Rows of a text file with more or fewer cells than it has headings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import row_list


class RowShapes:
    """Unquoted, `1,5` would be read as 1; with a cell left out, the next would take its place."""

    def __init__(self, headings: Sequence[str], delimiter: str | None) -> None:
        self._delimiter = delimiter
        self._width = len(headings)
        self._named = max(position for position, heading in enumerate(headings) if heading) + 1
        self._longer: list[int] = []
        self._shorter: dict[int, list[int]] = defaultdict(list)
        self._some_fit = False
        self.too_many_cells = (
            f"there are more cells than headings. Put double quotes around any cell that holds "
            f"{delimiter!r}, or give the extra column a heading. From R, write the file with "
            "row.names = FALSE."
        )

    def fault(self, row: Row) -> str | None:
        if self._delimiter is None:
            return None
        length = len(row.cells)
        if length > self._width:
            if "".join(row.cells[self._width :]).strip():
                return self.too_many_cells
            self._longer.append(row.number)
        elif length < self._width:
            self._shorter[length].append(row.number)
        else:
            self._some_fit = True
        spill = row.cells[self._named] if length > self._named else ""
        return self.too_many_cells if self._delimiter == "," and spill.isdigit() else None

    def rows_that_stick_out(self) -> list[int]:
        """An empty extra cell is harmless on every row; on some, the cells may have shifted."""
        return self._longer if self._some_fit and self._delimiter == "," else []

    def notices(self) -> Iterator[str]:
        """Some programs leave off a row's last blanks, so a short row is not refused."""
        whole = self._width if self._some_fit else self._named
        short = [row for length, rows in self._shorter.items() if length < whole for row in rows]
        if short:
            yield (
                f"Rows with fewer cells than headings: {row_list(sorted(short))}. Their last "
                "columns were read as blank. If an earlier cell was left out, the rest are in "
                "the wrong columns: put it back."
            )

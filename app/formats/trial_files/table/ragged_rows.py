"""Finds the rows of a text file that have more or fewer cells than it has headings.

Their cells may be in the wrong columns. Unquoted, `1,5` would be read as 1; and with a cell left
out, the next would take its place.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import row_list


class RowWidths:
    """Is shown each row in turn, and then reports those of a doubtful width."""

    def __init__(self, headings: Sequence[str], delimiter: str | None) -> None:
        self._delimiter = delimiter
        self._header_width = len(headings)
        # A header may end in blank cells, which this width leaves out.
        self._named_width = max(position for position, text in enumerate(headings) if text) + 1
        self._rows_with_extra_blanks: list[int] = []
        self._short_rows_by_width: dict[int, list[int]] = defaultdict(list)
        self._some_row_fits = False
        self.too_many_cells = (
            f"there are more cells than headings. Put double quotes around any cell that holds "
            f"{delimiter!r}, or give the extra column a heading. From R, write the file with "
            "row.names = FALSE."
        )

    def check(self, row: Row) -> str | None:
        """Note the row's width, and give its fault if it plainly has too many cells."""
        if self._delimiter is None:
            return None
        width = len(row.cells)
        if width > self._header_width:
            if "".join(row.cells[self._header_width :]).strip():
                return self.too_many_cells
            self._rows_with_extra_blanks.append(row.number)
        elif width < self._header_width:
            self._short_rows_by_width[width].append(row.number)
        else:
            self._some_row_fits = True
        # Digits just past the last heading may be what follows an unquoted decimal comma.
        past_last_heading = row.cells[self._named_width] if width > self._named_width else ""
        if self._delimiter == "," and past_last_heading.isdigit():
            return self.too_many_cells
        return None

    def rows_that_may_have_shifted(self) -> list[int]:
        """Give the rows that have extra blank cells, which are harmless only if no row fits."""
        if self._some_row_fits and self._delimiter == ",":
            return self._rows_with_extra_blanks
        return []

    def notices(self) -> Iterator[str]:
        # Some programs leave off a row's last blanks, so a short row is not refused.
        full_width = self._header_width if self._some_row_fits else self._named_width
        short_rows = []
        for width, rows in self._short_rows_by_width.items():
            if width < full_width:
                short_rows += rows
        if short_rows:
            yield (
                f"Rows with fewer cells than headings: {row_list(sorted(short_rows))}. Their last "
                "columns were read as blank. If an earlier cell was left out, the rest are in "
                "the wrong columns: put it back."
            )

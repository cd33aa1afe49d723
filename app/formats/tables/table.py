"""The columns of a file that are wanted, and the mistakes and notices gathered in reading them."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.tables.cells import UNCALCULATED, BadCell, Row
from app.formats.tables.codes import code_key
from app.formats.tables.columns import ColumnSpec, filter_column, with_choices
from app.formats.tables.formula_guard import unguard
from app.formats.tables.header import Header, find_header
from app.formats.tables.mistakes import Mistakes, excerpt, in_cell, in_file, in_row
from app.formats.tables.options import FileOptions

Parsed = TypeVar("Parsed")


class FileTable:
    def __init__(
        self, data: bytes, wanted: Sequence[ColumnSpec], options: FileOptions, ignored: str = ""
    ) -> None:
        """The column named `ignored` is not read, whatever the options say of it."""
        wanted = [column for column in with_choices(wanted, options) if column.name != ignored]
        header = find_header(data, wanted, options.sheet)
        self.options = options
        self.mistakes = Mistakes()
        self.notices = header.notices
        self.delimiter = header.delimiter
        self.all_headings = header.match.headings
        self.chosen = {column.name: column.chosen for column in wanted if column.chosen is not None}
        positions = header.match.positions
        self.headings = {name: self.all_headings.cells[at] for name, at in positions.items()}
        self._slots = {name: slot for slot, name in enumerate(positions)}
        filters = self._filters()
        self.rows = list(self._load(header, [*positions.values(), *filters]))
        self._allowed = dict(enumerate(filters.values(), len(positions)))
        self._check_filters(list(filters))
        self.notices += [
            f"The column {self.headings[column.name]!r} was read as {column.name!r}."
            for column in wanted
            if column.name in self and not column.chosen and not self.all_headings.find(column.name)
        ]

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    def cell(self, row: Row, name: str) -> str:
        return row.cells[self._slots[name]] if name in self._slots else ""

    def column(self, name: str) -> Iterator[str]:
        return (self.cell(row, name) for row in self.rows) if name in self else iter(())

    def passes_filter(self, row: Row) -> bool:
        return all(code_key(row.cells[slot]) in keys for slot, keys in self._allowed.items())

    def reject(self, row: Row, name: str, detail: str) -> None:
        self.mistakes.add(in_cell(row.number, self.headings[name], self.cell(row, name), detail))

    def read(self, row: Row, name: str, parse: Callable[[str], Parsed | None]) -> Parsed | None:
        """None for a blank cell, and for a bad one, which is noted among the mistakes."""
        cell = self.cell(row, name)
        if cell is UNCALCULATED:
            detail = "This formula has no stored result. Recalculate the workbook and save it."
            self.reject(row, name, detail)
            return None
        try:
            return parse(cell) if cell else None
        except BadCell as error:
            self.reject(row, name, str(error))
            return None

    def _filters(self) -> dict[int, set[str]]:
        """For each column that `where` tests, the values that pass."""
        filters: dict[int, set[str]] = {}
        mistakes = []
        for position, text in enumerate(self.options.where):
            heading, equals, value = text.partition("=")
            found = self.all_headings.candidates(filter_column(heading))
            if equals and len(found) == 1:
                filters.setdefault(found[0], set()).add(code_key(value))
            else:
                listed = self.all_headings.listed()
                detail = f"Write HEADING=VALUE, with a heading that the file has once: {listed}."
                mistakes.append(Mistake(("where", position), detail))
        refuse_mistakes(mistakes)
        return filters

    def _check_filters(self, positions: list[int]) -> None:
        if not positions or not self.rows:
            return
        if left_out := sum(not self.passes_filter(row) for row in self.rows):
            self.notices.append(f"Rows that do not match `where`: {left_out:,}.")
        if left_out < len(self.rows):
            return
        held = (
            f"{self.all_headings.cells[position]!r} holds "
            + choices(list(dict.fromkeys(excerpt(row.cells[slot]) for row in self.rows)))
            for position, slot in zip(positions, self._allowed, strict=True)
        )
        self.mistakes.add(in_file(f"No row matches `where`: {'; '.join(held)}."))

    def _load(self, header: Header, positions: list[int]) -> Iterator[Row]:
        shape = _Shape(self.all_headings.cells, self.delimiter)
        repeated_header = [fold(self.all_headings.cells[at]) for at in positions]
        for row in header.rows_below:
            if fault := row.fault or shape.fault(row):
                self.mistakes.add(in_row(row.number, fault))
                continue
            cells = [self._tidy(row.cells[at]) if at < len(row.cells) else "" for at in positions]
            # Files that were joined end to end repeat their header.
            if fold(cells[0]) != repeated_header[0] or list(map(fold, cells)) != repeated_header:
                yield Row(row.number, tuple(cells))
        for number in shape.rows_that_stick_out():
            self.mistakes.add(in_row(number, shape.too_many_cells))

    def _tidy(self, cell: str) -> str:
        if type(cell) is not str:
            return cell
        return (unguard(cell.strip()) if self.delimiter else cell).strip()


class _Shape:
    """Notices a delimiter that splits a cell: unquoted, `1,5` would be read as 1."""

    def __init__(self, headings: Sequence[str], delimiter: str | None) -> None:
        self._delimiter = delimiter
        self._width = len(headings)
        self._named = max(position for position, heading in enumerate(headings) if heading) + 1
        self._longer: list[int] = []
        self._some_fit = False
        self.too_many_cells = (
            f"there are more cells than headings. Put double quotes around any cell that holds "
            f"{delimiter!r}, or give the extra column a heading."
        )

    def fault(self, row: Row) -> str | None:
        if self._delimiter is None:
            return None
        if len(row.cells) > self._width:
            if "".join(row.cells[self._width :]).strip():
                return self.too_many_cells
            self._longer.append(row.number)
        self._some_fit |= len(row.cells) == self._width
        spill = row.cells[self._named] if len(row.cells) > self._named else ""
        return self.too_many_cells if self._delimiter == "," and spill.isdigit() else None

    def rows_that_stick_out(self) -> list[int]:
        """An empty extra cell is harmless on every row; on some, the cells may have shifted."""
        return self._longer if self._some_fit and self._delimiter == "," else []

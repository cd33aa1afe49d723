"""The columns of a file that are wanted, and the mistakes and notices gathered in reading them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeVar

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.codes import code_key
from app.formats.cells.formula_guard import unguard
from app.formats.cells.kinds import UNCALCULATED, BadCell, Row
from app.formats.cells.mistakes import (
    Mistakes,
    excerpt,
    in_cell,
    in_file,
    in_row,
    refuse_file,
    row_list,
)
from app.formats.cells.options import FileOptions
from app.formats.trial_files.table.columns import (
    FORM_STATUS,
    ID,
    ColumnSpec,
    filter_column,
    naming,
    row_marks,
    with_choices,
)
from app.formats.trial_files.table.header import Header, find_header
from app.formats.trial_files.table.ragged_rows import RowShapes
from app.formats.trial_files.table.row_numbers import is_counter
from app.formats.trial_files.table.unread_columns import ColumnsUsed, UnreadColumns, read_as_notice
from app.formats.xlsx.merged_cells import source_column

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
        self._positions = positions
        self._filter_positions = list(filters)
        self.unread = UnreadColumns(self.all_headings.cells, [*positions.values(), *filters])
        self._allowed = dict(enumerate(filters.values(), len(positions)))
        self.rows = list(self._load(header, [*positions.values(), *filters]))
        self._check_filters(list(filters))
        for column in wanted:
            if column.name in self and not (column.chosen or self.all_headings.find(column.name)):
                self._note_guess(column, positions[column.name])

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    @cached_property
    def is_export(self) -> bool:
        """Of Lagwise's own, with the columns that a statistician gets."""
        find = self.all_headings.find
        return bool(
            find("stages_closed") and any(map(find, ("sequence", "imported", "recorded_at")))
        )

    def columns_used(self) -> ColumnsUsed:
        in_order = sorted(self._slots, key=self._positions.__getitem__)
        read = {name: self.headings[name] for name in in_order}
        for number, position in enumerate(self._filter_positions, 1):
            read["where" if number == 1 else f"where_{number}"] = self.all_headings.cells[position]
        return ColumnsUsed(read=read, unread=[excerpt(column.name) for column in self.unread])

    def leave_unread(self, name: str) -> None:
        """Give up a column that was found, but is of no use."""
        if name not in self:
            return
        del self._slots[name]
        position = self._positions[name]
        in_use = [*(self._positions[other] for other in self._slots), *self._filter_positions]
        if position not in in_use:
            self.unread.add(self.headings[name], position)
        if (notice := self._guess_notice(name)) in self.notices:
            self.notices.remove(notice)

    def cell(self, row: Row, name: str) -> str:
        return row.cells[self._slots[name]] if name in self._slots else ""

    def column(self, name: str) -> Iterator[str]:
        slot = self._slots.get(name)
        return iter(() if slot is None else [row.cells[slot] for row in self.rows])

    def passes_filter(self, row: Row) -> bool:
        allowed = self._allowed
        return not allowed or all(code_key(row.cells[at]) in keys for at, keys in allowed.items())

    def filters_by_heading(self) -> dict[str, Callable[[Row], bool]]:
        """Give each column that `where` tests as a test of its own."""

        def passes(slot: int, row: Row) -> bool:
            return code_key(row.cells[slot]) in self._allowed[slot]

        return {
            self.all_headings.cells[position]: partial(passes, slot)
            for position, slot in zip(self._filter_positions, self._allowed, strict=True)
        }

    def reject(self, row: Row, name: str, detail: str) -> None:
        self.mistakes.add(in_cell(row.number, self.headings[name], self.cell(row, name), detail))

    def read(self, row: Row, name: str, parse: Callable[[str], Parsed | None]) -> Parsed | None:
        """None for a blank cell, and for a bad one, which is noted among the mistakes."""
        if (slot := self._slots.get(name)) is None:
            return None
        if (cell := row.cells[slot]) is UNCALCULATED:
            detail = "This formula has no stored result. Recalculate the workbook and save it."
            self.reject(row, name, detail)
            return None
        try:
            return parse(cell) if cell else None
        except BadCell as error:
            self.reject(row, name, str(error))
            return None

    def _note_guess(self, column: ColumnSpec, at: int) -> None:
        """For a column that was not found under its own name."""
        heading = self.headings[column.name]
        if column.name == ID and is_counter(self.all_headings.cells, at, list(self.column(ID))):
            self._do_without_ids(column, f"The column {heading!r}" if heading else "Column 1")
        elif column.name != FORM_STATUS:
            self.notices.append(self._guess_notice(column.name))

    def _guess_notice(self, name: str) -> str:
        return read_as_notice(self.headings[name], name)

    def _do_without_ids(self, column: ColumnSpec, counter: str) -> None:
        doubt = (
            f"{counter} seems only to number the rows or submissions, so it is not taken for "
            f"the ids. The headings are: {self.all_headings.listed()}. Name the ids with "
            f"{naming(ID)}."
        )
        if column.required or row_marks(self.all_headings):
            refuse_file(doubt)
        self.notices.append(f"Each row was read as one person. {doubt}")
        self.leave_unread(ID)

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
        shape = RowShapes(self.all_headings.cells, self.delimiter)
        repeated_header = [fold(self.all_headings.cells[at]) for at in positions]
        merged_rows = []
        for row in header.rows_below:
            if fault := row.fault or shape.fault(row):
                self.mistakes.add(in_row(row.number, fault))
                continue
            sources = positions
            if row.spans:
                sources = [source_column(row, at, positions) for at in positions]
            cells = [self._tidy(row.cells[at]) if at < len(row.cells) else "" for at in sources]
            # Files that were joined end to end repeat their header.
            if fold(cells[0]) == repeated_header[0] and list(map(fold, cells)) == repeated_header:
                continue
            kept = Row(row.number, tuple(cells), hidden=row.hidden)
            if self.passes_filter(kept):
                self.unread.note(row)
            if row.from_above or row.spans:
                filled = {at for at, cell in zip(sources, cells, strict=True) if cell}
                # A record that is two rows high is still one record.
                if filled <= row.from_above:
                    continue
                if filled & row.from_above or not filled <= set(positions):
                    merged_rows.append(row.number)
            if row.struck:
                kept.struck = frozenset(x for x, at in enumerate(sources) if at in row.struck)
            yield kept
        if merged_rows:
            self.notices.append(
                f"Rows that took a value from a merged cell: {row_list(merged_rows)}."
            )
        for number in shape.rows_that_stick_out():
            self.mistakes.add(in_row(number, shape.too_many_cells))
        self.notices += shape.notices()

    def _tidy(self, cell: str) -> str:
        if type(cell) is not str:
            return cell
        cell = cell.strip()
        return unguard(cell).strip() if self.delimiter and cell.startswith(("'", "=")) else cell

"""The columns of a file that are wanted, and the mistakes and notices gathered in reading them."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.formula_guard import unguard
from app.formats.cells.kinds import UNCALCULATED, BadCell, Row
from app.formats.cells.mistakes import (
    MistakeLog,
    excerpt,
    mistake_in_cell,
    mistake_in_file,
    mistake_in_row,
    refuse_file,
    row_list,
)
from app.formats.cells.options import FileOptions
from app.formats.trial_files.table.columns import (
    ID,
    VALUE,
    ColumnSpec,
    column_option,
    filter_column,
    with_chosen_headings,
)
from app.formats.trial_files.table.header import find_header
from app.formats.trial_files.table.ragged_rows import RowWidths
from app.formats.trial_files.table.row_numbers import is_counter
from app.formats.trial_files.table.unread_columns import ColumnsUsed, UnreadColumns, read_as_notice
from app.formats.xlsx.merged_cells import source_column

Parsed = TypeVar("Parsed")


class _Filter(NamedTuple):
    """One column that the option `where` tests."""

    heading: str
    position: int
    slot: int
    allowed_keys: set[str]


class FileTable:
    """A file's rows, cut down to the wanted columns and those that `where` tests.

    A column is asked for by its name, which is that of its `ColumnSpec`. Its position is its place
    in the file, and its slot is its place among the cells that each of `rows` keeps.
    """

    def __init__(
        self, data: bytes, wanted: Sequence[ColumnSpec], options: FileOptions, ignored: str = ""
    ) -> None:
        """The column named `ignored` is not read, whatever the options say of it."""
        wanted = with_chosen_headings(wanted, options)
        wanted = [column for column in wanted if column.name != ignored]
        header = find_header(data, wanted, options.sheet)
        self.options = options
        self._missing = missing_codes(options)
        self.mistakes = MistakeLog()
        self.notices = header.notices
        self.delimiter = header.delimiter
        self.all_headings = header.match.headings
        self.chosen_headings = {
            column.name: column.chosen_heading
            for column in wanted
            if column.chosen_heading is not None
        }
        """The headings that the user gave, by name. An empty one leaves its column unread."""
        self._positions = header.match.positions
        self.headings = {
            name: self.all_headings.cells[position] for name, position in self._positions.items()
        }
        """The heading of each column that was found, by name."""
        self._slots = {name: slot for slot, name in enumerate(self._positions)}
        self._filters = self._read_filters()
        kept_positions = self._positions_in_use()
        self.unread = UnreadColumns(self.all_headings.cells, kept_positions)
        self.rows = list(self._load(header.rows_below, kept_positions))
        self._report_filtered_rows()
        for column in wanted:
            if self.was_guessed(column.name):
                self._report_guess(column)

    def __contains__(self, name: str) -> bool:
        return name in self._slots

    @cached_property
    def is_export(self) -> bool:
        """Say whether the file is Lagwise's own export, with a statistician's columns."""
        find = self.all_headings.find
        if not find("stages_closed"):
            return False
        return any(find(heading) for heading in ("sequence", "imported", "recorded_at"))

    @cached_property
    def is_from_lagwise(self) -> bool:
        """Say whether the file is an export, even one for a role that sees fewer columns."""
        return all(self.all_headings.find(heading) for heading in ("sequence", "imported"))

    def was_guessed(self, name: str) -> bool:
        """Say whether the column was found, but neither by its name nor by the user's choice."""
        if name not in self or name in self.chosen_headings:
            return False
        return not self.all_headings.find(self.option_name(name))

    def option_name(self, name: str) -> str:
        """Give the name by which the options know a column."""
        return name

    def column_option(self, name: str, heading: str = "HEADING") -> str:
        return column_option(self.option_name(name), heading)

    @property
    def code_name(self) -> str:
        """The name under which the option `code` takes the outcome's codes."""
        return VALUE

    def heading_without_outcome(self, name: str) -> str:
        """Give a column's heading, less any part that only says which outcome it belongs to."""
        return self.headings.get(name, name)

    def columns_used(self) -> ColumnsUsed:
        names_in_file_order = sorted(self._slots, key=lambda name: self._positions[name])
        read = {name: self.headings[name] for name in names_in_file_order}
        for number, row_filter in enumerate(self._filters, 1):
            name = "where" if number == 1 else f"where_{number}"
            read[name] = row_filter.heading
        return ColumnsUsed(read=read, unread=[excerpt(column.name) for column in self.unread])

    def leave_unread(self, name: str) -> None:
        """Give up a column that was found, but is of no use."""
        if name not in self:
            return
        del self._slots[name]
        position = self._positions[name]
        if position not in self._positions_in_use():
            self.unread.add(self.headings[name], position)
        guess_notice = read_as_notice(self.headings[name], name)
        if guess_notice in self.notices:
            self.notices.remove(guess_notice)

    def cell(self, row: Row, name: str) -> str:
        """Give a row's cell, or a blank if the file has no such column."""
        return row.cells[self._slots[name]] if name in self._slots else ""

    def has_cell(self, row: Row, name: str) -> bool:
        """Say whether a row's cell is neither blank nor a missing code."""
        cell = self.cell(row, name)
        return bool(cell) and code_key(cell) not in self._missing

    def column(self, name: str) -> Iterator[str]:
        """Give a column's cells, or none if the file has no such column."""
        slot = self._slots.get(name)
        if slot is None:
            return iter(())
        return iter([row.cells[slot] for row in self.rows])

    def whole_column(self, name: str) -> Iterator[str]:
        """Give a column's cells in all the file's rows, which show how numbers and dates go."""
        return self.column(name)

    def has_row(self, row: Row) -> bool:
        """Say whether one of the file's rows is among `rows`."""
        return True

    def is_struck(self, row: Row) -> bool:
        return bool(row.struck)

    def passes_filter(self, row: Row) -> bool:
        """Say whether the row matches `where` in every column that it tests."""
        for row_filter in self._filters:  # noqa: SIM110 - `all` is slower, and this runs per row
            if not _passes(row_filter, row):
                return False
        return True

    def filters_by_heading(self) -> dict[str, Callable[[Row], bool]]:
        """Give each column that `where` tests as a test of its own."""
        return {row_filter.heading: partial(_passes, row_filter) for row_filter in self._filters}

    def cells_that_pass(self) -> dict[str, list[str]]:
        """Give the different cells that pass `where` in each column that it tests, by heading."""
        rows = list(filter(self.passes_filter, self.rows)) if self._filters else []
        return {
            row_filter.heading: list(dict.fromkeys(row.cells[row_filter.slot] for row in rows))
            for row_filter in self._filters
        }

    def reject(self, row: Row, name: str, detail: str) -> None:
        """Note a mistake in one cell."""
        self.mistakes.add(
            mistake_in_cell(row.number, self.headings[name], self.cell(row, name), detail)
        )

    def read(self, row: Row, name: str, parse: Callable[[str], Parsed | None]) -> Parsed | None:
        """Parse a cell. Give None for a blank one, and for a bad one, which is also rejected."""
        slot = self._slots.get(name)
        if slot is None:
            return None
        cell = row.cells[slot]
        if not cell:
            return None
        if cell is UNCALCULATED:
            detail = "This formula has no stored result. Recalculate the workbook and save it."
            self.reject(row, name, detail)
            return None
        try:
            return parse(cell)
        except BadCell as error:
            self.reject(row, name, str(error))
            return None

    def _positions_in_use(self) -> list[int]:
        of_columns = [self._positions[name] for name in self._slots]
        of_filters = [row_filter.position for row_filter in self._filters]
        return of_columns + of_filters

    def _report_guess(self, column: ColumnSpec) -> None:
        if column.name == ID and self._ids_only_count_rows():
            self._give_up_ids(required=column.required)
        elif not column.ends_form_of:
            self.notices.append(read_as_notice(self.headings[column.name], column.name))

    def _ids_only_count_rows(self) -> bool:
        return is_counter(self.all_headings.cells, self._positions[ID], list(self.column(ID)))

    def _give_up_ids(self, *, required: bool) -> None:
        """Read each row as one person, or refuse the file if that will not do."""
        heading = self.headings[ID]
        the_column = f"The column {heading!r}" if heading else "Column 1"
        doubt = (
            f"{the_column} seems only to number the rows or submissions, so it is not taken for "
            f"the ids. The headings are: {self.all_headings.listed()}. Name the ids with "
            f"{column_option(ID)}."
        )
        if required or self.all_headings.redcap_row_headings():
            refuse_file(doubt)
        self.notices.append(f"Each row was read as one person. {doubt}")
        self.leave_unread(ID)

    def _read_filters(self) -> list[_Filter]:
        """Read the option `where`. Its columns take the slots after the wanted ones."""
        filters: dict[int, _Filter] = {}
        mistakes = []
        for index, text in enumerate(self.options.where):
            heading, equals_sign, value = text.partition("=")
            candidates = self.all_headings.candidates(filter_column(heading))
            if not equals_sign or len(candidates) != 1:
                listed = self.all_headings.listed()
                detail = f"Write HEADING=VALUE, with a heading that the file has once: {listed}."
                mistakes.append(Mistake(("where", index), detail))
                continue
            position = candidates[0]
            if position not in filters:
                filters[position] = _Filter(
                    heading=self.all_headings.cells[position],
                    position=position,
                    slot=len(self._slots) + len(filters),
                    allowed_keys=set(),
                )
            filters[position].allowed_keys.add(code_key(value))
        refuse_mistakes(mistakes)
        return list(filters.values())

    def _report_filtered_rows(self) -> None:
        if not self._filters or not self.rows:
            return
        left_out = sum(not self.passes_filter(row) for row in self.rows)
        if left_out:
            self.notices.append(f"Rows that do not match `where`: {left_out:,}.")
        if left_out < len(self.rows):
            return
        contents = []
        for row_filter in self._filters:
            different_cells = dict.fromkeys(
                excerpt(row.cells[row_filter.slot]) for row in self.rows
            )
            contents.append(f"{row_filter.heading!r} holds {choices(list(different_cells))}")
        self.mistakes.add(mistake_in_file(f"No row matches `where`: {'; '.join(contents)}."))

    def _load(self, file_rows: Iterator[Row], positions: list[int]) -> Iterator[Row]:
        """Yield each row of data, with only the cells at these positions."""
        widths = RowWidths(self.all_headings.cells, self.delimiter)
        header = [fold(self.all_headings.cells[position]) for position in positions]
        merged_rows = []
        for row in file_rows:
            if fault := row.fault or widths.check(row):
                self.mistakes.add(mistake_in_row(row.number, fault))
                continue
            sources = positions
            if row.spans:
                sources = [source_column(row, position, positions) for position in positions]
            width = len(row.cells)
            cells = [self._tidy(row.cells[source]) if source < width else "" for source in sources]
            # Files that were joined end to end repeat their header. One cell is quicker to test.
            if fold(cells[0]) == header[0] and [fold(cell) for cell in cells] == header:
                continue
            kept_row = Row(row.number, tuple(cells), hidden=row.hidden)
            if self.passes_filter(kept_row):
                self.unread.record(row)
            if row.from_above or row.spans:
                filled = {source for source, cell in zip(sources, cells, strict=True) if cell}
                # A record that is two rows high is still one record.
                if filled <= row.from_above:
                    continue
                takes_from_above = not filled.isdisjoint(row.from_above)
                if takes_from_above or not filled.issubset(positions):
                    merged_rows.append(row.number)
            if row.struck:
                kept_row.struck = frozenset(
                    slot for slot, source in enumerate(sources) if source in row.struck
                )
            yield kept_row
        if merged_rows:
            self.notices.append(
                f"Rows that took a value from a merged cell: {row_list(merged_rows)}."
            )
        for number in widths.rows_that_may_have_shifted():
            self.mistakes.add(mistake_in_row(number, widths.too_many_cells))
        self.notices += widths.notices()

    def _tidy(self, cell: str) -> str:
        """Strip plain text of its outer spaces and, in a text file, of any formula guard."""
        if type(cell) is not str:
            return cell
        cell = cell.strip()
        if self.delimiter and cell.startswith(("'", "=")):
            return unguard(cell).strip()
        return cell


def _passes(row_filter: _Filter, row: Row) -> bool:
    return code_key(row.cells[row_filter.slot]) in row_filter.allowed_keys

"""The part of a file's table that is about one outcome, where the file may have several."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from app.formats.cells.codes import loose_key
from app.formats.cells.kinds import Row
from app.formats.trial_files.table.file_table import FileTable


class TablePart(FileTable):
    """One outcome's columns and rows, under the names that a file of that outcome alone has.

    So `week_6` and `week_6_date` are read as `value` and `observed_at`, by the same readers. The
    mistakes and notices are those of the whole table.
    """

    def __init__(
        self,
        whole: FileTable,
        *,
        columns: Mapping[str, str],
        hidden: Collection[str],
        rows: list[Row] | None,
        code_name: str,
        outcome_names: Sequence[str],
    ) -> None:
        """`columns` gives the whole table's name for each of the outcome's columns.

        Those that are `hidden` are about any outcome, and the rest, such as the ids, stay as they
        are. With no `rows`, it has them all. `outcome_names` are those that its headings may hold.
        """
        vars(self).update(vars(whole))
        self._whole = whole
        self._code_name = code_name
        self._outcome_keys = sorted(map(loose_key, outcome_names), key=len, reverse=True)
        self._row_numbers = None
        if rows is not None:
            self.rows = rows
            self._row_numbers = {row.number for row in rows}

        kept = [name for name in [*whole._slots, *whole.chosen_headings] if name not in hidden]
        self._whole_names = {name: name for name in kept} | dict(columns)
        self._slots = {}
        self.headings = {}
        self.chosen_headings = {}
        for name, whole_name in self._whole_names.items():
            if whole_name in whole:
                self._slots[name] = whole._slots[whole_name]
                self.headings[name] = whole.headings[whole_name]
            if whole_name in whole.chosen_headings:
                self.chosen_headings[name] = whole.chosen_headings[whole_name]
        self._slots_of_others = set(whole._slots.values()) - set(self._slots.values())

    @property
    def columns_in_use(self) -> set[str]:
        """The whole table's names for the columns that are read here."""
        return {self._whole_names[name] for name in self._slots}

    def leave_unread(self, name: str) -> None:
        """Give up a column for this outcome. Another may still read it."""
        self._slots.pop(name, None)

    def option_name(self, name: str) -> str:
        return self._whole_names.get(name, name)

    @property
    def code_name(self) -> str:
        return self._code_name

    def heading_without_outcome(self, name: str) -> str:
        heading = super().heading_without_outcome(name)
        key = loose_key(heading)
        for outcome_key in self._outcome_keys:
            if key.startswith(outcome_key):
                return key.removeprefix(outcome_key)
            if key.endswith(outcome_key):
                return key.removesuffix(outcome_key)
        return heading

    def whole_column(self, name: str) -> Iterator[str]:
        return self._whole.column(self._whole_names[name]) if name in self else iter(())

    def has_row(self, row: Row) -> bool:
        return self._row_numbers is None or row.number in self._row_numbers

    def is_struck(self, row: Row) -> bool:
        """Say whether a cell is struck through, other than one of another outcome."""
        return not row.struck <= self._slots_of_others

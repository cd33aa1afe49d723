"""The rows of a long file, in which one column names the visit or the outcome of each."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from app.common.requests.text import choices, fold
from app.formats.cells.codes import code_key, loose_key
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import excerpt, option_text, refuse_file
from app.formats.trial_files.export_layout import PRIMARY_VISIT, SKIPPED_VISIT, visit_column
from app.formats.trial_files.follow_up_columns import EVENT_DATE, OUTCOME_NAME_HEADING
from app.formats.trial_files.table.columns import VALUE, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.wide_columns import is_like_a_name, spellings
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY

# The first two are for the `loose_key` of a heading and of a cell.
_VISIT_HEADING = re.compile(
    r"a?visit(n|no|num|number|name|id|label|code)?|timepoint|(redcap)?eventname|readout|week|month"
    rf"|{OUTCOME_NAME_HEADING.pattern}"
)
_SPAN = r"(day|week|wk|month|mo|year|yr)s?"
_VISIT_WORD = re.compile(rf"({_SPAN}|visit)[0-9]+|[0-9]+({_SPAN}|w)|baseline|screening")
_REDCAP_ARM = re.compile(r"_arm_[0-9]+$| \(arm [0-9]+:.*\)$")
_MINUS_SIGN = re.compile(r"(?<=[\s_])[-\u2212](?=[0-9])")
# No outcome's name has a line break, so this can stand among them.
_SKIPPED = "\n"


def has_minus_sign(text: str) -> bool:
    """Say whether it is like "Day -1", which loose spelling would take for day 1."""
    return _MINUS_SIGN.search(text) is not None


def visit_meanings(design: Design) -> dict[str, str]:
    """Give what the option `code` may make a visit stand for, each with the outcome's name."""
    meanings = {PRIMARY_VISIT: PRIMARY} if design.outcome.kind.is_measured else {}
    for name, words in spellings(design).items():
        if name != PRIMARY:
            meanings[words[0]] = name
    return meanings | {SKIPPED_VISIT: _SKIPPED}


class VisitReader:
    """Finds the column that makes a file long, and sorts the rows by the outcome that it names."""

    def __init__(self, design: Design, codes: Mapping[str, int]) -> None:
        self.column = visit_column(design)
        self._design = design
        self._words = spellings(design)
        self._meanings = visit_meanings(design)
        outcomes = list(self._meanings.values())
        self._by_code = {code: outcomes[position] for code, position in codes.items()}

        names_by_key = defaultdict(set)
        for name, words in self._words.items():
            for word in (name, *words):
                names_by_key[loose_key(word)].add(name)
        if design.outcome.kind.is_measured:
            for word in (PRIMARY_VISIT, "primary outcome", "outcome", VALUE):
                names_by_key[loose_key(word)].add(PRIMARY)
        self._by_key = {key: min(names) for key, names in names_by_key.items() if len(names) == 1}
        self._by_key.pop("", None)
        self._by_name = {fold(word): name for word, name in self._meanings.items() if name}
        del self._by_name[SKIPPED_VISIT]

    def _outcome(self, heading: str, cell: str) -> str | None:
        """Give the name of the outcome that a cell stands for, or None if it is unknown."""
        if code_key(cell) in self._by_code:
            return self._by_code[code_key(cell)]
        if fold(cell) in self._by_name:
            return self._by_name[fold(cell)]
        # Under the heading `week`, a 6 is week 6.
        for text in (_REDCAP_ARM.sub("", fold(cell)), f"{heading} {code_key(cell)}"):
            if cell and not has_minus_sign(text) and loose_key(text) in self._by_key:
                return self._by_key[loose_key(text)]
        return None

    def _names_a_readout_or_secondary(self, heading: str, cells: Sequence[str]) -> bool:
        return any(self._outcome(heading, cell) for cell in cells)

    def find_heading(self, table: FileTable) -> str | None:
        """Give the heading of the column of visits, or None if the file is not long.

        A file that could be read either way is refused, with the options that settle it.
        """
        self._ask_if_the_values_are_names(table)
        tested = table.cells_that_pass()
        columns = {column.heading: column.sample for column in table.unread if column.heading}
        columns |= tested
        usual = {
            heading: cells for heading, cells in columns.items() if _may_be_visits(heading, cells)
        }
        naming = [
            heading
            for heading, cells in usual.items()
            if self._names_a_readout_or_secondary(heading, cells)
        ]
        if len(naming) > 1:
            refuse_file(
                f"More than one column could name each row's visit or outcome: {choices(naming)}. "
                f"Name the right one with {column_option(self.column)}."
            )
        if naming:
            return naming[0]

        for heading, cells in columns.items():
            named = sum(bool(self._outcome(heading, cell)) for cell in cells)
            if 2 * named > len(cells):
                self._ask(heading, cells)
        for heading, cells in usual.items():
            if all(self._outcome(heading, cell) == PRIMARY for cell in cells):
                continue
            if any(self._outcome(heading, cell) == PRIMARY for cell in cells):
                return heading
            self._doubt(table, heading, cells, is_chosen=heading in tested and len(cells) == 1)
        if self._design.readouts:
            self._ask_if_the_visits_are_blank(columns)
        return None

    def _ask_if_the_visits_are_blank(self, columns: Mapping[str, Sequence[str]]) -> None:
        for heading, cells in columns.items():
            if _VISIT_HEADING.fullmatch(loose_key(heading)) and not any(cells):
                refuse_file(
                    f"The column {heading!r} is blank, so nothing says which visit each value is "
                    "of. Fill it in or, if every value is the primary outcome, set "
                    f"{column_option(self.column, '')}."
                )

    def _doubt(
        self, table: FileTable, heading: str, cells: Sequence[str], *, is_chosen: bool
    ) -> None:
        """Ask about a column of visits that names none, unless such a file has always been read.

        A trial may have taken the same file before it had any secondary outcomes.
        """
        design = self._design
        if not is_chosen:
            is_a_slip = any(is_like_a_name(cell, self._words) for cell in cells)
            if design.readouts or is_a_slip or not design.outcome.kind.is_measured:
                self._ask(heading, cells)
        table.notices.append(
            f"The column {heading!r} names no readout or secondary outcome, so its rows were "
            "read as the primary outcome's. If they are another's, "
            f"{self._how_to_map(cells[0])}."
        )

    def _ask(self, heading: str, cells: Sequence[str]) -> None:
        question = (
            f"The column {heading!r} holds {choices([excerpt(cell) for cell in cells])}, so the "
            "rows may be of different visits or outcomes. If they are, set "
            f"{column_option(self.column, heading)}."
        )
        if unknown := [cell for cell in cells if self._outcome(heading, cell) is None]:
            question += f" Then {self._how_to_map(unknown[0])}."
        if self._design.outcome.kind.is_measured:
            question += (
                f" If every value is the primary outcome, set {column_option(self.column, '')}."
            )
        refuse_file(question)

    def _ask_if_the_values_are_names(self, table: FileTable) -> None:
        """A column headed `outcome` holds the values, unless its cells can only be names."""
        heading = table.headings.get(VALUE, "")
        if not table.was_guessed(VALUE) or loose_key(heading) != "outcome":
            return
        cells = dict.fromkeys(table.column(VALUE))
        outcome = self._design.outcome
        values = {fold(word) for word in (*(outcome.levels or ()), *outcome.kind.cell_words)}
        names = [cell for cell in cells if fold(cell) not in values and self._outcome("", cell)]
        if names and table.unread.has_cells:
            refuse_file(
                f"The column {heading!r} holds {choices(names)}, so it may name each row's outcome "
                f"rather than give its value. Name the column of values with "
                f"{column_option(VALUE)}."
            )

    def _how_to_map(self, cell: str) -> str:
        example = option_text("code", f"{self.column}:{excerpt(cell)}=NAME")
        return (
            f"say what each stands for, as with {example}, where NAME is one of "
            f"{choices(list(self._meanings))}"
        )

    def rows_by_outcome(self, table: FileTable) -> dict[str, list[Row]]:
        """Sort the rows that pass `where`. Reject the first with a value at each unknown visit."""
        heading = table.headings[self.column]
        outcome_by_cell = {
            cell: self._outcome(heading, cell) for cell in set(table.column(self.column))
        }
        rows = defaultdict(list)
        unknown_cells = set()
        for row in filter(table.passes_filter, table.rows):
            cell = table.cell(row, self.column)
            outcome = outcome_by_cell[cell]
            if outcome is not None:
                rows[outcome].append(row)
            elif _has_value(table, row) and not (cell and cell in unknown_cells):
                unknown_cells.add(cell)
                table.reject(row, self.column, self._describe_unknown(cell))
        if skipped := rows.pop(_SKIPPED, None):
            table.notices.append(f"Rows of visits that `code` says to skip: {len(skipped):,}.")
        return dict(rows)

    def _describe_unknown(self, cell: str) -> str:
        if not cell:
            names = [name for name in self._meanings if name != SKIPPED_VISIT]
            return f"Name the visit or the outcome that this value is of: one of {choices(names)}."
        return f"The trial has no such visit or outcome. Correct it, or {self._how_to_map(cell)}."


def _has_value(table: FileTable, row: Row) -> bool:
    return table.has_cell(row, VALUE) or table.has_cell(row, EVENT_DATE)


def _may_be_visits(heading: str, cells: Sequence[str]) -> bool:
    if not any(cells) or any(map(looks_like_a_date, cells)):
        return False
    if _VISIT_HEADING.fullmatch(loose_key(heading)):
        return True
    return all(_VISIT_WORD.fullmatch(loose_key(cell)) for cell in cells)

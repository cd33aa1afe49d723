"""Rows that a data system or a person has marked as not counting, and columns that may do so."""

import re
from collections.abc import Iterator

from app.common.requests.text import choices, fold
from app.formats.cells.codes import YES_OR_NO, code_key, loose_key
from app.formats.cells.mistakes import excerpt, row_list
from app.formats.trial_files.table.columns import ColumnSpec, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import UnreadColumn

REVIEW = "review_state"
# Only such a column leaves rows out unasked. Elsewhere, what was rejected may be a graft.
REVIEW_COLUMN = ColumnSpec(
    REVIEW, pattern=re.compile(r"(review|validation|approval)(state|status)"), only_if_clear=True
)
_WORDS_OF_REJECTION = re.compile(
    r"(?<![a-z])(?<!not )(rejected|not[ _]?approved|deleted|void(ed)?\b|invalid|entered.in.error"
    r"|superseded|retracted|cancell?ed|excluded?\b|do not use|spam\b|survey preview)"
)
_WORDS_OF_DOUBT = re.compile(r"has.?issues|on.?hold|flagged|quer(y|ied)")
_HEADING_WHERE_YES_REJECTS = re.compile(
    r"(is)?(rejected|deleted|void(ed)?|invalid|excluded?|archived|test)\??"
)
_HEADING_WHERE_NO_REJECTS = re.compile(r"(is)?(valid|approved|accepted|included?)\??")
_UNITS_HEADING = re.compile(r"(\w*(result|value|outcome))?units?|uom|avalu|\w\w(or|st)resu")
_INEQUALITY_SIGNS = {
    "<",
    ">",
    "<=",
    ">=",
    "\N{LESS-THAN OR EQUAL TO}",
    "\N{GREATER-THAN OR EQUAL TO}",
}


class _RejectionTest:
    """Tells whether a cell of one column rejects its row, in words or by a yes or a no."""

    def __init__(self, heading: str) -> None:
        self._rejecting_answer = None
        if _HEADING_WHERE_YES_REJECTS.fullmatch(loose_key(heading)):
            self._rejecting_answer = True
        elif _HEADING_WHERE_NO_REJECTS.fullmatch(loose_key(heading)):
            self._rejecting_answer = False

    def __call__(self, cell: str) -> bool:
        if self._rejecting_answer is not None and code_key(cell) in YES_OR_NO:
            return YES_OR_NO[code_key(cell)] is self._rejecting_answer
        return _WORDS_OF_REJECTION.search(cell.lower()) is not None


class MarkedRows:
    """Finds the rows that are rejected, in doubt, struck through or hidden."""

    def __init__(self, table: FileTable, *, skip_struck: bool) -> None:
        """With `skip_struck`, a row that is struck through gives no outcome.

        That is wrong for a whole trial, where the row may be of someone who withdrew, and who must
        stay in the analysis.
        """
        self._table = table
        self._skip_struck = skip_struck
        self._rejected_rows: list[int] = []
        self._doubted_rows: list[int] = []
        self._struck_rows: list[int] = []
        self._hidden_rows: list[int] = []
        self.without_outcome: set[int] = set()
        """The numbers of the rows whose values do not count."""
        self._find_marks()

    def _find_marks(self) -> None:
        table = self._table
        rejects = _RejectionTest(table.headings.get(REVIEW, ""))
        for row in table.rows:
            review = table.cell(row, REVIEW)
            is_marked = row.hidden or row.struck or review
            if not is_marked or not table.passes_filter(row):
                continue
            if rejects(review):
                self._rejected_rows.append(row.number)
                self.without_outcome.add(row.number)
            if _WORDS_OF_DOUBT.search(fold(review)):
                self._doubted_rows.append(row.number)
            if table.is_struck(row):
                self._struck_rows.append(row.number)
                if self._skip_struck:
                    self.without_outcome.add(row.number)
            if row.hidden and row.number not in self.without_outcome:
                self._hidden_rows.append(row.number)

    def notices(self) -> Iterator[str]:
        heading = self._table.headings.get(REVIEW)
        if self._rejected_rows:
            yield (
                f"Rows that give no outcome, as the column {heading!r} rejects them: "
                f"{row_list(self._rejected_rows)}. To read them all the same, set "
                f"{column_option(REVIEW, '')}."
            )
        if self._doubted_rows:
            yield (
                f"Rows that were read, though the column {heading!r} puts them in doubt: "
                f"{row_list(self._doubted_rows)}."
            )
        if self._struck_rows and self._skip_struck:
            yield (
                "Rows that give no outcome, as a cell is struck through: "
                f"{row_list(self._struck_rows)}. If they count, remove the line and save the file "
                "again."
            )
        elif self._struck_rows:
            yield (
                "Rows that were read, though a cell is struck through: "
                f"{row_list(self._struck_rows)}. If they do not count, delete them."
            )
        if self._hidden_rows:
            yield (
                f"Rows that were read, though they are hidden: {row_list(self._hidden_rows)}. If "
                "they do not count, delete them."
            )
        for column in self._table.unread:
            yield from _unread_column_notices(column)


def _unread_column_notices(column: UnreadColumn) -> Iterator[str]:
    """Warn of an unread column that seems to reject rows, make values inexact, or mix units."""
    not_read = f"The column {excerpt(column.name)!r} was not read"
    if rejection := column.first_cell_where(_RejectionTest(column.heading)):
        row = column.first_row_by_cell[rejection]
        remedy = f"set {column_option(REVIEW, column.heading)}" if column.heading else "delete them"
        yield (
            f"{not_read}, and row {row} has {excerpt(rejection)!r} in it. If such rows do not "
            f"count, {remedy}."
        )
    signs = [cell for cell in column.sample if cell.strip() in _INEQUALITY_SIGNS]
    if signs:
        row = column.first_row_by_cell[signs[0]]
        yield f"{not_read}, and row {row} has {signs[0]!r} in it. Its value was taken as exact."
    if _UNITS_HEADING.fullmatch(loose_key(column.heading)):
        units = {fold(cell) for cell in column.sample}
        if len(units) > 1:
            listed = choices([excerpt(cell) for cell in column.sample])
            yield (
                f"{not_read}, and holds {listed}. If these are the outcome's units, give every "
                "value in one of them."
            )

"""Rows that a data system or a person has marked as not counting, and columns that may do so."""

import re
from collections.abc import Iterator

from app.common.requests.text import choices, fold
from app.formats.cells.codes import YES_OR_NO, code_key, loosely
from app.formats.cells.mistakes import excerpt, row_list
from app.formats.trial_files.table.columns import ColumnSpec, naming
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import UnreadColumn

REVIEW = "review_state"
# Only such a column leaves rows out unasked. Elsewhere, what was rejected may be a graft.
REVIEW_COLUMN = ColumnSpec(
    REVIEW, pattern=re.compile(r"(review|validation|approval)(state|status)"), only_if_clear=True
)
_REJECTION = re.compile(
    r"(?<![a-z])(?<!not )(rejected|not[ _]?approved|deleted|void(ed)?\b|invalid|entered.in.error"
    r"|superseded|retracted|cancell?ed|excluded?\b|do not use|spam\b|survey preview)"
)
_DOUBT = re.compile(r"has.?issues|on.?hold|flagged|quer(y|ied)")
_YES_REJECTS = re.compile(r"(is)?(rejected|deleted|void(ed)?|invalid|excluded?|archived|test)\??")
_NO_REJECTS = re.compile(r"(is)?(valid|approved|accepted|included?)\??")
_OF_UNITS = re.compile(r"(\w*(result|value|outcome))?units?|uom|avalu|\w\w(or|st)resu")
_BOUNDS = {"<", ">", "<=", ">=", "\N{LESS-THAN OR EQUAL TO}", "\N{GREATER-THAN OR EQUAL TO}"}


class _Rejections:
    """Tells whether a cell of one column rejects its row, in words or by a yes or a no."""

    def __init__(self, heading: str) -> None:
        self._rejecting_answer = None
        if _YES_REJECTS.fullmatch(loosely(heading)):
            self._rejecting_answer = True
        elif _NO_REJECTS.fullmatch(loosely(heading)):
            self._rejecting_answer = False

    def __call__(self, cell: str) -> bool:
        if self._rejecting_answer is not None and code_key(cell) in YES_OR_NO:
            return YES_OR_NO[code_key(cell)] is self._rejecting_answer
        return _REJECTION.search(cell.lower()) is not None


class MarkedRows:
    def __init__(self, table: FileTable, *, skip_struck: bool) -> None:
        """In a whole trial a struck row may be a withdrawal, who must stay in the analysis."""
        self._table = table
        self._skip_struck = skip_struck
        rows = [row for row in table.rows if row.hidden or row.struck or table.cell(row, REVIEW)]
        rows = list(filter(table.passes_filter, rows))
        rejects = _Rejections(table.headings.get(REVIEW, ""))
        self._rejected = [row.number for row in rows if rejects(table.cell(row, REVIEW))]
        self._doubted = [row.number for row in rows if _DOUBT.search(fold(table.cell(row, REVIEW)))]
        self._struck = [row.number for row in rows if row.struck]
        self.without_outcome = set(self._rejected)
        """The numbers of the rows whose values do not count."""
        if skip_struck:
            self.without_outcome.update(self._struck)
        self._hidden = [x.number for x in rows if x.hidden and x.number not in self.without_outcome]

    def notices(self) -> Iterator[str]:
        heading = self._table.headings.get(REVIEW)
        if self._rejected:
            yield (
                f"Rows that give no outcome, as the column {heading!r} rejects them: "
                f"{row_list(self._rejected)}. To read them all the same, set {naming(REVIEW, '')}."
            )
        if self._doubted:
            yield (
                f"Rows that were read, though the column {heading!r} puts them in doubt: "
                f"{row_list(self._doubted)}."
            )
        if self._struck and self._skip_struck:
            yield (
                "Rows that give no outcome, as a cell is struck through: "
                f"{row_list(self._struck)}. If they count, remove the line and save the file again."
            )
        elif self._struck:
            yield (
                f"Rows that were read, though a cell is struck through: {row_list(self._struck)}. "
                "If they do not count, delete them."
            )
        if self._hidden:
            yield (
                f"Rows that were read, though they are hidden: {row_list(self._hidden)}. If they "
                "do not count, delete them."
            )
        for column in self._table.unread:
            yield from _bearing_on_values(column)


def _bearing_on_values(column: UnreadColumn) -> Iterator[str]:
    cells = column.first_rows
    not_read = f"The column {excerpt(column.name)!r} was not read"
    if cell := next(filter(_Rejections(column.heading), cells), None):
        cure = f"set {naming(REVIEW, column.heading)}" if column.heading else "delete them"
        yield (
            f"{not_read}, and row {cells[cell]} has {excerpt(cell)!r} in it. If such rows do not "
            f"count, {cure}."
        )
    if cell := next((cell for cell in column.sample if cell.strip() in _BOUNDS), None):
        yield f"{not_read}, and row {cells[cell]} has {cell!r} in it. Its value was taken as exact."
    if _OF_UNITS.fullmatch(loosely(column.heading)) and len(set(map(fold, column.sample))) > 1:
        yield (
            f"{not_read}, and holds {choices([excerpt(cell) for cell in column.sample])}. If these "
            "are the outcome's units, give every value in one of them."
        )

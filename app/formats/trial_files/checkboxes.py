"""REDCap exports a checkbox that nobody has looked at just as it does the answer no."""

import re
from collections.abc import Iterator

from app.formats.cells.codes import YES_OR_NO, code_key
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import row_list
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE, naming
from app.formats.trial_files.table.file_table import FileTable

# Raw, labelled, and labelled after R has replaced the punctuation.
_HEADING = re.compile(r".___\w|\(choice ?=|\.\.choice\.")
_COMPLETE = ("2", "complete", "completed", "yes", "true")
_UNVERIFIED = ("1", "unverified")


class Checkboxes:
    def __init__(self, table: FileTable) -> None:
        self._table = table
        self._in_use = bool(
            table.chosen.get(FORM_STATUS)
            or _HEADING.search(table.headings[VALUE])
            or "Unchecked" in table.column(VALUE)
        )
        self._unfilled: set[int] = set()
        self._unverified: set[int] = set()

    @property
    def needs_form_status(self) -> bool:
        return self._in_use

    def is_unfilled(self, row: Row) -> bool:
        table = self._table
        if not (self._in_use and FORM_STATUS in table):
            return False
        status = code_key(table.cell(row, FORM_STATUS))
        if status in _COMPLETE or YES_OR_NO.get(code_key(table.cell(row, VALUE))) is not False:
            return False
        (self._unverified if status in _UNVERIFIED else self._unfilled).add(row.number)
        return row.number in self._unfilled

    def notices(self) -> Iterator[str]:
        table = self._table
        box, status = table.headings[VALUE], table.headings.get(FORM_STATUS)
        if self._unfilled:
            yield (
                f"Rows with no outcome yet, as {box!r} is unchecked and {status!r} shows an "
                f"incomplete form: {row_list(sorted(self._unfilled))}. Complete the forms or, if "
                f"these boxes do mean no, set {naming(FORM_STATUS, '')}."
            )
        if self._unverified:
            yield (
                f"Rows where the unchecked {box!r} was taken as an answer, though the form is "
                f"unverified: {row_list(sorted(self._unverified))}."
            )
        if self._in_use and status is None and FORM_STATUS not in table.chosen:
            yield (
                f"Each unchecked {box!r} was taken as an answer, though a form that is not "
                f"filled in gives the same. Add the form's status, or set {naming(FORM_STATUS)}."
            )

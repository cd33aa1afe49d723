"""Outcomes that are REDCap checkboxes.

REDCap exports a checkbox that nobody has looked at just as it does the answer no. Only the status
of its form tells them apart.
"""

import re
from collections.abc import Iterator

from app.formats.cells.codes import YES_OR_NO, code_key
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import row_list
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE
from app.formats.trial_files.table.file_table import FileTable

# The heading may be raw, labelled, or labelled after R has replaced the punctuation.
_CHECKBOX_HEADING = re.compile(r".___\w|\(choice ?=|\.\.choice\.")
_FORM_COMPLETE = ("2", "complete", "completed", "yes", "true")
_FORM_UNVERIFIED = ("1", "unverified")


class Checkboxes:
    def __init__(self, table: FileTable) -> None:
        self._table = table
        self.outcome_is_checkbox = bool(
            table.chosen_headings.get(FORM_STATUS)
            or _CHECKBOX_HEADING.search(table.headings.get(VALUE, ""))
            or "Unchecked" in table.column(VALUE)
        )
        self._unanswered_rows: set[int] = set()
        self._unverified_rows: set[int] = set()

    def is_unanswered(self, row: Row) -> bool:
        """Say whether the box is unchecked on an incomplete form, and note the row if so."""
        table = self._table
        if not self.outcome_is_checkbox or FORM_STATUS not in table:
            return False
        status = code_key(table.cell(row, FORM_STATUS))
        if status in _FORM_COMPLETE:
            return False
        is_unchecked = YES_OR_NO.get(code_key(table.cell(row, VALUE))) is False
        if not is_unchecked:
            return False
        if status in _FORM_UNVERIFIED:
            self._unverified_rows.add(row.number)
            return False
        self._unanswered_rows.add(row.number)
        return True

    def notices(self) -> Iterator[str]:
        table = self._table
        box_heading = table.headings.get(VALUE)
        status_heading = table.headings.get(FORM_STATUS)
        if self._unanswered_rows:
            rows = row_list(sorted(self._unanswered_rows))
            yield (
                f"Rows with no outcome yet, as {box_heading!r} is unchecked and {status_heading!r} "
                f"shows an incomplete form: {rows}. Complete the forms or, if these boxes do mean "
                f"no, set {table.column_option(FORM_STATUS, '')}."
            )
        if self._unverified_rows:
            yield (
                f"Rows where the unchecked {box_heading!r} was taken as an answer, though the form "
                f"is unverified: {row_list(sorted(self._unverified_rows))}."
            )
        lacks_status = status_heading is None and FORM_STATUS not in table.chosen_headings
        if self.outcome_is_checkbox and lacks_status:
            yield (
                f"Each unchecked {box_heading!r} was taken as an answer, though a form that is not "
                "filled in gives the same. Add the form's status, or set "
                f"{table.column_option(FORM_STATUS)}."
            )

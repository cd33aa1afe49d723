"""Reads ids and sites: text, which spreadsheets and statistics programs are apt to change."""

import re
from collections.abc import Iterable, Iterator

from openpyxl.cell.cell import ERROR_CODES
from pydantic import TypeAdapter, ValidationError

from app.common.requests.model import as_mistake
from app.common.requests.text import Name, fold
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import BadCell, DateCell, FailedCell, FormattedCell, NumberCell
from app.formats.cells.mistakes import option_text
from app.formats.trial_files.table.file_table import FileTable

_NAME_VALIDATOR = TypeAdapter(Name)
# Most ids are like this, and none of the checks below could find fault with one.
_PLAIN_ID = re.compile(r"[\w/-]{1,64}", re.ASCII)
_ROUNDED_BY_EXCEL = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]{2}", re.IGNORECASE)
_DIGITS_EXCEL_KEEPS = 15
_ENTER_AS_TEXT = "Format the column as text and enter it again."
_WHOLE_WITH_DECIMALS = re.compile(r"(0|[1-9][0-9]*)[.,]0+")
_TRUE_FRACTION = re.compile(r"[0-9]+[.,]0*[1-9][0-9]*")
_WORDS_FOR_BLANK = {"na", "n/a", "n.a.", "<na>", "nan", "null", "none", "\\n", ".", "-"}


def means_blank(cell: str) -> bool:
    """Say whether the cell holds what programs write where there is nothing."""
    return code_key(cell) in _WORDS_FOR_BLANK


def bare_form(cell: str) -> str:
    """Give the cell without its number format, or without the decimals of 1001.0."""
    return code_key(cell) if _WHOLE_WITH_DECIMALS.fullmatch(cell) else str(cell)


class IdsAsShown:
    """Reads a column of ids as the file shows them, held to the same rules as in a request."""

    def __init__(self, table: FileTable) -> None:
        self._missing = missing_codes(table.options)

    def __call__(self, cell: str) -> str | None:
        if type(cell) is str and _PLAIN_ID.fullmatch(cell):
            return cell
        if isinstance(cell, FailedCell) or cell in ERROR_CODES:
            if code_key(cell) in self._missing:
                return None
            raise BadCell(
                "This is a spreadsheet's error. Give the text itself or, if it means a blank, "
                f"set {option_text('missing', cell)}."
            )
        if isinstance(cell, DateCell):
            raise BadCell(f"The spreadsheet has turned this into a date. {_ENTER_AS_TEXT}")
        too_long = isinstance(cell, NumberCell) and abs(float(cell)) >= 10**_DIGITS_EXCEL_KEEPS
        if too_long or _ROUNDED_BY_EXCEL.fullmatch(cell):
            raise BadCell(f"The spreadsheet has rounded this as a number. {_ENTER_AS_TEXT}")
        try:
            return _NAME_VALIDATOR.validate_python(_shown_text(cell))
        except ValidationError as error:
            raise BadCell(as_mistake(error.errors()[0]).detail) from error


def _shown_text(cell: str) -> str:
    if not isinstance(cell, FormattedCell):
        return str(cell)
    shown = cell.shown()
    if shown is None:
        code = cell.number_format.code
        raise BadCell(f"The number format {code!r} shows this as something else. {_ENTER_AS_TEXT}")
    return shown


class IdsAsMeant:
    """Reads new ids or sites, for which `NA` is a blank and 1001.0 is 1001.

    One of the `known` ids is read as it is written, whatever it looks like.
    """

    def __init__(self, table: FileTable, name: str, known: Iterable[str] = ()) -> None:
        self._heading = table.headings.get(name)
        self._as_shown = IdsAsShown(table)
        self._known = {fold(text) for text in known}
        self._missing = missing_codes(table.options)
        if name != "site":
            # The code 999 for a missing outcome says nothing of participant 999.
            self._missing = {code for code in self._missing if not any(map(str.isdigit, code))}
        # Among 1.1 and 1.2, the id 1.0 is as it was meant.
        self._has_fractions = any(map(_TRUE_FRACTION.fullmatch, table.column(name)))
        self._first_example_by_kind: dict[str, str] = {}

    def __call__(self, cell: str) -> str | None:
        if fold(cell) not in self._known and (means_blank(cell) or code_key(cell) in self._missing):
            self._first_example_by_kind.setdefault("blank", f"{cell!r} was read as a blank")
            return None
        shown = self._as_shown(cell)
        bare = bare_form(cell)
        if shown is None or shown == bare or fold(shown) in self._known:
            return shown
        # A number format was chosen on purpose, but the decimals of 1001.0 seldom were.
        has_stray_decimals = shown == cell and not self._has_fractions
        if fold(bare) in self._known or has_stray_decimals:
            example = f"{shown!r} was read as {bare!r}, and others likewise"
            self._first_example_by_kind.setdefault("bare", example)
            return bare
        return shown

    def notices(self) -> Iterator[str]:
        for example in self._first_example_by_kind.values():
            yield f"In the column {self._heading!r}, {example}."

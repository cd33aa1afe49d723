"""Reads numbers as people write them. A column's other cells may settle what 1,234 means."""

import re
from collections.abc import Iterable

from app.common.limits import MAX_MAGNITUDE
from app.formats.cells.codes import TYPOGRAPHY_TO_ASCII
from app.formats.cells.kinds import BadCell, DateCell, FailedCell, NumberCell
from app.formats.cells.mistakes import option_text
from app.formats.cells.options import DecimalMark


def _number_pattern(*, decimal: str, thousands: str) -> re.Pattern[str]:
    """Match a number. A space or an apostrophe may set off its thousands too."""
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{thousands} '])\d{{3}}(?:(?P=separator)\d{{3}})*"
    unsigned = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{unsigned})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERN_BY_MARK: dict[DecimalMark, re.Pattern[str]] = {
    "point": _number_pattern(decimal=".", thousands=","),
    "comma": _number_pattern(decimal=",", thousands="."),
}
_WITH_UNIT = re.compile(r"[-+]?[.,]?\d[\d.,]* ?([%\uff05$£€]|°?[^\W\d]{1,4}(/\w+)?)|[%$£€] ?\d.*")
# Most cells are like this, and one short pattern is quicker than the two long ones.
_CLEARLY_A_POINT = re.compile(r"-?\d{1,20}\.(\d\d?|\d{4,20})", re.ASCII)
# Accountants' formats write a negative number so.
_IN_BRACKETS = re.compile(r"\( ?([0-9.,][0-9.,' ]*?) ?\)")
_LONGEST_NUMBER = 400


class NotANumber(BadCell):
    """The cell may be a code for a missing value. The caller finishes the message's sentence."""


def may_hold_a_measurement(cell: str) -> bool:
    """Say whether text such as `<50` or `12*` would lose a result if it were called missing."""
    if isinstance(cell, FailedCell) or cell.startswith("#"):
        return False
    is_a_plain_number = bool(_readings(cell)) and not cell.startswith("(")
    return any(map(str.isdigit, cell)) and not is_a_plain_number


def _without_typography(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(TYPOGRAPHY_TO_ASCII)


def _readings(cell: str) -> dict[DecimalMark, float]:
    """Give what the text means under each decimal mark that it fits."""
    if _CLEARLY_A_POINT.fullmatch(cell):
        return {"point": float(cell)}
    text = _without_typography(cell)
    if bracketed := _IN_BRACKETS.fullmatch(text):
        text = f"-{bracketed[1]}"
    if len(text) > _LONGEST_NUMBER:
        return {}
    readings: dict[DecimalMark, float] = {}
    for mark, pattern in _PATTERN_BY_MARK.items():
        if match := pattern.fullmatch(text):
            separator = match["separator"]
            ungrouped = text.replace(separator, "") if separator else text
            readings[mark] = float(ungrouped.replace(",", "."))
    return readings


class NumberReader:
    """Reads the numbers of one column, with the decimal mark that is stated or that it shows."""

    def __init__(
        self, cells: Iterable[str], decimal: DecimalMark | None, delimiter: str | None
    ) -> None:
        self._stated_mark = decimal
        self._mark = decimal or _infer_decimal_mark(cells, delimiter)
        self.thousands_example: str | None = None
        """A cell, if any, whose mark only the other cells showed to be between thousands."""
        self.brackets_example: str | None = None
        """A cell, if any, whose brackets were read as a minus sign."""

    def __call__(self, cell: str) -> float:
        if isinstance(cell, DateCell):
            raise BadCell("The spreadsheet holds this as a date or a time. Enter it as a number.")
        if isinstance(cell, FailedCell):
            raise NotANumber("This is a spreadsheet's error. Give a number")
        number = float(cell) if isinstance(cell, NumberCell) else self._from_text(cell)
        # Written this way round, the test refuses NaN too.
        if not abs(number) <= MAX_MAGNITUDE:
            raise BadCell(f"Give a number from -{MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}.")
        return number

    def _from_text(self, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            # A number with a unit is a measurement, which would be lost if it were called missing.
            if _WITH_UNIT.fullmatch(_without_typography(cell)):
                raise BadCell("Give a plain number with no % or unit, on the scale of the others.")
            raise NotANumber("Give a plain number")
        if cell.startswith("(") and self.brackets_example is None:
            self.brackets_example = cell
        if self._stated_mark and self._stated_mark not in readings:
            raise BadCell(
                f"Write it with a decimal {self._stated_mark}, as the option `decimal` says."
            )
        meanings = set(readings.values())
        if len(meanings) == 1:
            return meanings.pop()
        if self._mark is None:
            raise BadCell(
                f"This is {readings['point']:g} with a decimal point and {readings['comma']:g} "
                f"with a decimal comma. Set {option_text('decimal', 'point')} or "
                f"{option_text('decimal', 'comma')}."
            )
        number = readings[self._mark]
        # Of the two meanings, the larger takes the mark to be between thousands.
        if not self._stated_mark and abs(number) == max(map(abs, meanings)):
            self.thousands_example = cell
        return number


def _infer_decimal_mark(cells: Iterable[str], delimiter: str | None) -> DecimalMark | None:
    """Give the mark that the cells show, or None if they leave it open or show both."""
    marks_shown: set[DecimalMark] = set()
    has_commas = False
    texts = {cell for cell in cells if type(cell) is str and not cell.isdigit()}
    for text in texts:
        readings = _readings(text)
        if readings and "," in _without_typography(text):
            has_commas = True
        if len(readings) == 1:
            marks_shown.update(readings)
    if len(marks_shown) == 1:
        return marks_shown.pop()
    # Semicolons come from countries where 1.234 may be over a thousand.
    if marks_shown or has_commas or delimiter == ";":
        return None
    return "point"

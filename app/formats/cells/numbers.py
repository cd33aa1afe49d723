"""Numbers as people write them. A column's other cells may settle what 1,234 means."""

import re
from collections.abc import Iterable

from app.common.limits import MAX_MAGNITUDE
from app.formats.cells.codes import TYPOGRAPHY
from app.formats.cells.kinds import BadCell, DateCell, FailedCell, NumberCell
from app.formats.cells.mistakes import option
from app.formats.cells.options import DecimalMark


def _pattern(point: str, comma: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{comma} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _pattern(".", ","),
    "comma": _pattern(",", "."),
}
_WITH_UNIT = re.compile(r"[-+]?[.,]?\d[\d.,]* ?([%\uff05$£€]|°?[^\W\d]{1,4}(/\w+)?)|[%$£€] ?\d.*")
# Most cells are like this, and one short pattern is quicker than the two long ones.
_CLEARLY_A_POINT = re.compile(r"-?\d{1,20}\.(\d\d?|\d{4,20})", re.ASCII)
# Accountants' formats write a negative number so.
_IN_BRACKETS = re.compile(r"\( ?([0-9.,][0-9.,' ]*?) ?\)")
_LONGEST = 400


class NotANumber(BadCell):
    pass


def may_hold_a_measurement(cell: str) -> bool:
    """Say whether text such as `<50` or `12*` would lose a result if it were called missing."""
    if isinstance(cell, FailedCell) or cell.startswith("#"):
        return False
    is_a_plain_number = bool(_readings(cell)) and not cell.startswith("(")
    return any(map(str.isdigit, cell)) and not is_a_plain_number


def _plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(TYPOGRAPHY)


def _readings(cell: str) -> dict[DecimalMark, float]:
    """What the text means under each decimal mark that it fits."""
    if _CLEARLY_A_POINT.fullmatch(cell):
        return {"point": float(cell)}
    text = _plain(cell)
    if bracketed := _IN_BRACKETS.fullmatch(text):
        text = f"-{bracketed[1]}"
    readings: dict[DecimalMark, float] = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) <= _LONGEST and (fit := pattern.fullmatch(text)):
            digits = text.replace(fit["gap"], "") if fit["gap"] else text
            readings[mark] = float(digits.replace(",", "."))
    return readings


class Numbers:
    """Reads the numbers of one column."""

    def __init__(
        self, cells: Iterable[str], decimal: DecimalMark | None, delimiter: str | None
    ) -> None:
        self._stated = decimal
        self._mark = decimal or _mark_shown(cells, delimiter)
        self.thousands: str | None = None
        """A cell, if any, whose mark only the other cells showed to be between thousands."""
        self.bracketed: str | None = None
        """A cell, if any, whose brackets were read as a minus sign."""

    def __call__(self, cell: str) -> float:
        if isinstance(cell, DateCell):
            raise BadCell("The spreadsheet holds this as a date or a time. Enter it as a number.")
        if isinstance(cell, FailedCell):
            raise NotANumber("This is a spreadsheet's error. Give a number")
        number = float(cell) if isinstance(cell, NumberCell) else self._from_text(cell)
        if not abs(number) <= MAX_MAGNITUDE:
            raise BadCell(f"Give a number from -{MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}.")
        return number

    def _from_text(self, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            # Declared as missing, a measurement would be lost.
            if _WITH_UNIT.fullmatch(_plain(cell)):
                raise BadCell("Give a plain number with no % or unit, on the scale of the others.")
            raise NotANumber("Give a plain number")
        if cell.startswith("("):
            self.bracketed = self.bracketed or cell
        if self._stated and self._stated not in readings:
            raise BadCell(f"Write it with a decimal {self._stated}, as the option `decimal` says.")
        if len(meanings := set(readings.values())) == 1:
            return meanings.pop()
        if self._mark is None:
            raise BadCell(
                f"This is {readings['point']:g} with a decimal point and {readings['comma']:g} "
                f"with a decimal comma. Set {option('decimal', 'point')} or "
                f"{option('decimal', 'comma')}."
            )
        number = readings[self._mark]
        if not self._stated and abs(number) == max(map(abs, meanings)):
            self.thousands = cell
        return number


def _mark_shown(cells: Iterable[str], delimiter: str | None) -> DecimalMark | None:
    shown: set[DecimalMark] = set()
    has_commas = False
    for cell in {cell for cell in cells if type(cell) is str and not cell.isdigit()}:
        readings = _readings(cell)
        has_commas |= bool(readings) and "," in _plain(cell)
        if len(readings) == 1:
            shown.update(readings)
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # Semicolons come from countries where 1.234 may be over a thousand.
    return None if has_commas or delimiter == ";" else "point"

"""Reads a column of times from randomization as days, whatever its unit."""

import re
from collections.abc import Iterator

from app.common.errors import Mistake
from app.common.limits import MAX_DAYS
from app.common.requests.text import choices, fold
from app.formats.cells.codes import loose_key
from app.formats.cells.kinds import BadCell
from app.formats.cells.mistakes import excerpt, mistake_in_file, option_text
from app.formats.trial_files.follow_up_columns import DAYS
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.values import MeasurementReader
from app.stats.outcomes.assumptions import DAYS_A_MONTH, DAYS_A_YEAR

_DAYS_IN = {
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": DAYS_A_MONTH,
    "years": DAYS_A_YEAR,
}
_UNIT_WORDS = {
    "hours": re.compile(r"hour|(?<![a-z])hrs(?![a-z])"),
    "days": re.compile(r"day"),
    "weeks": re.compile(r"week|wks?(?![a-z])"),
    "months": re.compile(r"month|mths?(?![a-z])|(?<![a-z])mos?(?![a-z])"),
    "years": re.compile(r"year|yrs?(?![a-z])"),
}
# By custom these are in days, if they hold whole numbers and nothing in the file says otherwise.
_USUALLY_IN_DAYS = ("time", "aval")
_UNIT_HEADING = re.compile(r"avalu|timeunits?")
_MAY_NAME_THE_UNIT = re.compile(r"units?|param")
# A converted time keeps so few decimals that a spreadsheet saves it unchanged.
_DECIMALS_KEPT = 6
_LEAST_SUSPECT = 999


class DaysReader(MeasurementReader):
    _meaning_of_missing = "that the time is not known"

    def __init__(self, table: FileTable) -> None:
        super().__init__(table, DAYS)
        self._table = table
        self._given_unit = table.options.time_unit
        self._days_in_unit = _DAYS_IN[self._given_unit or "days"]
        self._units_stated = self._find_stated_units()

    def _find_stated_units(self) -> dict[str, str]:
        """Give each unit that the file states for the column, with where it does so."""
        stated = dict.fromkeys(_units_in(self._table.heading_without_outcome(DAYS)), "its heading")
        for column in self._table.unread:
            heading = loose_key(column.heading)
            where = f"the column {column.heading!r}"
            for cell in column.sample:
                if _UNIT_HEADING.fullmatch(heading):
                    stated |= dict.fromkeys(_units_in(cell) or [excerpt(cell)], where)
                elif _MAY_NAME_THE_UNIT.fullmatch(heading):
                    stated |= dict.fromkeys(_units_in(_last_in_brackets(cell)), where)
        return stated

    def _parse(self, cell: str) -> float | None:
        time = super()._parse(cell)
        if time is None:
            return None
        days = time
        if self._days_in_unit != 1:
            days = round(time * self._days_in_unit, _DECIMALS_KEPT)
        if not 0 <= days <= MAX_DAYS:
            raise self._bad_cell(cell, f"Give a time from 0 to {MAX_DAYS:,} days")
        return days

    def questions(self) -> Iterator[Mistake]:
        """Ask for the unit, unless it is days beyond doubt or the option agrees with the file."""
        the_column = f"The column {self._heading!r}"
        if len(self._units_stated) > 1:
            yield mistake_in_file(
                f"{the_column} is said to be in several units: {choices(list(self._units_stated))}."
                " Give every time in one unit, and make the headings and the units agree."
            )
            return
        for unit, where in self._units_stated.items():
            said = f"{the_column} is in {unit}, going by {where}"
            if self._given_unit is None and unit != "days":
                answer = option_text("time_unit", unit if unit in _DAYS_IN else "UNIT")
                yield mistake_in_file(f"{said}. To have it turned into days, set {answer}.")
            elif self._given_unit not in (None, unit) and unit in _DAYS_IN:
                yield mistake_in_file(
                    f"{said}, but `time_unit` says {self._given_unit}. Correct one of them."
                )
        if not self._units_stated and not self._given_unit and not self._is_in_days_by_custom():
            yield mistake_in_file(
                f"{the_column} does not say what unit it is in. Set "
                f"{option_text('time_unit', 'days')}, or else weeks, months or years."
            )

    def _is_in_days_by_custom(self) -> bool:
        is_chosen = DAYS in self._table.chosen_headings
        heading = loose_key(self._table.heading_without_outcome(DAYS))
        if not is_chosen and heading not in _USUALLY_IN_DAYS:
            return False
        rows = filter(self._table.passes_filter, self._table.rows)
        cells = {self._table.cell(row, DAYS) for row in rows}
        return not any(self._has_a_fraction(cell) for cell in cells if cell)

    def _has_a_fraction(self, cell: str) -> bool:
        try:
            days = self(cell)
        except BadCell:
            return False
        return days is not None and not days.is_integer()

    def _suspects(self) -> list[float]:
        """Among many days, 777 or 998 is no sign of a code. Only the longest time can be one."""
        longest = max(self._values_seen, default=0)
        return [code for code in super()._suspects() if code == longest >= _LEAST_SUSPECT]

    def notices(self) -> Iterator[str]:
        if self._days_in_unit != 1:
            yield (
                f"The {self._given_unit} in the column {self._heading!r} were turned into days, at "
                f"{self._days_in_unit:.6g} days each."
            )
        elif not self._units_stated and not self._given_unit:
            yield (
                f"The column {self._heading!r} names no unit, and was read as days. If it is in "
                f"another, set {option_text('time_unit', 'months')} or the like."
            )
        yield from super().notices()


def _units_in(text: str) -> list[str]:
    return [unit for unit, words in _UNIT_WORDS.items() if words.search(fold(text))]


def _last_in_brackets(text: str) -> str:
    """Give the unit of "Death by day 90 (weeks)". A text of one word may be a unit itself."""
    _, bracket, inside = text.rpartition("(")
    return inside if bracket or " " not in text.strip() else ""

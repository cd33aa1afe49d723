"""What an export says has happened since randomization, to each participant and to the trial."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

from pydantic import TypeAdapter, ValidationError

from app.common.limits import MAX_DAYS
from app.common.requests.text import Name, choices
from app.formats.cells.codes import code_key, missing_codes, yes_or_no
from app.formats.cells.dates import read_moment
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.numbers import NumberReader
from app.formats.trial_files.covariates import CovariateReader
from app.formats.trial_files.export_layout import (
    PAUSED_SITES,
    RETRACTED_DAYS,
    STAGES_CLOSED_AT,
    added_columns,
    corrected_columns,
)
from app.formats.trial_files.identifiers import IdsAsShown
from app.formats.trial_files.levels import LevelReader
from app.formats.trial_files.people import agreed_value
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design

_Fact = TypeVar("_Fact")


class Corrections(NamedTuple):
    covariates: CovariateValues | None = None
    """All the covariates as they now stand, or None if none was corrected."""
    original_site: str | None = None
    same_as: str | None = None
    unblinded: bool = False
    retracted_value: float | None = None
    """It is as stored, so a level of a scale is its position."""
    retracted_days: float | None = None


_NO_CORRECTIONS = Corrections()
_SITE_LIST = TypeAdapter(list[Name])


def correction_columns(design: Design) -> list[str]:
    return [*corrected_columns(design).values(), *added_columns(design).values()]


class RetractedReader:
    """Reads the last value of one outcome that an export says was retracted."""

    def __init__(self, table: FileTable, design: Design, columns: Mapping[str, str]) -> None:
        self._table = table
        self._design = design
        self._missing = missing_codes(table.options)
        self._retracted_value = columns.get("retracted_value", "")
        self._retracted_days = columns.get(RETRACTED_DAYS, "")
        retracted_cells = [
            *table.column(self._retracted_value),
            *table.column(self._retracted_days),
        ]
        self._numbers = NumberReader(retracted_cells, table.options.decimal, table.delimiter)
        levels = design.outcome.levels
        self._levels = LevelReader(table, levels, codes={}) if levels else None

    def read(self, rows: Sequence[Row]) -> tuple[float | None, float | None]:
        """Give the value that was retracted, and its days."""
        table = self._table
        if self._levels:
            position = agreed_value(table, rows, self._retracted_value, self._levels)
            return (None if position is None else float(position)), None
        value = agreed_value(table, rows, self._retracted_value, self._parse_number)
        if value is None or not self._design.outcome.kind.is_followed:
            return value, None
        days = agreed_value(table, rows, self._retracted_days, self._parse_days)
        for mistake in self._design.outcome.mistakes(value, days):
            detail = f"Check this and {self._retracted_days!r}. {mistake.detail}"
            table.reject(rows[0], self._retracted_value, detail)
        return value, days

    def _parse_days(self, cell: str) -> float | None:
        days = self._parse_number(cell)
        if days is not None and not 0 <= days <= MAX_DAYS:
            raise BadCell(f"Give a number of days from 0 to {MAX_DAYS:,}.")
        return days

    def _parse_number(self, cell: str) -> float | None:
        return None if code_key(cell) in self._missing else self._numbers(cell)


class CorrectionReader:
    """Reads the corrections in an export. Other systems may mean other things by their headings."""

    def __init__(self, table: FileTable, design: Design) -> None:
        self._table = table
        self._design = design
        self._columns = added_columns(design)
        # R writes an export's blanks back as NA, so any of these columns may hold a missing code.
        self._missing = missing_codes(table.options)
        self._covariates = CovariateReader(table, design, corrected_columns(design), codes={})
        self._ids = IdsAsShown(table)
        self._retracted = RetractedReader(table, design, self._columns)

    def read(self, rows: Sequence[Row], covariates: CovariateValues) -> Corrections:
        """Read the corrections of one person, who was randomized with these covariates."""
        table = self._table
        if not table.is_export:
            return _NO_CORRECTIONS
        columns = self._columns
        corrected = covariates | self._covariates.read_corrected(rows)
        retracted_value, retracted_days = self._retracted.read(rows)
        return Corrections(
            covariates=None if corrected == covariates else corrected,
            original_site=agreed_value(table, rows, columns["original_site"], self._parse_id),
            same_as=agreed_value(table, rows, columns["same_as"], self._parse_id),
            unblinded=bool(agreed_value(table, rows, columns["unblinded"], self._parse_flag)),
            retracted_value=retracted_value,
            retracted_days=retracted_days,
        )

    def closing_times(self) -> list[datetime]:
        """Give the time at which each stage closed, if the file says."""
        name = self._columns.get(STAGES_CLOSED_AT, "")
        return self._of_whole_trial(name, self._parse_times) or []

    def was_paused(self) -> bool:
        return bool(self._trial_flag("paused"))

    def paused_sites(self) -> list[str]:
        """List the sites that have a pause of their own."""
        return self._of_whole_trial(self._columns[PAUSED_SITES], _parse_sites) or []

    def was_completed(self) -> bool | None:
        """Give None if the file does not say, as an earlier release's export does not."""
        return self._trial_flag("trial_completed")

    def _trial_flag(self, name: str) -> bool | None:
        return self._of_whole_trial(self._columns[name], self._parse_flag)

    def _of_whole_trial(self, name: str, parse: Callable[[str], _Fact | None]) -> _Fact | None:
        """Read what an export repeats on each row. A row added by hand may be blank there."""
        table = self._table
        if not table.is_export or name not in table:
            return None
        for row in table.rows:
            if table.has_cell(row, name):
                return table.read(row, name, parse)
        return None

    def notices(self) -> Iterator[str]:
        table = self._table
        if table.is_export:
            return
        names = correction_columns(self._design)
        filled_headings = [table.headings[name] for name in names if any(table.column(name))]
        if filled_headings:
            yield (
                f"These columns were not read: {choices(filled_headings)}. They count only in a "
                "statistician's export, which has the columns 'sequence' and 'stages_closed'."
            )

    def _parse_flag(self, cell: str) -> bool | None:
        return yes_or_no(cell, self._missing)

    def _parse_id(self, cell: str) -> str | None:
        return None if code_key(cell) in self._missing else self._ids(cell)

    def _parse_times(self, cell: str) -> list[datetime] | None:
        if code_key(cell) in self._missing:
            return None
        return [read_moment(text.strip(), order=None, zone=UTC).at for text in cell.split(";")]


def _parse_sites(cell: str) -> list[str]:
    try:
        return _SITE_LIST.validate_json(cell)
    except ValidationError as error:
        raise BadCell('Write the paused sites as an export does: ["North", "South"].') from error

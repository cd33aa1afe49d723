"""What an export says has happened to a participant since they were randomized."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from app.common.requests.text import choices
from app.formats.cells.codes import code_key, missing_codes, yes_or_no
from app.formats.cells.kinds import Row
from app.formats.cells.numbers import Numbers
from app.formats.trial_files.covariates import CovariateColumns
from app.formats.trial_files.export_layout import added_columns, corrected_columns
from app.formats.trial_files.identifiers import IdsAsShown
from app.formats.trial_files.people import agreed
from app.formats.trial_files.table.columns import ColumnSpec
from app.formats.trial_files.table.file_table import FileTable, Parsed
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design


class Corrections(NamedTuple):
    covariates: CovariateValues | None = None
    original_site: str | None = None
    same_as: str | None = None
    unblinded: bool = False
    retracted_value: float | None = None


_NONE = Corrections()


def correction_columns(design: Design) -> Iterator[ColumnSpec]:
    return map(ColumnSpec, (*corrected_columns(design).values(), *added_columns(design).values()))


class CorrectionReader:
    """Other systems may mean other things by these headings, so only an export's are read."""

    def __init__(self, table: FileTable, design: Design) -> None:
        self._table, self._design, self._columns = table, design, added_columns(design)
        self._in_use, self._missing = table.is_export, missing_codes(table.options)
        self._covariates = CovariateColumns(table, design, corrected_columns(design), {})
        self._ids = IdsAsShown(table)
        retracted = table.column(self._columns["retracted_value"])
        self._numbers = Numbers(retracted, table.options.decimal, table.delimiter)

    def of(self, rows: Sequence[Row], covariates: CovariateValues) -> Corrections:
        if not self._in_use:
            return _NONE
        table, columns = self._table, self._columns
        corrected = covariates | self._covariates.changed(rows)
        return Corrections(
            None if corrected == covariates else corrected,
            agreed(table, rows, columns["original_site"], self._unless_missing(self._ids)),
            agreed(table, rows, columns["same_as"], self._unless_missing(self._ids)),
            bool(agreed(table, rows, columns["unblinded"], self._flag)),
            agreed(table, rows, columns["retracted_value"], self._unless_missing(self._numbers)),
        )

    def was_paused(self) -> bool:
        return bool(self._of_the_trial("paused"))

    def was_completed(self) -> bool | None:
        """None if the file does not say, as an earlier release's export does not."""
        return self._of_the_trial("trial_completed")

    def _of_the_trial(self, name: str) -> bool | None:
        table = self._table
        if not (self._in_use and table.rows):
            return None
        return table.read(table.rows[0], self._columns[name], self._flag)

    def notices(self) -> Iterator[str]:
        table = self._table
        names = (column.name for column in correction_columns(self._design))
        filled = [table.headings[name] for name in names if any(table.column(name))]
        if filled and not self._in_use:
            yield (
                f"These columns were not read: {choices(filled)}. They count only in a "
                "statistician's export, which has the columns 'sequence' and 'stages_closed'."
            )

    def _flag(self, cell: str) -> bool | None:
        return yes_or_no(cell, self._missing)

    def _unless_missing(self, read: Callable[[str], Parsed]) -> Callable[[str], Parsed | None]:
        """R writes an export's blanks back as NA."""
        return lambda cell: None if code_key(cell) in self._missing else read(cell)

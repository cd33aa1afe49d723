"""Reads the columns of stratification factors and baseline variables."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from app.common.requests.text import choices, fold
from app.formats.cells.codes import NameReader, code_key, loose_key, missing_codes
from app.formats.cells.kinds import Row
from app.formats.trial_files.export_layout import CORRECTED_TO_NULL
from app.formats.trial_files.people import agreed_value, required_choice
from app.formats.trial_files.table.columns import ID
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.values import MeasurementReader
from app.stats.design.baseline import CovariateValues, apart_from
from app.stats.design.design import Design

_RowTest = Callable[[Row], bool]

_VISIT_HEADING = re.compile(
    r"visit|event|instance|week|month|day|time|period|wave|phase|^a?tpt|^ady$"
)


def levels_of(design: Design) -> dict[str, Sequence[str]]:
    """Give the levels of each covariate that has any, by its name."""
    levels: dict[str, Sequence[str]] = dict(design.factors)
    for name, variable in design.baseline.items():
        if variable.levels:
            levels[name] = variable.levels
    return levels


class CovariateReader:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        columns: Mapping[str, str],
        codes: Mapping[str, Mapping[str, int]],
    ) -> None:
        """`columns` is keyed by the covariates' names, and `codes` by their columns."""
        self._table = table
        self._columns = columns
        self._levels = levels_of(design)
        missing = missing_codes(table.options)
        self._level_readers: dict[str, NameReader] = {}
        for name, levels in self._levels.items():
            column = columns[name]
            self._level_readers[name] = NameReader(
                column, levels, codes=codes.get(column, {}), missing=missing
            )
        self._number_readers: dict[str, MeasurementReader] = {}
        for name, variable in design.baseline.items():
            if variable.type == "number":
                self._number_readers[name] = MeasurementReader(
                    table, columns[name], least=variable.min, most=variable.max
                )
        self._filters = {name: self._filters_for(columns[name]) for name in self._number_readers}
        self._levels_may_be_unknown = design.variables.levels_may_be_unknown
        self._blank_counts: Counter[str] = Counter()

    def _filters_for(self, column: str) -> dict[str, _RowTest]:
        """Choose the parts of `where` that a baseline number needs, to be one for each person.

        None is tried first, then each alone, and otherwise all are used. They are needed where,
        like ADaM's BASE, the number is that of each row's own parameter. A visit is never chosen,
        since a number that differs between visits may have been measured after randomization.
        """
        filters = {
            heading: test
            for heading, test in self._table.filters_by_heading().items()
            if not _VISIT_HEADING.search(loose_key(heading))
        }
        if not filters or self._is_one_per_person(column, tests=[]):
            return {}
        for heading, test in filters.items():
            if self._is_one_per_person(column, tests=[test]):
                return {heading: test}
        return filters

    def _is_one_per_person(self, column: str, tests: Collection[_RowTest]) -> bool:
        """Say whether each person's rows agree in the column, among those that pass the tests."""
        table = self._table
        blanks = {"", *missing_codes(table.options)}
        first_cell_by_person: dict[str, str] = {}
        for row in table.rows:
            cell = code_key(table.cell(row, column))
            person = fold(table.cell(row, ID))
            if cell in blanks or not person or not all(test(row) for test in tests):
                continue
            first_cell = first_cell_by_person.setdefault(person, cell)
            if first_cell != cell:
                return False
        return True

    def read(self, rows: Sequence[Row]) -> CovariateValues | None:
        """Read one person's covariates. A baseline value may be blank, but a factor may not."""
        table = self._table
        covariates: CovariateValues = {}
        for name, level_reader in self._level_readers.items():
            may_be_unknown = name in self._levels_may_be_unknown
            read_level = agreed_value if may_be_unknown else required_choice
            level = read_level(table, rows, self._columns[name], level_reader)
            if level is not None:
                covariates[name] = self._levels[name][level]
            elif may_be_unknown:
                covariates[name] = None
                self._blank_counts[name] += 1
        for name, number_reader in self._number_readers.items():
            matching_rows = rows
            if tests := self._filters[name].values():
                matching_rows = [row for row in rows if all(test(row) for test in tests)]
            number = agreed_value(table, matching_rows, self._columns[name], number_reader)
            covariates[name] = number
            if number is None:
                self._blank_counts[name] += 1
        return covariates if len(covariates) == len(self._columns) else None

    def read_corrected(self, rows: Sequence[Row]) -> CovariateValues:
        """Read only the covariates that are filled in, as an export's corrections are."""
        table = self._table
        corrected: CovariateValues = {}
        for name, level_reader in self._level_readers.items():
            column = self._columns[name]
            null_mark = apart_from(self._levels[name], CORRECTED_TO_NULL)
            is_null = code_key(table.cell(rows[0], column)) == null_mark
            if is_null and name in self._levels_may_be_unknown:
                corrected[name] = None
                continue
            level = agreed_value(table, rows, column, level_reader)
            if level is not None:
                corrected[name] = self._levels[name][level]
        for name, number_reader in self._number_readers.items():
            column = self._columns[name]
            if code_key(table.cell(rows[0], column)) == CORRECTED_TO_NULL:
                corrected[name] = None
                continue
            number = agreed_value(table, rows, column, number_reader)
            if number is not None:
                corrected[name] = number
        return corrected

    def notices(self) -> Iterator[str]:
        for name in self._levels_may_be_unknown:
            if count := self._blank_counts[name]:
                yield f"People with no {name!r}, who form a group of their own: {count:,}."
        for name, number_reader in self._number_readers.items():
            yield from number_reader.notices()
            if headings := list(self._filters[name]):
                yield (
                    f"{name!r} differs among a person's rows, so it was taken from those that "
                    f"match `where` in {choices(headings)}. Check that it was measured before "
                    "randomization."
                )
            if count := self._blank_counts[name]:
                yield f"People with no {name!r}, who take the mean of the others: {count:,}."

"""The columns of factors and baseline variables."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from app.common.requests.lookalikes import plain_form
from app.common.requests.text import choices, fold
from app.formats.cells.codes import Names, code_key, loosely, missing_codes
from app.formats.cells.kinds import Row
from app.formats.trial_files.export_layout import CORRECTED_TO_NULL
from app.formats.trial_files.people import agreed, required
from app.formats.trial_files.table.columns import ID
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.values import Measurements
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design

_OF_VISITS = re.compile(r"visit|event|instance|week|month|day|time|period|wave|phase|^a?tpt|^ady$")


def levels_of(design: Design) -> dict[str, Sequence[str]]:
    """By name, for each covariate that has levels."""
    return {**design.factors, **{name: x.levels for name, x in design.baseline.items() if x.levels}}


def alike_sites(sites: Iterable[str]) -> Iterator[str]:
    """With no list of sites to check against, a slip of the pen makes a site of its own."""
    by_letters = defaultdict(list)
    for site in sites:
        by_letters["".join(filter(str.isalnum, plain_form(site)))].append(site)
    for alike in by_letters.values():
        if len(alike) > 1:
            yield f"These count as different sites: {choices(alike)}. If that is a slip, mend it."


class CovariateColumns:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        columns: Mapping[str, str],
        codes: Mapping[str, Mapping[str, int]],
    ) -> None:
        """`columns` are by the covariates' names, and `codes` by column."""
        self._table, self._columns, self._levels = table, columns, levels_of(design)
        missing = missing_codes(table.options)
        self._names = {
            name: Names(columns[name], levels, codes.get(columns[name], {}), missing)
            for name, levels in self._levels.items()
        }
        self._numbers = {
            name: Measurements(table, columns[name], variable.min, variable.max)
            for name, variable in design.baseline.items()
            if variable.type == "number"
        }
        self._chosen_by = {name: self._filters_for(name) for name in self._numbers}
        self._nulls = dict.fromkeys(self._numbers, 0)

    def _filters_for(self, name: str) -> dict[str, Callable[[Row], bool]]:
        """Choose the parts of `where` that a baseline number needs, to be one for each person.

        ADaM's BASE is that of each row's own parameter. A visit is never chosen, since a number
        that differs between visits may have been measured after randomization.
        """
        filters = {
            heading: passes
            for heading, passes in self._table.filters_by_heading().items()
            if not _OF_VISITS.search(loosely(heading))
        }
        if not filters:
            return {}
        each_alone = ({heading: passes} for heading, passes in filters.items())
        for chosen in ({}, *each_alone, filters):
            if self._is_one_each(self._columns[name], list(chosen.values())):
                return chosen
        return filters

    def _is_one_each(self, column: str, tests: Sequence[Callable[[Row], bool]]) -> bool:
        table = self._table
        blanks = {"", *missing_codes(table.options)}
        first_cells: dict[str, str] = {}
        for row in table.rows:
            cell = code_key(table.cell(row, column))
            person = fold(table.cell(row, ID))
            if cell in blanks or not person or not all(passes(row) for passes in tests):
                continue
            if first_cells.setdefault(person, cell) != cell:
                return False
        return True

    def given(self, rows: Sequence[Row]) -> CovariateValues | None:
        """None after a mistake. Each level is needed, and a number may be blank."""
        table, found = self._table, CovariateValues()
        for name, names in self._names.items():
            if (level := required(table, rows, self._columns[name], names)) is not None:
                found[name] = self._levels[name][level]
        for name, numbers in self._numbers.items():
            tests = self._chosen_by[name].values()
            own = [row for row in rows if all(passes(row) for passes in tests)] if tests else rows
            found[name] = agreed(table, own, self._columns[name], numbers)
            self._nulls[name] += found[name] is None
        return found if len(found) == len(self._columns) else None

    def changed(self, rows: Sequence[Row]) -> CovariateValues:
        """Only what is filled in."""
        table, found = self._table, CovariateValues()
        for name, names in self._names.items():
            if (level := agreed(table, rows, self._columns[name], names)) is not None:
                found[name] = self._levels[name][level]
        for name, numbers in self._numbers.items():
            column = self._columns[name]
            if code_key(table.cell(rows[0], column)) == CORRECTED_TO_NULL:
                found[name] = None
            elif (number := agreed(table, rows, column, numbers)) is not None:
                found[name] = number
        return found

    def notices(self) -> Iterator[str]:
        for name, numbers in self._numbers.items():
            yield from numbers.notices()
            if headings := list(self._chosen_by[name]):
                yield (
                    f"{name!r} differs among a person's rows, so it was taken from those that "
                    f"match `where` in {choices(headings)}. Check that it was measured before "
                    "randomization."
                )
            if nulls := self._nulls[name]:
                yield f"People with no {name!r}, who take the mean of the others: {nulls:,}."

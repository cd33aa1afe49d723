"""The column `stage_probability`, or one such for each arm: the same within a stage and stratum."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from app.common.limits import LEAST_PROBABILITY, SAME_PROBABILITY, SUM_ROUNDING
from app.common.requests.text import choices
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.numbers import NotANumber, Numbers
from app.formats.trial_files.export_layout import arm_columns
from app.formats.trial_files.people import agreed
from app.formats.trial_files.table.columns import naming
from app.formats.trial_files.table.file_table import FileTable
from app.stats.arrays import Chances
from app.stats.design.design import Design

PROBABILITY = "stage_probability"


class StageProbabilities:
    def __init__(self, table: FileTable, design: Design) -> None:
        self._table, self._design, self._missing = table, design, missing_codes(table.options)
        self._columns = arm_columns(design, PROBABILITY) or [PROBABILITY]
        cells = chain.from_iterable(map(table.column, self._columns))
        self._numbers = Numbers(cells, table.options.decimal, table.delimiter)
        self._first: dict[tuple[int, int, str], tuple[float, int]] = {}

    def of(self, rows: Sequence[Row], stage: int, stratum: int) -> Chances | None:
        found = {column: self._stated(rows, stage, stratum, column) for column in self._columns}
        if not (stated := tuple(chance for chance in found.values() if chance is not None)):
            return None
        if len(found) == 1:
            return 1 - stated[0], stated[0]
        needed = [self._columns[arm] for arm in self._design.open_arms(stage)]
        if [x for x in found if found[x]] == needed and abs(sum(stated) - 1) <= SUM_ROUNDING:
            return tuple(chance or 0.0 for chance in found.values())
        detail = f"Give the stage's probabilities in just {choices(needed)}, adding up to 1."
        self._table.reject(rows[0], next(x for x, chance in found.items() if chance), detail)
        return None

    def _stated(self, rows: Sequence[Row], stage: int, stratum: int, column: str) -> float | None:
        table = self._table
        is_open = self._columns.index(column) in self._design.open_arms(stage)
        read = self._read if is_open else self._read_dropped
        if (stated := agreed(table, rows, column, read)) is None:
            return None
        row = next(row for row in rows if table.cell(row, column))
        first, where = self._first.setdefault((stage, stratum, column), (stated, row.number))
        if abs(stated - first) > SAME_PROBABILITY:
            detail = (
                f"Row {where}, of the same stage and stratum, has {first:.15g}. Give the stage's "
                "probability, the same whichever arm was drawn."
            )
            table.reject(row, column, detail)
        return stated

    def _read(self, cell: str) -> float | None:
        if code_key(cell) in self._missing:
            return None
        with suppress(NotANumber):
            if LEAST_PROBABILITY <= (number := self._numbers(cell)) <= 1 - LEAST_PROBABILITY:
                return number
        raise BadCell("Give the stage's probability, above 0 and below 1.")

    def _read_dropped(self, cell: str) -> float | None:
        return None if code_key(cell) == "0" else self._read(cell)

    def notices(self) -> Iterator[str]:
        table = self._table
        if len(self._columns) > 1:
            if PROBABILITY in table and self._columns[0] not in table:
                yield (
                    f"The column {PROBABILITY!r} was not read. With several arms, give each one's, "
                    f"as in {self._columns[0]!r}."
                )
        elif PROBABILITY not in table and table.all_headings.find("probability"):
            yield (
                "The column 'probability' was not read. If it is the stage's probability of "
                f"treatment, set {naming(PROBABILITY, 'probability')}."
            )

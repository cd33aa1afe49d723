"""The column `stage_probability`: one number for each stage and stratum."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from app.formats.tables.cells import BadCell, Row
from app.formats.tables.codes import code_key, missing_codes
from app.formats.tables.columns import naming
from app.formats.tables.numbers import NotANumber, Numbers
from app.formats.tables.people import agreed
from app.formats.tables.table import FileTable

PROBABILITY = "stage_probability"
_LEAST = 1e-6
_SAME = 1e-9


class StageProbabilities:
    def __init__(self, table: FileTable) -> None:
        self._table = table
        self._missing = missing_codes(table.options)
        self._numbers = Numbers(table.column(PROBABILITY), table.options.decimal, table.delimiter)
        self._first: dict[tuple[int, int], tuple[float, int]] = {}

    def of(self, rows: Sequence[Row], stage: int, stratum: int) -> float | None:
        table = self._table
        if (stated := agreed(table, rows, PROBABILITY, self._read)) is None:
            return None
        row = next(row for row in rows if table.cell(row, PROBABILITY))
        first, where = self._first.setdefault((stage, stratum), (stated, row.number))
        if abs(stated - first) > _SAME:
            detail = (
                f"Row {where}, of the same stage and stratum, has {first:.15g}. Give the stage's "
                "probability of treatment, the same on both arms."
            )
            table.reject(row, PROBABILITY, detail)
        return stated

    def _read(self, cell: str) -> float | None:
        if code_key(cell) in self._missing:
            return None
        with suppress(NotANumber):
            if _LEAST <= (number := self._numbers(cell)) <= 1 - _LEAST:
                return number
        raise BadCell("Give the stage's probability of treatment, above 0 and below 1.")

    def notices(self) -> Iterator[str]:
        if PROBABILITY not in self._table and self._table.all_headings.find("probability"):
            yield (
                "The column 'probability' was not read. If it is the stage's probability of "
                f"treatment, set {naming(PROBABILITY, 'probability')}."
            )

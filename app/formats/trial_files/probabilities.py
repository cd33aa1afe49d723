"""Reads the column `stage_probability` or, with more than two arms, one such for each arm.

Everyone in the same stage and stratum must have the same probabilities.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from app.common.limits import (
    LEAST_PROBABILITY,
    PROBABILITY_SUM_TOLERANCE,
    SAME_PROBABILITY_TOLERANCE,
)
from app.common.requests.text import choices
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.numbers import NotANumber, NumberReader
from app.formats.trial_files.export_layout import arm_columns
from app.formats.trial_files.people import agreed_value
from app.formats.trial_files.table.columns import column_option
from app.formats.trial_files.table.file_table import FileTable
from app.stats.arrays import Chances
from app.stats.design.design import Design

STAGE_PROBABILITY = "stage_probability"


class StageProbabilityReader:
    def __init__(self, table: FileTable, design: Design) -> None:
        self._table = table
        self._design = design
        self._missing = missing_codes(table.options)
        self._columns = arm_columns(design, STAGE_PROBABILITY) or [STAGE_PROBABILITY]
        cells = chain.from_iterable(table.column(column) for column in self._columns)
        self._numbers = NumberReader(cells, table.options.decimal, table.delimiter)
        # For each stage, stratum and column, this has the first probability and its row's number.
        self._first_stated: dict[tuple[int, int, str], tuple[float, int]] = {}

    def read(self, rows: Sequence[Row], stage: int, stratum: int) -> Chances | None:
        """Give each arm's probability, or None if the person's rows give none or they are wrong."""
        stated = {}
        for column in self._columns:
            probability = self._read_column(rows, column, stage=stage, stratum=stratum)
            if probability is not None:
                stated[column] = probability
        if not stated:
            return None
        if len(self._columns) == 1:
            of_treatment = stated[STAGE_PROBABILITY]
            return 1 - of_treatment, of_treatment
        open_columns = [self._columns[arm] for arm in self._design.open_arms(stage)]
        filled_columns = list(stated)
        if (
            filled_columns == open_columns
            and abs(sum(stated.values()) - 1) <= PROBABILITY_SUM_TOLERANCE
        ):
            return tuple(stated.get(column, 0.0) for column in self._columns)
        detail = f"Give the stage's probabilities in just {choices(open_columns)}, adding up to 1."
        self._table.reject(rows[0], filled_columns[0], detail)
        return None

    def _read_column(
        self, rows: Sequence[Row], column: str, *, stage: int, stratum: int
    ) -> float | None:
        """Read one probability, and reject it if it is not that of the stage and stratum."""
        table = self._table
        arm_is_open = self._columns.index(column) in self._design.open_arms(stage)
        parse = self._parse if arm_is_open else self._parse_for_closed_arm
        probability = agreed_value(table, rows, column, parse)
        if probability is None:
            return None
        row = next(row for row in rows if table.cell(row, column))
        first_probability, first_row = self._first_stated.setdefault(
            (stage, stratum, column), (probability, row.number)
        )
        if abs(probability - first_probability) > SAME_PROBABILITY_TOLERANCE:
            detail = (
                f"Row {first_row}, of the same stage and stratum, has {first_probability:.15g}. "
                "Give the stage's probability, the same whichever arm was drawn."
            )
            table.reject(row, column, detail)
        return probability

    def _parse(self, cell: str) -> float | None:
        if code_key(cell) in self._missing:
            return None
        with suppress(NotANumber):
            number = self._numbers(cell)
            if LEAST_PROBABILITY <= number <= 1 - LEAST_PROBABILITY:
                return number
        raise BadCell("Give the stage's probability, above 0 and below 1.")

    def _parse_for_closed_arm(self, cell: str) -> float | None:
        return None if code_key(cell) == "0" else self._parse(cell)

    def notices(self) -> Iterator[str]:
        table = self._table
        if len(self._columns) > 1:
            if STAGE_PROBABILITY in table and self._columns[0] not in table:
                yield (
                    f"The column {STAGE_PROBABILITY!r} was not read. With several arms, give each "
                    f"one's, as in {self._columns[0]!r}."
                )
        elif STAGE_PROBABILITY not in table and table.all_headings.find("probability"):
            yield (
                "The column 'probability' was not read. If it is the stage's probability of "
                f"treatment, set {column_option(STAGE_PROBABILITY, 'probability')}."
            )

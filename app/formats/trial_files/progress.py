"""Reads how far a trial had got, which an export repeats on every row."""

from typing import NamedTuple

from app.formats.cells.codes import code_key, missing_codes, small_whole_number
from app.formats.cells.kinds import BadCell
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design


class TrialProgress(NamedTuple):
    """Each field has the name of its column."""

    stages_closed: int | None = None
    stopped_at: int | None = None


def read_progress(table: FileTable, design: Design) -> TrialProgress:
    # On its own, `stopped_at` may be another system's date of a person's last dose.
    if "stages_closed" not in table:
        return TrialProgress()
    return TrialProgress(
        stages_closed=_stage_on_every_row(table, "stages_closed", design.horizon),
        stopped_at=_stage_on_every_row(table, "stopped_at", design.horizon),
    )


def _stage_on_every_row(table: FileTable, name: str, last_stage: int) -> int | None:
    """Read the one stage that a column holds. Blanks say nothing, so rows may be added by hand."""
    missing = missing_codes(table.options)

    def parse_stage(cell: str) -> int | None:
        number = small_whole_number(cell)
        if number is not None and number <= last_stage:
            return number
        if code_key(cell) in missing:
            return None
        raise BadCell(f"Give a whole number from 0 to {last_stage}, the design's last stage.")

    first_stage = None
    first_row = 0
    for row in table.rows:
        if table.mistakes.is_full:
            break
        stage = table.read(row, name, parse_stage)
        if first_stage is None:
            first_stage = stage
            first_row = row.number
        elif stage is not None and stage != first_stage:
            detail = f"Row {first_row} has {first_stage}. Give the same on every row."
            table.reject(row, name, detail)
    return first_stage

"""How far a trial had got, which an export repeats on every row."""

from typing import NamedTuple

from app.formats.cells.codes import code_key, missing_codes, small_whole
from app.formats.cells.kinds import BadCell
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design


class TrialProgress(NamedTuple):
    stages_closed: int | None = None
    stopped_at: int | None = None


def read_progress(table: FileTable, design: Design) -> TrialProgress:
    # On its own, `stopped_at` may be another system's date of a person's last dose.
    if "stages_closed" not in table:
        return TrialProgress()
    return TrialProgress(
        *(_same_throughout(table, name, design.horizon) for name in TrialProgress._fields)
    )


def _same_throughout(table: FileTable, name: str, most: int) -> int | None:
    """Blanks say nothing, so rows may be added by hand."""
    missing = missing_codes(table.options)

    def stage(cell: str) -> int | None:
        if (number := small_whole(cell)) is not None and number <= most:
            return number
        if code_key(cell) in missing:
            return None
        raise BadCell(f"Give a whole number from 0 to {most}, the design's last stage.")

    first, where = None, 0
    for row in table.rows:
        if table.mistakes.full:
            break
        found = table.read(row, name, stage)
        if first is None:
            first, where = found, row.number
        elif found not in (None, first):
            table.reject(row, name, f"Row {where} has {first}. Give the same on every row.")
    return first

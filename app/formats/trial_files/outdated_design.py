"""Notices an export that is being read with its trial's design from before an amendment.

Such a file has a mistake on most rows, and the advice on each would lead the reader astray.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.common.requests.text import choices
from app.common.wording import listed
from app.formats.cells.codes import small_whole_number
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, refuse_file
from app.formats.trial_files.arms import ArmReader
from app.formats.trial_files.export_layout import arm_columns
from app.formats.trial_files.probabilities import STAGE_PROBABILITY
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design


def refuse_outdated_design(table: FileTable, design: Design, arms: ArmReader) -> None:
    """Refuse an export that shows arms or stages which the design does not have.

    Each sign takes more than one cell, so that a slip made in editing keeps its own message.
    """
    if not table.is_export:
        return
    rows = [row for row in table.rows if table.passes_filter(row)]
    signs = [
        *_added_arms(table, rows, arms),
        *_dropped_arms(table, rows, design),
        *_added_stages(table, rows, design),
    ]
    if signs:
        refuse_file(
            "This export does not fit the design. Give the trial's design as it now stands, with "
            "its amendments: it is under `design` in the reply to GET /v1/trials/ID. "
            + " ".join(signs)
        )


def _added_arms(table: FileTable, rows: Sequence[Row], arms: ArmReader) -> Iterator[str]:
    added = []
    for cell in dict.fromkeys(table.cell(row, "arm") for row in rows):
        has_own_column = table.all_headings.has_exactly(f"{STAGE_PROBABILITY}_{cell}")
        if has_own_column and not _is_an_arm(cell, arms):
            added.append(excerpt(cell))
    if added:
        yield f"The export has arms that the design lacks: {choices(added)}."


def _is_an_arm(cell: str, arms: ArmReader) -> bool:
    try:
        return arms(cell) is not None
    except BadCell:
        return False


def _dropped_arms(table: FileTable, rows: Sequence[Row], design: Design) -> Iterator[str]:
    """Find the arms that are open in the design, in a stage where no row gives them a chance."""
    columns = arm_columns(design, STAGE_PROBABILITY)
    arms_by_stage = defaultdict(set)
    for row in rows:
        stage = small_whole_number(table.cell(row, "stage"))
        for arm, column in enumerate(columns):
            if stage and table.cell(row, column):
                arms_by_stage[stage].add(arm)
    dropped = set()
    for stage, with_a_chance in arms_by_stage.items():
        dropped |= set(design.open_arms(stage)) - with_a_chance
    names = [repr(design.arms[arm]) for arm in sorted(dropped) if columns[arm] in table]
    if names:
        yield f"The export has stages without {listed(names)}, which the design keeps open."


def _added_stages(table: FileTable, rows: Sequence[Row], design: Design) -> Iterator[str]:
    # Every row repeats this number, so the least of them is not one row's slip.
    closed = min(_whole_numbers(table, rows, "stages_closed"), default=0)
    opened = [stage for stage in _whole_numbers(table, rows, "stage") if stage <= closed + 1]
    beyond_design = [stage for stage in opened if stage > len(design.stages)]
    if len(beyond_design) > 1:
        yield (
            f"The export enrols until stage {max(beyond_design)}, and the design only until stage "
            f"{len(design.stages)}."
        )
    elif closed > design.horizon:
        yield f"The export has closed stage {closed}, and the design's last is {design.horizon}."


def _whole_numbers(table: FileTable, rows: Sequence[Row], name: str) -> list[int]:
    numbers = [small_whole_number(table.cell(row, name)) for row in rows]
    return [number for number in numbers if number is not None]

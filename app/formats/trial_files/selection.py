"""Which of a file's people are in the trial."""

from collections.abc import Callable, Iterator

from app.common.requests.text import choices
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import row_list
from app.formats.trial_files.identifiers import IdsAsMeant, IdsAsShown
from app.formats.trial_files.people import PersonRows, gather_people
from app.formats.trial_files.table.columns import ID
from app.formats.trial_files.table.file_table import FileTable


def select_people(
    table: FileTable, unrandomized: Callable[[Row], bool] | None
) -> Iterator[PersonRows]:
    """If `unrandomized` is given, those for whom it holds on every row are left out."""
    left_out: list[int] = []
    missing = missing_codes(table.options)

    def needs_id(row: Row) -> bool:
        if not any(cell and code_key(cell) not in missing for cell in row.cells):
            return False
        # A screen failure may never have been given an id.
        if unrandomized and unrandomized(row):
            left_out.append(row.number)
            return False
        return True

    people = _gathered(table, needs_id)
    if joined := sum(len(person.rows) > 1 for person in people):
        table.notices.append(f"People with several rows, each counted once: {joined:,}.")
    unmatched: list[str] = []
    for person in people:
        if table.mistakes.full:
            return
        matches = any(map(table.passes_filter, person.rows))
        # Someone who has not reached an event has no row for it, but is still in the trial.
        if not (matches or joined):
            continue
        if unrandomized and all(map(unrandomized, person.rows)):
            left_out.append(person.rows[0].number)
            continue
        if not matches:
            unmatched.append(person.id)
        yield person
    if unmatched:
        table.notices.append(
            f"People with no row that matches `where` stay in the trial, with no outcome: "
            f"{choices(unmatched)}. As some people have several rows, `where` chooses outcomes "
            "only. To choose people, give each one row."
        )
    if left_out:
        table.notices.append(
            f"People left out as never randomized: {len(left_out):,}. Their rows: "
            f"{row_list(sorted(left_out))}."
        )


def _gathered(table: FileTable, needs_id: Callable[[Row], bool]) -> list[PersonRows]:
    # In an export each id is a stored person's, even `NA` or 1001.0.
    if table.is_export:
        return gather_people(table, IdsAsShown(table), needs_id)
    ids = IdsAsMeant(table, ID)
    people = gather_people(table, ids, needs_id)
    table.notices += ids.notices()
    return people

"""Chooses which of a file's people are in the trial."""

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
    table: FileTable, is_unrandomized: Callable[[Row], bool] | None
) -> Iterator[PersonRows]:
    """Yield the people who are in the trial, and then add notices of the others to the table.

    If `is_unrandomized` is given, those for whom it holds on every row are left out.
    """
    unrandomized_rows: list[int] = []
    missing = missing_codes(table.options)

    def needs_id(row: Row) -> bool:
        has_data = any(cell and code_key(cell) not in missing for cell in row.cells)
        if not has_data:
            return False
        # A screen failure may never have been given an id.
        if is_unrandomized and is_unrandomized(row):
            unrandomized_rows.append(row.number)
            return False
        return True

    people = _gather(table, needs_id)
    with_several_rows = sum(len(person.rows) > 1 for person in people)
    if with_several_rows:
        table.notices.append(f"People with several rows, each counted once: {with_several_rows:,}.")
    unmatched_ids: list[str] = []
    for person in people:
        if table.mistakes.is_full:
            return
        matches_filter = any(map(table.passes_filter, person.rows))
        # `where` chooses people only if each has one row. Otherwise it chooses an event, and
        # someone who has not reached that has no row for it, but is still in the trial.
        if not matches_filter and not with_several_rows:
            continue
        if is_unrandomized and all(map(is_unrandomized, person.rows)):
            unrandomized_rows.append(person.rows[0].number)
            continue
        if not matches_filter:
            unmatched_ids.append(person.id)
        yield person
    if unmatched_ids:
        table.notices.append(
            "People with no row that matches `where` stay in the trial, with no outcome: "
            f"{choices(unmatched_ids)}. As some people have several rows, `where` chooses outcomes "
            "only. To choose people, give each one row."
        )
    if unrandomized_rows:
        table.notices.append(
            f"People left out as never randomized: {len(unrandomized_rows):,}. Their rows: "
            f"{row_list(sorted(unrandomized_rows))}."
        )


def _gather(table: FileTable, needs_id: Callable[[Row], bool]) -> list[PersonRows]:
    # In an export each id is a stored person's, even `NA` or 1001.0.
    if table.is_export:
        return gather_people(table, IdsAsShown(table), needs_id)
    ids = IdsAsMeant(table, ID)
    people = gather_people(table, ids, needs_id)
    table.notices += ids.notices()
    return people

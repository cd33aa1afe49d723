"""Matches one row of a file against the wanted columns, to find which heading holds what."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.common.errors import Mistake
from app.common.limits import MAX_TEXT_LENGTH
from app.common.requests.text import choices, fold
from app.formats.cells.codes import loose_key
from app.formats.cells.mistakes import excerpt, mistake_in_file
from app.formats.trial_files.table.columns import (
    ID,
    REDCAP_LABELS,
    ColumnSpec,
    column_option,
    filter_column,
)
from app.formats.trial_files.table.row_numbers import is_headed_as_counter

# The dots and digits at the end are what pandas and R add to a heading that is repeated.
_FORM_STATUS_HEADING = re.compile(r".+_complete|complete[?.][.\d]*")


class Headings:
    """One row of a file, tried as its header."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = [cell.strip() for cell in cells]
        self._exact_positions: dict[str, list[int]] = defaultdict(list)
        self._loose_positions: dict[str, list[int]] = defaultdict(list)
        for position, cell in enumerate(self.cells):
            if cell:
                self._exact_positions[fold(cell)].append(position)
                self._loose_positions[loose_key(cell)].append(position)

    def has_exactly(self, heading: str) -> bool:
        """Say whether the heading is here, in any case but with the same spaces and punctuation."""
        return fold(heading) in self._exact_positions

    def find(self, heading: str) -> list[int]:
        """Give the positions of the heading or, if it has none, of those with the same words."""
        if self.has_exactly(heading):
            return self._exact_positions[fold(heading)]
        return self._loose_positions.get(loose_key(heading), [])

    def candidates(self, column: ColumnSpec) -> list[int]:
        """Give the positions that could be the column's.

        The user's choice decides. Without one the name is tried, then the aliases, and last the
        pattern.
        """
        if column.chosen_heading == "":
            return []
        if column.chosen_heading is not None:
            return self.find(column.chosen_heading)
        if column.only_if_chosen:
            return []
        if by_name := self.find(column.name):
            return by_name
        by_alias: set[int] = set()
        for alias in column.aliases:
            by_alias.update(self.find(alias))
        if column.name == ID:
            by_alias = self._likeliest_ids(by_alias)
        if by_alias:
            return sorted(by_alias)
        return self._fitting_the_pattern(column)

    def _likeliest_ids(self, by_alias: set[int]) -> set[int]:
        positions = set(by_alias)
        # REDCap puts the id first, whatever its name.
        if self._has_redcap_columns() or (not by_alias and self._ends_like_a_redcap_form()):
            positions.add(0)
        if len(positions) <= 1:
            return positions
        not_counters = {
            position for position in positions if not is_headed_as_counter(self.cells, position)
        }
        return not_counters or positions

    def _has_redcap_columns(self) -> bool:
        """Say whether one of REDCap's own columns comes after the first."""
        for heading in (*REDCAP_LABELS, *REDCAP_LABELS.values()):
            if any(position > 0 for position in self.find(heading)):
                return True
        return False

    def _ends_like_a_redcap_form(self) -> bool:
        last_heading = fold(self.cells[-1])
        return last_heading.endswith("_complete") or last_heading == "complete?"

    def _fitting_the_pattern(self, column: ColumnSpec) -> list[int]:
        if column.pattern is None:
            return []
        fitting = []
        for heading, positions in self._loose_positions.items():
            if len(heading) <= MAX_TEXT_LENGTH and column.pattern.fullmatch(heading):
                fitting += positions
        if column.only_if_clear and len(fitting) > 1:
            return []
        return sorted(fitting)

    def form_status_after(self, position: int) -> int | None:
        """Find the column that ends the REDCap form which has the column at this position."""
        for later in range(position + 1, len(self.cells)):
            if _FORM_STATUS_HEADING.fullmatch(fold(self.cells[later])):
                return later
        return None

    def redcap_row_headings(self) -> list[str]:
        """Give the headings by which REDCap tells one person's rows apart, such as the event."""
        headings = []
        for name in REDCAP_LABELS:
            for position in self.candidates(filter_column(name)):
                headings.append(self.cells[position])
        return headings

    def listed(self) -> str:
        """List the headings for a message."""
        return choices([excerpt(cell) for cell in self.cells if cell])


def _is_found_by_place(column: ColumnSpec) -> bool:
    return column.ends_form_of is not None and column.chosen_heading is None


class HeaderMatch:
    """Where a row has each wanted column, and so how well it serves as the header."""

    def __init__(self, cells: Sequence[str], wanted: Sequence[ColumnSpec]) -> None:
        self.headings = Headings(cells)
        self.positions: dict[str, int] = {}
        """The position of each column that was found, by its name."""
        self.absent: list[ColumnSpec] = []
        """The columns that are required, or that the user chose, but that the row lacks."""
        self._unclear: list[tuple[ColumnSpec, list[int]]] = []
        self._wanted = {column.name: column for column in wanted}
        for column in sorted(filter(self._is_sought, wanted), key=self._rank):
            candidates = self._unclaimed_candidates(column)
            if len(candidates) == 1:
                self.positions[column.name] = candidates[0]
            elif candidates:
                self._unclear.append((column, candidates))
            elif column.required or column.chosen_heading:
                self.absent.append(column)
        self.absent = [column for column in self.absent if not self._has_stand_in(column)]

    def _is_sought(self, column: ColumnSpec) -> bool:
        if not column.goes_with or column.chosen_heading:
            return True
        return any(self.headings.candidates(self._wanted[name]) for name in column.goes_with)

    def _has_stand_in(self, column: ColumnSpec) -> bool:
        stand_ins = (column.stand_in, *column.or_any_of)
        return any(name in self.positions for name in stand_ins) and not column.chosen_heading

    def _rank(self, column: ColumnSpec) -> tuple[bool, ...]:
        """Give the sort key by which the columns take turns to claim a heading.

        A heading has one use: the one that the user gave it, or else the one that it is named for.
        The form's status goes last, since it is found from where the outcome is.
        """
        is_chosen = column.chosen_heading is not None
        is_named_exactly = self.headings.has_exactly(column.name)
        is_named_loosely = bool(self.headings.find(column.name))
        if is_chosen and column.goes_with:
            # It can share a heading, so it need not take one from the column that is named for it.
            is_chosen = False
            is_named_exactly = True
            is_named_loosely = True
        # False sorts first.
        return (
            _is_found_by_place(column),
            not is_chosen,
            column.gives_way,
            not is_named_exactly,
            not is_named_loosely,
        )

    def _unclaimed_candidates(self, column: ColumnSpec) -> list[int]:
        candidates = self._candidates(column)
        # The site's heading may have two uses, as the site is often a stratification factor too.
        if any(fold(name) == "site" for name in (column.name, *column.aliases)):
            return candidates
        # Several outcomes may be on one form, or have one date.
        if _is_found_by_place(column) and column.goes_with:
            return candidates
        if column.chosen_heading and column.goes_with:
            return candidates
        return [position for position in candidates if position not in self.positions.values()]

    def _candidates(self, column: ColumnSpec) -> list[int]:
        if not _is_found_by_place(column):
            return self.headings.candidates(column)
        if column.ends_form_of not in self.positions:
            return []
        position = self.headings.form_status_after(self.positions[column.ends_form_of])
        return [] if position is None else [position]

    @property
    def closeness(self) -> tuple[int, int]:
        """Score the row by the wanted columns that it has, and then by its filled cells."""
        columns_seen = len(self.positions) + len(self._unclear)
        filled_cells = sum(1 for cell in self.headings.cells if cell)
        return columns_seen, filled_cells

    def mistakes(self) -> Iterator[Mistake]:
        for column in self.absent:
            heading = column.chosen_heading or column.name
            if self.headings.find(heading):
                problem = f"The column {heading!r} has another use, so it is not {column.name!r}"
            else:
                problem = f"No column is headed {heading!r}"
            cure = f"Name the right one with {column_option(column.name)}"
            if column.stand_in:
                cure += f", or else set {column_option(column.stand_in)}"
            if column.or_any_of and not column.chosen_heading:
                cure += (
                    f". A column of another outcome is headed with one of "
                    f"{choices(column.or_any_of)}, or is named with "
                    f"{column_option(column.or_any_of[0])} or the like"
                )
            yield mistake_in_file(f"{problem}. The headings are: {self.headings.listed()}. {cure}.")
        for column, candidates in self._unclear:
            rivals = [
                f"{excerpt(self.headings.cells[position])} (column {position + 1})"
                for position in candidates
            ]
            yield mistake_in_file(
                f"More than one column could be {column.name!r}: {choices(rivals)}. Give them "
                f"different headings, and name the right one with {column_option(column.name)}."
            )

"""The columns of a whole trial that give each person's deviations, and who is excluded."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from pydantic import Field, TypeAdapter, ValidationError

from app.common.requests.model import Input
from app.common.requests.text import Name, Prose, fold
from app.formats.cells.codes import code_key, loose_key, missing_codes, yes_or_no
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.trial_files.export_layout import DEVIATIONS, EXCLUDED, conduct_columns
from app.formats.trial_files.people import agreed_value
from app.formats.trial_files.table.columns import column_option
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design

EXCLUSION_MEANINGS = ("no", "yes")

# Each pattern is for a heading's `loose_key`.
_MAY_EXCLUDE = re.compile(r"(is|pp)?exclu(ded?|sion)(from)?(pp)?\??")
_MAY_INCLUDE = re.compile(r"(in)?(perprotocol|pp)(set|population|flag|fl)?\??|pprotfl")
# Excel spills a cell of over 32,767 characters into the rows below.
_MAX_CELL_LENGTH = 32_000
_SHORTENED_REASON_LENGTH = 100


class FileDeviation(Input):
    id: Name
    reason: Prose
    excludes: bool = Field(strict=True)


_DEVIATION_LIST = TypeAdapter(list[FileDeviation])


def write_deviations(deviations: Sequence[FileDeviation]) -> str | None:
    """Write one person's deviations as JSON that fits in a cell, since a reason is any text."""
    fields = [deviation.model_dump() for deviation in deviations]
    if len(json.dumps(fields, ensure_ascii=False)) > _MAX_CELL_LENGTH:
        for deviation in fields:
            if len(deviation["reason"]) > _SHORTENED_REASON_LENGTH:
                deviation["reason"] = deviation["reason"][:_SHORTENED_REASON_LENGTH] + "..."
    return json.dumps(fields, ensure_ascii=False) if fields else None


class DeviationReader:
    def __init__(self, table: FileTable, design: Design, codes: Mapping[str, int]) -> None:
        self._table = table
        self._codes = codes
        self._missing = missing_codes(table.options)
        columns = conduct_columns(design)
        self._deviations = columns[DEVIATIONS]
        self._excluded = columns[EXCLUDED]
        self._row_by_id: dict[str, int] = {}
        # Other systems keep a count or a comment under this heading.
        if not table.is_from_lagwise:
            table.leave_unread(self._deviations)

    def read(self, rows: Sequence[Row]) -> tuple[Sequence[FileDeviation], bool]:
        """Give one person's deviations, and whether they are excluded per protocol."""
        table = self._table
        is_excluded = agreed_value(table, rows, self._excluded, self._parse_flag)
        deviations = agreed_value(table, rows, self._deviations, self._parse_deviations) or ()
        for deviation in deviations:
            if fold(deviation.id) in self._row_by_id:
                first_row = self._row_by_id[fold(deviation.id)]
                detail = f"Row {first_row} has a deviation {deviation.id!r} too. Change one's id."
                table.reject(rows[0], self._deviations, detail)
            self._row_by_id[fold(deviation.id)] = rows[0].number
            if deviation.excludes and is_excluded is False:
                detail = f"The deviation {deviation.id!r} excludes them. Correct one of the two."
                table.reject(rows[0], self._excluded, detail)
        return deviations, bool(is_excluded) or any(deviation.excludes for deviation in deviations)

    def _parse_flag(self, cell: str) -> bool | None:
        if code_key(cell) in self._codes:
            return bool(self._codes[code_key(cell)])
        # Someone who has given one of a pair a meaning may well mean to turn the other round too.
        if self._codes and code_key(cell) not in self._missing:
            example = option_text("code", f"{self._excluded}:{excerpt(cell)}=YES_OR_NO")
            raise BadCell(f"Say whether this excludes them, with {example}.")
        return yes_or_no(cell, self._missing)

    def _parse_deviations(self, cell: str) -> list[FileDeviation] | None:
        if code_key(cell) in self._missing:
            return None
        try:
            return _DEVIATION_LIST.validate_json(cell)
        except ValidationError as error:
            raise BadCell(
                "Write deviations as an export does: "
                '[{"id": "D1", "reason": "Missed the doses", "excludes": true}].'
            ) from error

    def notices(self) -> Iterator[str]:
        """Point out a column that may say who is excluded. Its heading does not say from what."""
        table = self._table
        if self._excluded in table or self._excluded in table.chosen_headings:
            return
        for column in table.unread:
            key = loose_key(column.heading)
            if not column.sample or not (
                _MAY_EXCLUDE.fullmatch(key) or _MAY_INCLUDE.fullmatch(key)
            ):
                continue
            notice = (
                f"If the column {column.heading!r} says who is left out of a per-protocol result, "
                f"set {column_option(self._excluded, column.heading)}."
            )
            if _MAY_INCLUDE.fullmatch(key):
                example = option_text("code", f"{self._excluded}:N=yes")
                notice += (
                    f" If it marks those who are in it, turn each code round, as with {example}."
                )
            yield notice

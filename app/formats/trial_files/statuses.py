"""Reads the column `status`, which other systems spell their own ways or use for other things."""

from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

from app.common.requests.text import choices, fold
from app.formats.cells.codes import NameReader, loose_key, missing_codes
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, option_text
from app.formats.trial_files.people import agreed_value
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.record import ParticipantStatus

STATUSES: tuple[ParticipantStatus, ...] = get_args(ParticipantStatus)
_SPELLINGS: dict[ParticipantStatus, str] = {
    "active": "enrolled, randomized, ongoing, on study, in follow-up, complete, completed",
    "withdrawn": "withdrew, withdrawal, withdrew consent, withdrawn consent, consent withdrawn, "
    "withdrawal of consent, withdrawal by subject, dropout, dropped out",
    "lost_to_follow_up": "lost, ltfu, ltf, lfu, lost to fu, loss to follow-up",
    "randomized_in_error": "enrolled in error, wrongly randomized",
    "duplicate": "duplicated, duplicate record",
}
# A column with these has been passed over since before there was a status for them. So they count
# only in a column that would otherwise be refused for them.
_WORDS_FOR_DIED = ("dead", "death", "deceased")
_STATUS_BY_SPELLING = {
    loose_key(spelling): status
    for status, spellings in _SPELLINGS.items()
    for spelling in (status, *spellings.split(","))
}


class StatusReader:
    def __init__(self, table: FileTable, codes: Mapping[str, int]) -> None:
        self._table = table
        self._names = NameReader(
            column="status", names=STATUSES, codes=codes, missing=missing_codes(table.options)
        )
        words = set(map(fold, table.column("status"))) - {""}
        # Unlike the other statuses, `died` may follow `active` in a later row of the same person.
        has_only_statuses = words.issubset(STATUSES) and "died" not in words
        # A column that may be another system's, such as alive or dead, is no reason to refuse.
        self._is_strict = (
            "status" in table.chosen_headings or "duplicate" in words or has_only_statuses
        )
        # The keys are used as a set that keeps its order.
        self._unknown_cells: dict[str, None] = {}

    def read(self, rows: Sequence[Row]) -> ParticipantStatus:
        if self._is_strict:
            return agreed_value(self._table, rows, "status", self._parse) or "active"
        # It may also be each visit's status, and so differ among a person's rows. The last one
        # that is not `active` counts.
        latest: ParticipantStatus = "active"
        for row in rows:
            cell = self._table.cell(row, "status")
            status = self._parse(cell) if cell else None
            if status and status != "active":
                latest = status
        return latest

    def _parse(self, cell: str) -> ParticipantStatus | None:
        try:
            position = self._names(cell)
        except BadCell:
            if status := _STATUS_BY_SPELLING.get(loose_key(cell).replace("ised", "ized")):
                return status
            if self._is_strict and fold(cell) in _WORDS_FOR_DIED:
                return "died"
            if self._is_strict:
                raise
            self._unknown_cells[excerpt(cell)] = None
            return None
        return None if position is None else STATUSES[position]

    def notices(self) -> Iterator[str]:
        if unknown := list(self._unknown_cells):
            deaths = [cell for cell in unknown if fold(cell) in _WORDS_FOR_DIED]
            meaning = f"{deaths[0]}=died" if deaths else f"{unknown[0]}=withdrawn"
            example = option_text("code", f"status:{meaning}")
            yield (
                f"In the column {self._table.headings['status']!r}, these were passed over and "
                f"leave a person active: {choices(unknown)}. To read one as a status, set "
                f"{example} or the like."
            )

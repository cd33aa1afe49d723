"""The column `status`, which other systems spell in their own ways or use for other things."""

from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

from app.common.requests.text import choices, fold
from app.formats.cells.codes import Names, loosely, missing_codes
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import excerpt, option
from app.formats.trial_files.people import agreed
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
_BY_SPELLING = {
    loosely(spelling): status
    for status, others in _SPELLINGS.items()
    for spelling in (status, *others.split(","))
}


class Statuses:
    def __init__(self, table: FileTable, codes: Mapping[str, int]) -> None:
        self._table = table
        self._names = Names("status", STATUSES, codes, missing_codes(table.options))
        written = set(map(fold, table.column("status"))) - {""}
        # A column that may be another system's, such as alive or dead, is no reason to refuse.
        self._strict = "status" in table.chosen or "duplicate" in written or written <= {*STATUSES}
        self._unknown: dict[str, None] = {}

    def of(self, rows: Sequence[Row]) -> ParticipantStatus:
        if self._strict:
            return agreed(self._table, rows, "status", self._read) or "active"
        # It may also be each visit's status, and so differ among a person's rows.
        found = map(self._read, filter(None, (self._table.cell(row, "status") for row in rows)))
        ended = [status for status in found if status and status != "active"]
        return ended[-1] if ended else "active"

    def _read(self, cell: str) -> ParticipantStatus | None:
        try:
            number = self._names(cell)
        except BadCell:
            if status := _BY_SPELLING.get(loosely(cell).replace("ised", "ized")):
                return status
            if self._strict:
                raise
            self._unknown[excerpt(cell)] = None
            return None
        return None if number is None else STATUSES[number]

    def notices(self) -> Iterator[str]:
        if unknown := list(self._unknown):
            yield (
                f"In the column {self._table.headings['status']!r}, these were passed over and "
                f"leave a person active: {choices(unknown)}. To read one as a status, set "
                f"{option('code', f'status:{unknown[0]}=withdrawn')} or the like."
            )

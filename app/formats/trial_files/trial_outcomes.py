"""Reads all the outcomes of each person in a file of a whole trial."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from app.common.requests.text import choices
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import Row
from app.formats.trial_files.corrections import RetractedReader
from app.formats.trial_files.earlier_reports import StagedOutcome
from app.formats.trial_files.export_layout import EARLIER_REPORTS, RETRACTED_DAYS
from app.formats.trial_files.outcome_tables import OutcomeTable, with_labels
from app.formats.trial_files.staged_outcomes import StagedOutcomeReader
from app.formats.trial_files.staging import StageReader
from app.formats.trial_files.table.columns import column_option
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY

_RETRACTED = ("retracted_value", RETRACTED_DAYS)
STAGED_FIELDS = ("delay", "late", EARLIER_REPORTS, *_RETRACTED)
"""In a whole trial, each outcome may have these columns beside its value and its time."""


class Retracted(NamedTuple):
    value: float
    """It is as stored, so a level of a scale is its position."""
    days: float | None


class TrialOutcomeReader:
    def __init__(
        self, design: Design, parts: Sequence[OutcomeTable], stages: StageReader, now: datetime
    ) -> None:
        self._design = design
        self._parts = parts
        self._stages = stages
        self._readers: dict[str, StagedOutcomeReader] = {}
        self._retracted: dict[str, RetractedReader] = {}
        for part in parts:
            own_stages = stages.of_outcome(
                part.table, is_followed=part.design.outcome.kind.is_followed
            )
            self._readers[part.name] = StagedOutcomeReader(
                part.table, part.design, codes=part.codes, stages=own_stages, now=now
            )
            if part.name == PRIMARY:
                continue
            own = {name: name for name in _RETRACTED if part.table.option_name(name) != name}
            if part.table.is_export:
                self._retracted[part.name] = RetractedReader(part.table, part.design, own)
            else:
                for name in own:
                    part.table.leave_unread(name)

    def is_given(self, row: Row) -> bool:
        """Say whether the row has something to read as any outcome, be it good or bad."""
        return any(reader.is_given(row) for reader in self._readers.values())

    def read(
        self, rows: Sequence[Row], stage: int | None, enrolled: Moment | None
    ) -> dict[str, list[StagedOutcome]]:
        """Give each outcome that the person has, after the earlier reports that led to it."""
        reports_by_name = {}
        for name, reader in self._readers.items():
            if reports := reader.read(rows, stage, enrolled):
                reports_by_name[name] = reports
        return reports_by_name

    def read_retracted(self, rows: Sequence[Row]) -> dict[str, Retracted]:
        """Give what an export says was retracted of each readout and secondary outcome."""
        retracted = {}
        for name, reader in self._retracted.items():
            value, days = reader.read(rows)
            if value is not None:
                retracted[name] = Retracted(value, days)
        return retracted

    def check_blanks(self) -> None:
        for reader in self._readers.values():
            reader.check_blanks()

    def value_notices(self) -> Iterator[str]:
        notices = {name: reader.value_notices() for name, reader in self._readers.items()}
        yield from with_labels(self._design, notices)
        design = self._design
        if design.outcome.kind.is_measured and PRIMARY not in self._readers:
            yield "No row is of the primary outcome."
        if lacking := [name for name in design.named_outcomes if name not in self._readers]:
            yield f"The file has no column and no rows for these outcomes: {choices(lacking)}."

    def date_notices(self) -> Iterator[str]:
        notices = {name: reader.date_notices() for name, reader in self._readers.items()}
        return with_labels(self._design, notices)

    def late_notices(self) -> Iterator[str]:
        if late := sum(reader.late_outcomes for reader in self._readers.values()):
            yield f"Outcomes left out as late: {late:,}."
        unread = {
            part.table.option_name("late"): part.table.headings["late"]
            for part in self._parts
            if "late" in part.table and not self._readers[part.name].reads_late
        }
        for name, heading in unread.items():
            yield (
                f"The column {heading!r} was not read. If it marks outcomes to leave out, set "
                f"{column_option(name, heading)}."
            )

    def leave_unused_unread(self) -> None:
        """Give up the columns that were found, but that count for nothing in a file like this."""
        for part in self._parts:
            if not self._readers[part.name].reads_late:
                part.table.leave_unread("late")
            if self._stages.timing == "dates":
                part.table.leave_unread("delay")

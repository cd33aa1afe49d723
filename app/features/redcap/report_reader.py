"""Reading a record's reports of a count or a time to an event.

Each event and each instance in which the outcome's form is filled in gives one report.
"""

from dataclasses import replace

from app.common.limits import MAX_DAYS
from app.features.redcap.finding import RedcapFinding
from app.features.redcap.layout import Layout, MappedColumn, MappedOutcome
from app.features.redcap.outcome_reader import OutcomeReader
from app.features.redcap.record_reading import FetchedReport, OutcomeReading
from app.features.redcap.record_rows import RecordRows, cell_finding
from app.formats.cells.kinds import BadCell
from app.formats.cells.numbers import NumberReader


def read_reports(
    layout: Layout, outcome: MappedOutcome, rows: RecordRows, reading: OutcomeReading
) -> None:
    """Fill in what the reading says of the outcome. One bad report holds up no other."""
    column = outcome.column
    for entry in rows.entries(column):
        of_entry = OutcomeReading()
        report = _EntryReader(layout, outcome, entry, of_entry).read(column)
        if report:
            reading.reports.append(report)
        reading.waits |= of_entry.waits
        reading.has_draft |= of_entry.has_draft
        for mistake in of_entry.mistakes:
            reading.mistakes.append(replace(mistake, facts=mistake.facts | entry.place))
    if not rows.values(column) and (finding := rows.unlinked_arm_finding(column)):
        reading.mistakes.append(finding)


class _EntryReader:
    """Reads the report in one event or instance, and notes in `reading` why it gives none."""

    def __init__(
        self, layout: Layout, outcome: MappedOutcome, entry: RecordRows, reading: OutcomeReading
    ) -> None:
        self._times = outcome.report_times
        self._entry = entry
        self._mistakes = reading.mistakes
        self._outcome_reader = OutcomeReader(layout, outcome, entry, reading)

    def read(self, column: MappedColumn) -> FetchedReport | None:
        value = self._outcome_reader.value(column)
        if not value:
            self._check_no_event_date(column)
        if value is None or self._mistakes:
            return None

        setting = self._setting_for_time(value)
        time_column = self._times[setting]
        cell = self._outcome_reader.filled_cell(time_column)
        if cell is None:
            self._mistakes.append(RedcapFinding("report-without-time", {"field": time_column.name}))
            return None
        if self._outcome_reader.must_wait(time_column):
            return None

        report = FetchedReport(value, time_field=time_column.name, place=self._entry.place)
        if setting == "days":
            report = report._replace(days=self._days(cell, time_column))
        else:
            report = report._replace(moment=self._outcome_reader.date(time_column))
        return None if self._mistakes else report

    def _setting_for_time(self, value: float) -> str:
        """Choose which of the mapping's fields gives this report's time."""
        if "event_date" in self._times:
            return "event_date" if value else "last_contact"
        return "days" if "days" in self._times else "date"

    def _check_no_event_date(self, status: MappedColumn) -> None:
        """Object to the date of an event that the status does not report."""
        column = self._times.get("event_date")
        if column is None or self._mistakes:
            return
        cell = self._outcome_reader.filled_cell(column)
        if cell is None or self._outcome_reader.must_wait(status):
            return
        self._mistakes.append(cell_finding("event-date-without-event", column, cell))

    def _days(self, cell: str, column: MappedColumn) -> float | None:
        try:
            days = NumberReader(cells=(), decimal=column.decimal_mark, delimiter=None)(cell)
        except BadCell:
            days = None
        if days is None or not 0 <= days <= MAX_DAYS:
            self._mistakes.append(cell_finding("days-unusable", column, cell))
            return None
        return days

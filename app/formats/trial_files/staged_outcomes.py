"""Reads what came of each person in a file of a whole trial, and in which stage it came."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from app.common.limits import MAX_DAYS
from app.formats.cells.codes import code_key, missing_codes, yes_or_no
from app.formats.cells.dates import Moment, start_of, zone_of
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import refuse_file
from app.formats.cells.odd_dates import in_future
from app.formats.trial_files.date_columns import DateReader
from app.formats.trial_files.earlier_reports import (
    StagedOutcome,
    last_of_each_stage,
    read_earlier_reports,
)
from app.formats.trial_files.export_layout import EARLIER_REPORTS
from app.formats.trial_files.follow_up import (
    FollowUpReader,
    contradiction,
    days_differ,
    follow_up_reader,
    odd_days_notices,
)
from app.formats.trial_files.follow_up_columns import DAYS
from app.formats.trial_files.people import FileOutcome, outcome_of
from app.formats.trial_files.probabilities import STAGE_PROBABILITY
from app.formats.trial_files.staging import StageReader
from app.formats.trial_files.table.columns import column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.values import OutcomeValueReader
from app.stats.design.design import Design
from app.stats.outcomes.followed import FollowedOutcome, FollowUp


class StagedOutcomeReader:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        *,
        codes: Mapping[str, int],
        stages: StageReader,
        now: datetime,
    ) -> None:
        self._table = table
        self._design = design
        self._stages = stages
        self._now = now
        self._missing = missing_codes(table.options)
        self._values = OutcomeValueReader(table, design, codes, skip_struck=False)
        self._dates = DateReader(table, "observed_at")
        self._follow_up = follow_up_reader(table, design, self._values, self._dates)
        # Other systems use the heading `late` for other things, such as a late visit.
        export_headings = ("imported", "recorded_at", STAGE_PROBABILITY)
        is_from_lagwise = any(table.all_headings.find(heading) for heading in export_headings)
        self.reads_late = "late" in table.chosen_headings or is_from_lagwise
        self.late_outcomes = 0
        """The number that were left out, as they came after the trial was completed."""
        self._rows_unlike_their_date: list[int] = []
        self._rows_in_future: list[int] = []

    def is_given(self, row: Row) -> bool:
        """Say whether the row has something to read as an outcome, be it good or bad."""
        return (self._follow_up or self._values).is_given(row)

    def read(
        self, rows: Sequence[Row], stage: int | None, enrolled: Moment | None
    ) -> list[StagedOutcome]:
        """Give the person's outcome, if any counts, after the earlier reports that led to it."""
        if self._follow_up:
            return self._read_reports(self._follow_up, rows, stage, enrolled)
        outcome = outcome_of(self._table, rows, self._values, self._dates)
        if outcome is None or stage is None:
            return []
        return list(self._staged(outcome, stage, enrolled))

    def _read_reports(
        self,
        reader: FollowUpReader,
        rows: Sequence[Row],
        stage: int | None,
        enrolled: Moment | None,
    ) -> list[StagedOutcome]:
        reports: list[tuple[StagedOutcome, Row, str]] = []
        for report in reader.read(rows):
            if not self._settle_days(reader, report, enrolled) or stage is None:
                continue
            for staged in self._staged(report, stage, enrolled):
                reports.append((staged, report.row, report.time_in))
        for row in filter(self._values.may_be_in, rows):
            for staged in self._table.read(row, EARLIER_REPORTS, self._parse_earlier) or ():
                reports.append((staged, row, EARLIER_REPORTS))
        self._reject_contradictions(reader.kind, reports)
        return last_of_each_stage([staged for staged, _, _ in reports])

    def _settle_days(
        self, reader: FollowUpReader, report: FileOutcome, enrolled: Moment | None
    ) -> bool:
        """Give a report its days, if it has only a date, and say whether it is sound."""
        if report.days is None:
            report.days = self._days_from_date(reader, report, enrolled)
        elif enrolled:
            self._compare_with_enrolment(reader, report, enrolled)
        if report.days is None:
            return False
        for mistake in reader.kind.days_mistakes(FollowUp(report.value, report.days)):
            self._table.reject(report.row, report.time_in, mistake.detail)
            return False
        return True

    def _days_from_date(
        self, reader: FollowUpReader, report: FileOutcome, enrolled: Moment | None
    ) -> float | None:
        assert report.until, "a report has its days or its date"
        if enrolled is None:
            if "enrolled_at" not in self._table:
                refuse_file(
                    f"The column {self._table.headings[report.time_in]!r} has dates, so the days "
                    "must be counted from each date of randomization. Name that with "
                    f"{column_option('enrolled_at')}, or the days with "
                    f"{self._table.column_option(DAYS)}."
                )
            detail = "Give the date of randomization, from which the days are counted."
            self._table.reject(report.row, "enrolled_at", detail)
            return None
        start = reader.day_of(enrolled)
        days = (report.until - start).days
        if not 0 <= days <= MAX_DAYS:
            when = "before" if days < 0 else f"over {MAX_DAYS:,} days after"
            detail = f"This is {when} the randomization, on {start}. Check both dates."
            self._table.reject(report.row, report.time_in, detail)
            return None
        return float(days)

    def _compare_with_enrolment(
        self, reader: FollowUpReader, report: FileOutcome, enrolled: Moment
    ) -> None:
        """Note days that do not fit the dates. An undated report came no sooner than its day."""
        assert report.days is not None
        start = reader.day_of(enrolled)
        if report.until and days_differ(report.days, (report.until - start).days):
            self._rows_unlike_their_date.append(report.row.number)
        last_day = start + timedelta(days=int(report.days))
        moment = Moment(start_of(last_day, zone_of(self._table.options)), last_day)
        # An export gives the time of the import to someone who was imported with no date.
        if in_future(moment.at, self._now) and not self._table.is_export:
            self._rows_in_future.append(report.row.number)
        if report.observed is None and self._stages.timing == "dates":
            report.observed = moment
            report.observed_in = DAYS

    def _reject_contradictions(
        self, kind: FollowedOutcome, reports: list[tuple[StagedOutcome, Row, str]]
    ) -> None:
        """Each report comes with its row and its column. If neighbours in time agree, all do."""
        reports.sort(key=lambda placed: placed[0].follow_up.days)
        for (earlier, earlier_row, _), (later, row, name) in pairwise(reports):
            if detail := contradiction(
                kind, later.follow_up, earlier.follow_up, earlier_row.number
            ):
                self._table.reject(row, name, detail)
                return

    def _staged(
        self, outcome: FileOutcome, stage: int, enrolled: Moment | None
    ) -> Iterator[StagedOutcome]:
        """Yield the outcome with its delay, unless it does not count."""
        delay = self._delay(outcome, stage, enrolled)
        if delay is not None:
            yield StagedOutcome(outcome.value, outcome.days, delay, outcome.observed)

    def _delay(self, outcome: FileOutcome, stage: int, enrolled: Moment | None) -> int | None:
        """Give the outcome's delay, or None for an outcome that does not count."""
        is_late = self.reads_late and self._table.read(outcome.row, "late", self._parse_flag)
        if not is_late:
            return self._stages.required_delay(outcome, stage, enrolled)
        # One that came after the last stage stays: the analysis leaves it out, and says so.
        delay = self._stages.delay(outcome, stage, enrolled)
        if delay is not None and stage + delay > self._design.horizon:
            return delay
        self.late_outcomes += 1
        return None

    def _parse_flag(self, cell: str) -> bool | None:
        return yes_or_no(cell, self._missing)

    def _parse_earlier(self, cell: str) -> list[StagedOutcome] | None:
        if code_key(cell) in self._missing:
            return None
        return read_earlier_reports(cell, self._design.outcome)

    def check_blanks(self) -> None:
        if self._follow_up:
            self._follow_up.check_blanks()

    def value_notices(self) -> Iterator[str]:
        yield from self._values.notices()
        if self._follow_up:
            yield from self._follow_up.notices()

    def date_notices(self) -> Iterator[str]:
        yield from self._dates.notices()
        yield from odd_days_notices(
            unlike_date=self._rows_unlike_their_date, in_future=self._rows_in_future
        )

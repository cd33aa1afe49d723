"""Reads the reports of a count or a time to an event. A person may have many rows of them."""

from collections.abc import Iterator, Sequence
from datetime import date

from app.common.errors import refuse_mistakes
from app.formats.cells.dates import Moment, looks_like_a_date, zone_of
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import mistake_in_file, row_list
from app.formats.trial_files.date_columns import DateReader
from app.formats.trial_files.days import DaysReader
from app.formats.trial_files.follow_up_columns import (
    DATE,
    DATE_COLUMNS,
    DAYS,
    EVENT_DATE,
    LAST_CONTACT,
    choose_time_columns,
    column_questions,
    other_event_notices,
)
from app.formats.trial_files.people import FileOutcome
from app.formats.trial_files.table.columns import VALUE
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.values import OutcomeValueReader
from app.stats.design.design import Design
from app.stats.design.outcome import DAYS_NEEDED
from app.stats.outcomes.followed import FollowedOutcome, FollowUp

# ADaM counts the day of randomization as day 1, and time zones can add another.
_DAYS_OF_LEEWAY = 2


class FollowUpReader:
    """Reads each row's value, with its days or else the date that they run to."""

    def __init__(
        self,
        table: FileTable,
        kind: FollowedOutcome,
        values: OutcomeValueReader,
        observation_dates: DateReader,
    ) -> None:
        """Refuse the file if a column could be read in two ways."""
        choose_time_columns(table)
        self.kind = kind
        self._table = table
        self._values = values
        self._zone = zone_of(table.options)
        self._days = DaysReader(table)
        self._dates = {name: DateReader(table, name) for name in (DATE, LAST_CONTACT)}
        self._dates[EVENT_DATE] = DateReader(table, EVENT_DATE, lack_means="there was no event")
        self._observation_dates = observation_dates
        self._rows_with_only_a_time: list[int] = []
        self._rows_with_a_code_for_the_date: list[int] = []
        self._has_blank_values = False
        self._has_zeros = False
        questions = [*column_questions(table, kind), *values.questions()]
        if DAYS in table:
            questions += self._days.questions()
        refuse_mistakes(questions)

    def is_given(self, row: Row) -> bool:
        """Say whether the row has something to read as a report, be it good or bad."""
        if self._values.is_given(row):
            return True
        names = (EVENT_DATE,) if VALUE in self._table else DATE_COLUMNS
        return self._values.may_be_in(row) and any(
            self._table.has_cell(row, name) for name in names
        )

    def read(self, rows: Sequence[Row]) -> list[FileOutcome]:
        """Give the reports in one person's rows, in the file's order."""
        reports = []
        for row in rows:
            if self._values.may_be_in(row) and (report := self._read_row(row)):
                reports.append(report)
        return reports

    def _read_row(self, row: Row) -> FileOutcome | None:
        table = self._table
        mistakes_before = table.mistakes.count
        value = table.read(row, VALUE, self._values)
        days = table.read(row, DAYS, self._days)
        dates = {}
        for name, read_date in self._dates.items():
            if moment := table.read(row, name, read_date):
                dates[name] = moment
        if table.mistakes.count > mistakes_before:
            return None

        if value is None:
            value = self._value_from_dates(dates)
            # R writes NA for a blank. Any other code may stand for an event on an unknown day.
            if value == 0 and table.cell(row, EVENT_DATE) not in ("", "NA"):
                self._rows_with_a_code_for_the_date.append(row.number)
        if value is None:
            if days is not None or dates:
                self._rows_with_only_a_time.append(row.number)
                self._has_blank_values |= not table.cell(row, VALUE)
            return None
        self._has_zeros |= value == 0
        if value == 0 and EVENT_DATE in dates:
            self._reject_date_of_no_event(row)
            return None
        date_column = self._column_that_dates(value, dates)
        if days is None and date_column is None:
            self._reject_lack_of_time(row, value, dates)
            return None

        report = FileOutcome(row, value, observed=None, days=days)
        if date_column:
            report.observed = dates[date_column]
            report.until = self.day_of(dates[date_column])
            report.observed_in = date_column
        report.time_in = date_column if days is None and date_column else DAYS
        if observed := table.read(row, "observed_at", self._observation_dates):
            report.observed = observed
            report.observed_in = "observed_at"
        return report

    def _value_from_dates(self, dates: dict[str, Moment]) -> float | None:
        """Give the value of a row with no status. Only a column of event dates can tell it."""
        if EVENT_DATE in dates:
            return 1.0
        if dates and EVENT_DATE in self._table:
            return 0.0
        return None

    def _column_that_dates(self, value: float, dates: dict[str, Moment]) -> str | None:
        """Name the column whose date the report runs to. A last contact does not date an event."""
        is_the_event = self.kind.ends_with_event and value > 0
        names = (EVENT_DATE, DATE) if is_the_event else (LAST_CONTACT, DATE)
        return next((name for name in names if name in dates), None)

    def _reject_date_of_no_event(self, row: Row) -> None:
        table = self._table
        table.reject(
            row,
            EVENT_DATE,
            f"This dates an event, but the column {table.headings[VALUE]!r} says that there was "
            "none. Correct one of them. If this column also holds the last contact of those with "
            f"no event, set {table.column_option(DATE, table.headings[EVENT_DATE])}.",
        )

    def _reject_lack_of_time(self, row: Row, value: float, dates: dict[str, Moment]) -> None:
        table = self._table
        if DAYS in table:
            table.reject(row, DAYS, f"{DAYS_NEEDED} If nothing is known, blank the value too.")
        elif DATE in table:
            table.reject(row, DATE, "Give the date of the event, or else of the last contact.")
        elif self.kind.ends_with_event and value > 0:
            self._reject_undated_event(row, has_last_contact=LAST_CONTACT in dates)
        elif LAST_CONTACT in table:
            table.reject(row, LAST_CONTACT, "Give the date of the last contact.")
        else:
            detail = (
                f"Name the date of their last contact with {table.column_option(LAST_CONTACT)}."
            )
            table.reject(row, VALUE, detail)

    def _reject_undated_event(self, row: Row, *, has_last_contact: bool) -> None:
        table = self._table
        if EVENT_DATE in table:
            table.reject(row, EVENT_DATE, "This person had the event, so give its date.")
            return
        detail = f"Name the date of the event with {table.column_option(EVENT_DATE)}."
        if has_last_contact:
            heading = table.headings[LAST_CONTACT]
            detail += f" If {heading!r} holds that too, set {table.column_option(DATE, heading)}."
        table.reject(row, VALUE, detail)

    def day_of(self, moment: Moment) -> date:
        return moment.day or moment.at.astimezone(self._zone).date()

    def check_blanks(self) -> None:
        """Once every row is read, refuse a file in which a blank seems to stand for no event."""
        table = self._table
        if not self._has_blank_values or self._has_zeros or not any(table.column(VALUE)):
            return
        detail = (
            f"The column {table.headings[VALUE]!r} never says that there was no event, but is "
            f"blank in rows that have a time: {row_list(sorted(self._rows_with_only_a_time))}. "
            "Write 0 there for no event, or NA if nothing is known."
        )
        if self.kind.ends_with_event and any(map(looks_like_a_date, table.column(VALUE))):
            option = table.column_option(EVENT_DATE, table.headings[VALUE])
            detail += f" If it holds the dates of the events, name it with {option} instead."
        table.mistakes.add(mistake_in_file(detail))

    def notices(self) -> Iterator[str]:
        if DAYS in self._table:
            yield from self._days.notices()
        for read_date in self._dates.values():
            yield from read_date.notices()
        if EVENT_DATE in self._table:
            yield from other_event_notices(self._table)
        if self._rows_with_a_code_for_the_date:
            yield (
                "Rows that were read as free of the event, as they have a code in place of its "
                f"date: {row_list(sorted(self._rows_with_a_code_for_the_date))}. If it did "
                "happen, give the likeliest date."
            )
        if self._rows_with_only_a_time:
            yield (
                "Rows that give no report, as they have a time but no value: "
                f"{row_list(sorted(self._rows_with_only_a_time))}. If there was no event, write 0."
            )


def follow_up_reader(
    table: FileTable, design: Design, values: OutcomeValueReader, observation_dates: DateReader
) -> FollowUpReader | None:
    """Give the reader of a followed outcome's reports, or None for any other type."""
    kind = design.outcome.kind
    if isinstance(kind, FollowedOutcome):
        return FollowUpReader(table, kind, values, observation_dates)
    return None


def contradiction(
    kind: FollowedOutcome, report: FollowUp, other: FollowUp, other_row: int
) -> str | None:
    """Say why two of one person's reports in a file cannot both be true, if they cannot."""
    if kind.agree(report, other):
        return None
    rule = "Follow-up ends with the first event."
    if not kind.ends_with_event:
        rule = "Each row gives all the events and days since randomization."
    return (
        f"“{kind.value_in_words(*report)}” contradicts row {other_row}, which has "
        f"“{kind.value_in_words(*other)}” for the same participant. {rule} Correct or delete one "
        "of them."
    )


def days_differ(stated: float, by_date: float) -> bool:
    return abs(stated - by_date) > _DAYS_OF_LEEWAY


def odd_days_notices(*, unlike_date: Sequence[int], in_future: Sequence[int]) -> Iterator[str]:
    """Word the notices of rows whose days do not fit the participant's date of randomization."""
    if unlike_date:
        yield (
            "Rows whose days are not those from randomization to their date: "
            f"{row_list(sorted(unlike_date))}. The days were used. Check their unit, and what "
            "they are counted from."
        )
    if in_future:
        yield (
            "Rows with more days than have passed since randomization: "
            f"{row_list(sorted(in_future))}. Check the days."
        )

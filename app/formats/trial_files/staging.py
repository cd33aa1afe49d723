"""Finds a person's stage and delay: as the file states them, from its dates, or with neither."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from copy import copy
from datetime import datetime, timedelta
from typing import Literal, Self

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_STAGE_NUMBER
from app.formats.cells.codes import code_key, missing_codes, small_whole_number
from app.formats.cells.dates import Moment, read_moment, start_of, zone_of
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import mistake_in_file, option_text, refuse_file, row_list
from app.formats.cells.odd_dates import in_future
from app.formats.cells.options import ParticipantOptions
from app.formats.trial_files.follow_up_columns import EVENT_DATE
from app.formats.trial_files.people import FileOutcome, required_value
from app.formats.trial_files.table.columns import VALUE, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design

# Stages and delays come from their own columns, or from the dates and the option `stage_end`. With
# neither, everyone is in stage 1 with no delay.
Timing = Literal["stages", "dates", "none"]

_DAY = timedelta(days=1)
_LONGEST_STAGE_YEARS = 20


def read_stage_ends(design: Design, options: ParticipantOptions) -> list[datetime]:
    """Give the instant when each stage closed. A stage takes in the whole of its last day."""
    zone = zone_of(options)
    ends: list[datetime] = []
    mistakes = []
    for position, text in enumerate(options.stage_end):
        try:
            moment = read_moment(text, options.date_order, zone)
        except BadCell as error:
            mistakes.append(Mistake(("stage_end", position), str(error)))
            continue
        end = start_of(moment.day + _DAY, zone) if moment.day else moment.at
        if ends and end <= ends[-1]:
            mistakes.append(Mistake(("stage_end", position), "Give a later end than the last."))
        ends.append(end)
    if len(options.stage_end) > design.horizon:
        detail = f"Give at most {design.horizon}: one for each stage, follow-up included."
        mistakes.append(Mistake(("stage_end",), detail))
    refuse_mistakes(mistakes)
    return ends


class StageReader:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        stage_ends: Sequence[datetime],
        now: datetime,
        *,
        has_other_delays: bool,
    ) -> None:
        """With `has_other_delays`, a readout or a secondary outcome has a column of delays."""
        self._table = table
        self._stage_ends = stage_ends
        self._now = now
        self._last_enrolling_stage = len(design.stages)
        self._horizon = design.horizon
        self._has_outcomes = design.outcome.kind.is_measured
        self._missing = missing_codes(table.options)
        self._zone = zone_of(table.options)
        self._rows_with_long_delays: list[int] = []
        self.timing = self._choose_timing(has_other_delays)

    def of_outcome(self, table: FileTable, *, is_followed: bool) -> Self:
        """Give the reader of one outcome's delays. Refuse the file if nothing can give them."""
        if any(table.has_cell(row, name) for row in table.rows for name in (VALUE, EVENT_DATE)):
            of_what = f"The file has values of {table.code_name!r}"
            if (
                self.timing == "stages"
                and "delay" not in table
                and "delay" not in table.chosen_headings
            ):
                refuse_file(
                    f"{of_what}, but not their delays. Set {table.column_option('delay')}; or, if "
                    f"each was known in the stage of enrolment, {table.column_option('delay', '')}."
                )
            if self.timing == "dates" and not is_followed and "observed_at" not in table:
                refuse_file(
                    f"{of_what}, but not the dates that put them in stages. Name those with "
                    f"{table.column_option('observed_at')}."
                )
        reader = copy(self)
        reader._table = table
        return reader

    def _choose_timing(self, has_other_delays: bool) -> Timing:
        """Choose where stages and delays come from, and tell the user what they may not expect."""
        table = self._table
        has_columns = "stage" in table or "delay" in table or has_other_delays
        if self._stage_ends:
            if has_columns:
                table.notices.append(
                    "Stages and delays were worked out from the dates, not taken from their "
                    "columns."
                )
            return "dates"
        if has_columns:
            self._require_both_columns()
            return "stages"
        if self._horizon > 1:
            table.notices.append(
                "The file has no stages, so everyone is in stage 1 with no delay. To use dates, "
                f"give each stage's last day with {option_text('stage_end', 'YYYY-MM-DD')}."
            )
        return "none"

    def _require_both_columns(self) -> None:
        table = self._table
        problems = []
        if "stage" not in table and self._last_enrolling_stage > 1:
            problems.append(f"The file has delays but no stages. Set {column_option('stage')}.")
        if self._has_outcomes and "delay" not in table and "delay" not in table.chosen_headings:
            problems.append(
                f"The file has stages but no delays. Set {column_option('delay')}; or, if every "
                f"outcome was known in the stage of enrolment, {column_option('delay', '')}."
            )
        refuse_mistakes(mistake_in_file(problem) for problem in problems)

    def stage(self, rows: Sequence[Row], enrolled: Moment | None) -> int | None:
        """Give the person's stage of enrolment, or None if their rows do not give it."""
        if self.timing == "dates":
            return None if enrolled is None else self._stage_from_date(rows, enrolled)
        if "stage" not in self._table:
            return 1
        return required_value(
            self._table, rows, "stage", self._parse_stage, if_blank="Give the stage of enrolment."
        )

    def _stage_from_date(self, rows: Sequence[Row], enrolled: Moment) -> int:
        row = next(row for row in rows if self._table.cell(row, "enrolled_at"))
        stage = self._stage_at(enrolled, row, "enrolled_at")
        last_stage = self._last_enrolling_stage
        # A date in the future has been rejected already.
        if stage > last_stage and not in_future(enrolled.at, self._now):
            detail = f"This is after the end of stage {last_stage}, the last that enrols."
            self._table.reject(row, "enrolled_at", detail)
        return stage

    def required_delay(
        self, outcome: FileOutcome, stage: int, enrolled: Moment | None
    ) -> int | None:
        """Give the `delay`, and reject the outcome's row if the cell that gives it is blank."""
        table = self._table
        row = outcome.row
        if self.timing == "dates":
            # A report is dated by its days, unless the date of enrolment has been rejected.
            is_dated = outcome.observed is not None or outcome.days is not None
            if not is_dated and not table.has_cell(row, "observed_at"):
                table.reject(row, "observed_at", "Give the date when the outcome was known.")
            return self.delay(outcome, stage, enrolled)
        mistakes_before = table.mistakes.count
        delay = self.delay(outcome, stage, enrolled)
        if delay is None and table.mistakes.count == mistakes_before:
            detail = (
                "Give the outcome's delay in stages, or 0 if it came in the stage of enrolment."
            )
            table.reject(row, "delay", detail)
        return delay

    def delay(self, outcome: FileOutcome, stage: int, enrolled: Moment | None) -> int | None:
        """Give the outcome's delay in stages, or None if its row does not give it."""
        if self.timing != "dates":
            return self._stated_delay(outcome.row) if "delay" in self._table else 0
        if outcome.observed is None or enrolled is None:
            return None
        stage_of_arrival = self._stage_at(outcome.observed, outcome.row, outcome.observed_in)
        if self._last_instant(outcome.observed) < enrolled.at:
            detail = "This is before the participant was enrolled. Check both dates."
            self._table.reject(outcome.row, outcome.observed_in, detail)
        return stage_of_arrival - stage

    def notices(self) -> Iterator[str]:
        if rows := self._rows_with_long_delays:
            yield (
                f"Rows with a delay longer than the whole trial: {row_list(sorted(set(rows)))}. "
                "A delay is in stages: check that these are not days, or a code such as 99."
            )

    def _stated_delay(self, row: Row) -> int | None:
        delay = self._table.read(row, "delay", self._parse_delay)
        if delay is not None and delay > self._horizon:
            self._rows_with_long_delays.append(row.number)
        return delay

    def _stage_at(self, moment: Moment, row: Row, name: str) -> int:
        """Give the stage that a date falls in, and reject its cell if that cannot be trusted."""
        stages_closed = bisect_right(self._stage_ends, moment.at)
        if in_future(moment.at, self._now):
            detail = "This is in the future. Check the year, and the order of the parts."
            self._table.reject(row, name, detail)
        elif min(self._stage_ends[0], self._now).year - moment.at.year >= _LONGEST_STAGE_YEARS:
            detail = "This is decades before the end of stage 1. Check the year."
            self._table.reject(row, name, detail)
        elif stages_closed != bisect_right(self._stage_ends, self._last_instant(moment)):
            detail = f"Stage {stages_closed + 1} closed during this day. Give the time of day too."
            self._table.reject(row, name, detail)
        return stages_closed + 1

    def _last_instant(self, moment: Moment) -> datetime:
        if moment.day is None:
            return moment.at
        return start_of(moment.day + _DAY, self._zone) - timedelta.resolution

    def _parse_stage(self, cell: str) -> int | None:
        return self._parse_whole_number(
            cell, least=1, most=self._last_enrolling_stage, meaning="the stage of enrolment"
        )

    def _parse_delay(self, cell: str) -> int | None:
        return self._parse_whole_number(
            cell, least=0, most=MAX_STAGE_NUMBER, meaning="the delay in stages"
        )

    def _parse_whole_number(self, cell: str, *, least: int, most: int, meaning: str) -> int | None:
        number = small_whole_number(cell)
        if number is not None and least <= number <= most:
            return number
        if code_key(cell) in self._missing:
            return None
        raise BadCell(f"Give {meaning}: a whole number from {least} to {most:,}.")

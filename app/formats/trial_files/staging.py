"""A person's stage and delay: as the file states them, from its dates, or with neither."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Literal

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_STAGE_NUMBER
from app.formats.cells.codes import code_key, missing_codes, small_whole
from app.formats.cells.dates import Moment, read_moment, start_of, zone_of
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import in_file, option, row_list
from app.formats.cells.odd_dates import in_future
from app.formats.cells.options import ParticipantOptions
from app.formats.trial_files.people import FileOutcome, agreed
from app.formats.trial_files.table.columns import naming
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design

Timing = Literal["stages", "dates", "none"]

_DAY = timedelta(days=1)
_LONGEST_STAGE_YEARS = 20


def read_stage_ends(design: Design, options: ParticipantOptions) -> list[datetime]:
    """When each stage closed. A stage takes in the whole of its last day."""
    zone = zone_of(options)
    ends: list[datetime] = []
    mistakes = []
    for position, text in enumerate(options.stage_end):
        try:
            moment = read_moment(text, options.date_order, zone)
        except BadCell as error:
            mistakes.append(Mistake(("stage_end", position), str(error)))
            continue
        ends.append(start_of(moment.day + _DAY, zone) if moment.day else moment.at)
        if len(ends) > 1 and ends[-1] <= ends[-2]:
            mistakes.append(Mistake(("stage_end", position), "Give a later end than the last."))
    if len(options.stage_end) > design.horizon:
        detail = f"Give at most {design.horizon}: one for each stage, follow-up included."
        mistakes.append(Mistake(("stage_end",), detail))
    refuse_mistakes(mistakes)
    return ends


class Staging:
    def __init__(
        self, table: FileTable, design: Design, ends: Sequence[datetime], now: datetime
    ) -> None:
        self._table, self._ends, self._now = table, ends, now
        self._last_stage, self._horizon = len(design.stages), design.horizon
        self._long_delays: list[int] = []
        self._missing, self._zone = missing_codes(table.options), zone_of(table.options)
        stated = "stage" in table or "delay" in table
        self.timing: Timing = "dates" if ends else "stages" if stated else "none"
        if ends and stated:
            table.notices.append(
                "Stages and delays were worked out from the dates, not taken from their columns."
            )
        elif self.timing == "stages":
            self._require_both()
        elif self.timing == "none" and design.horizon > 1:
            table.notices.append(
                "The file has no stages, so everyone is in stage 1 with no delay. To use dates, "
                f"give each stage's last day with {option('stage_end', 'YYYY-MM-DD')}."
            )

    def _require_both(self) -> None:
        table = self._table
        lacking = []
        if "stage" not in table and self._last_stage > 1:
            lacking.append(f"The file has delays but no stages. Set {naming('stage')}.")
        if "delay" not in table and "delay" not in table.chosen:
            lacking.append(
                f"The file has stages but no delays. Set {naming('delay')}; or, if every outcome "
                f"was known in the stage of enrolment, {naming('delay', '')}."
            )
        refuse_mistakes(map(in_file, lacking))

    def stage(self, rows: Sequence[Row], enrolled: Moment | None) -> int | None:
        """None if the rows do not give it."""
        if self.timing != "dates":
            stated = "stage" in self._table
            return agreed(self._table, rows, "stage", self._stage_number) if stated else 1
        if enrolled is None:
            return None
        row = next(row for row in rows if self._table.cell(row, "enrolled_at"))
        stage = self._stage_at(enrolled, row, "enrolled_at")
        if stage > self._last_stage and not in_future(enrolled.at, self._now):
            detail = f"This is after the end of stage {self._last_stage}, the last that enrols."
            self._table.reject(row, "enrolled_at", detail)
        return stage

    def delay(self, outcome: FileOutcome, stage: int, enrolled: Moment | None) -> int | None:
        """None if the outcome's row does not give it."""
        if self.timing != "dates":
            return self._stated_delay(outcome.row) if "delay" in self._table else 0
        if outcome.observed is None or enrolled is None:
            return None
        arrival = self._stage_at(outcome.observed, outcome.row, "observed_at")
        if self._last_instant(outcome.observed) < enrolled.at:
            detail = "This is before the participant was enrolled. Check both dates."
            self._table.reject(outcome.row, "observed_at", detail)
        return arrival - stage

    def notices(self) -> Iterator[str]:
        if self._long_delays:
            yield (
                f"Rows with a delay longer than the whole trial: {row_list(self._long_delays)}. "
                "A delay is in stages: check that these are not days, or a code such as 99."
            )

    def _stated_delay(self, row: Row) -> int | None:
        delay = self._table.read(row, "delay", self._delay_number)
        if delay and delay > self._horizon:
            self._long_delays.append(row.number)
        return delay

    def _stage_at(self, moment: Moment, row: Row, name: str) -> int:
        closed = bisect_right(self._ends, moment.at)
        if in_future(moment.at, self._now):
            detail = "This is in the future. Check the year, and the order of the parts."
            self._table.reject(row, name, detail)
        elif min(self._ends[0], self._now).year - moment.at.year >= _LONGEST_STAGE_YEARS:
            detail = "This is decades before the end of stage 1. Check the year."
            self._table.reject(row, name, detail)
        elif closed != bisect_right(self._ends, self._last_instant(moment)):
            detail = f"Stage {closed + 1} closed during this day. Give the time of day too."
            self._table.reject(row, name, detail)
        return closed + 1

    def _last_instant(self, moment: Moment) -> datetime:
        if moment.day is None:
            return moment.at
        return start_of(moment.day + _DAY, self._zone) - timedelta.resolution

    def _stage_number(self, cell: str) -> int | None:
        return self._whole(cell, 1, self._last_stage, "the stage of enrolment")

    def _delay_number(self, cell: str) -> int | None:
        return self._whole(cell, 0, MAX_STAGE_NUMBER, "the delay in stages")

    def _whole(self, cell: str, least: int, most: int, meaning: str) -> int | None:
        if (number := small_whole(cell)) is not None and least <= number <= most:
            return number
        if code_key(cell) in self._missing:
            return None
        raise BadCell(f"Give {meaning}: a whole number from {least} to {most:,}.")

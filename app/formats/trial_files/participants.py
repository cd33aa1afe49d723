"""Reads a file of a whole trial: who was enrolled, on which arm, and what came of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from types import MappingProxyType
from typing import NamedTuple

from app.common.requests.text import fold
from app.formats.cells.codes import missing_codes, read_codes
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import option_text, refuse_file, refuse_in_row_order
from app.formats.cells.odd_dates import PersonDates, odd_date_notices, odd_outcome_date_notices
from app.formats.cells.options import ParticipantOptions, split_after_name
from app.formats.trial_files.arms import ArmReader
from app.formats.trial_files.corrections import CorrectionReader, Corrections, correction_columns
from app.formats.trial_files.covariates import CovariateReader, levels_of
from app.formats.trial_files.date_columns import DateReader, unread_date_notices
from app.formats.trial_files.deviations import EXCLUSION_MEANINGS, DeviationReader, FileDeviation
from app.formats.trial_files.earlier_reports import StagedOutcome
from app.formats.trial_files.export_layout import (
    EARLIER_REPORTS,
    EXCLUDED,
    after_factors,
    arm_columns,
    conduct_columns,
    covariate_columns,
    covariate_names,
)
from app.formats.trial_files.follow_up_columns import (
    ENROLMENT_HEADING,
)
from app.formats.trial_files.marked_rows import REVIEW, REVIEW_COLUMN
from app.formats.trial_files.outcome_tables import (
    OutcomeTables,
    outcome_code_meanings,
    primary_columns,
)
from app.formats.trial_files.outdated_design import refuse_outdated_design
from app.formats.trial_files.people import (
    PersonRows,
    agreed_value,
    required_choice,
    required_value,
)
from app.formats.trial_files.probabilities import STAGE_PROBABILITY, StageProbabilityReader
from app.formats.trial_files.progress import TrialProgress, read_progress
from app.formats.trial_files.selection import select_people
from app.formats.trial_files.sites import SiteReader, site_column
from app.formats.trial_files.staging import StageReader, Timing, read_stage_ends
from app.formats.trial_files.statuses import STATUSES, StatusReader
from app.formats.trial_files.table.columns import (
    ColumnSpec,
    id_column,
)
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.formats.trial_files.trial_outcomes import STAGED_FIELDS, Retracted, TrialOutcomeReader
from app.stats.arrays import Chances
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.design.record import ParticipantStatus

_SKIP_UNRANDOMIZED = "`skip_unrandomized=true` (--skip-unrandomized)"
_NO_CALENDAR = (
    "This design's interims go by when people were randomized and when stages closed. The file "
    "does not say both, so its interims and looks may differ from the trial's own. Give "
    f"'enrolled_at', and each stage's end with {option_text('stage_end', 'DATE')}."
)
_ADVICE_IF_NO_ARM = (
    " To leave out people with no arm and no outcome, such as screen failures, set "
    f"{_SKIP_UNRANDOMIZED}."
)


class FileParticipant(NamedTuple):
    row: int
    id: str
    """It is empty if ids were not needed and the file has none."""
    site: str | None
    covariates: CovariateValues
    """A baseline variable that is the site is not among them."""
    arm: int
    stage: int
    value: float | None
    """It is as stored, so a level of a scale is its position."""
    delay: int | None
    """It is None exactly where `value` is."""
    stage_chances: Chances | None
    enrolled_at: datetime | None
    observed_at: datetime | None
    status: ParticipantStatus
    corrections: Corrections
    observed_on: date | None = None
    """It is set if the outcome is dated by a calendar day."""
    days: float | None = None
    earlier: Sequence[StagedOutcome] = ()
    """Of a count or a time to an event, the last report of each earlier stage, in order."""
    named: Mapping[str, Sequence[StagedOutcome]] = MappingProxyType({})
    """Each readout and secondary outcome that they have, after any earlier reports of it."""
    named_retracted: Mapping[str, Retracted] = MappingProxyType({})
    deviations: Sequence[FileDeviation] = ()
    is_excluded: bool = False
    """They are left out of the per-protocol result, whether or not a deviation says why."""

    @property
    def longest_delay(self) -> int:
        """The stages from their enrolment to the last value of any outcome."""
        return max([self.delay or 0, *(reports[-1].delay for reports in self.named.values())])


@dataclass(frozen=True)
class ParticipantFile:
    rows: list[FileParticipant]
    """They are in file order. Duplicates are among them only if the file is an export."""
    notices: list[str]
    timing: Timing
    stage_ends: list[datetime]
    closing_times: list[datetime]
    """When each stage closed, as far as the file or the option `stage_end` says."""
    progress: TrialProgress
    duplicates: int
    """The number of duplicates that are not in `rows`."""
    paused: bool
    paused_sites: list[str]
    is_export: bool
    completed: bool | None
    """Whether the trial had been completed, if the file says."""
    columns: ColumnsUsed

    @property
    def has_calendar(self) -> bool:
        """Say whether it is known when each person was randomized, and when stages closed."""
        return bool(self.closing_times) and all(row.enrolled_at for row in self.rows)


def read_participants(
    data: bytes,
    design: Design,
    options: ParticipantOptions,
    *,
    need_ids: bool,
    now: datetime,
    sites: Sequence[str] = (),
) -> ParticipantFile:
    """Read the file, or refuse it with its mistakes.

    One of the trial's `sites` is read as it is written, even `NA`.
    """
    stage_ends = read_stage_ends(design, options)
    codes = read_codes(options, _names_by_column(design))
    tables = OutcomeTables(
        data,
        design,
        options,
        wanted=_wanted_columns(design, options, need_ids=need_ids),
        codes=codes,
        more_fields=STAGED_FIELDS,
        needs_primary=True,
        other_uses=list(covariate_columns(design).values()),
    )
    table = tables.table
    has_other_delays = any("delay" in part.table for part in tables.parts)
    stages = StageReader(table, design, stage_ends, now, has_other_delays=has_other_delays)
    outcomes = TrialOutcomeReader(design, tables.parts, stages, now)
    reader = _ParticipantReader(
        table, design, codes=codes, stages=stages, outcomes=outcomes, trial_sites=sites
    )
    is_unrandomized = reader.seems_unrandomized if options.skip_unrandomized else None
    participants = []
    for person in select_people(table, is_unrandomized):
        if participant := reader.read(person):
            participants.append(participant)
    # These may find mistakes too, so they come before the refusal.
    progress = read_progress(table, design)
    paused = reader.corrections.was_paused()
    paused_sites = reader.corrections.paused_sites()
    completed = reader.corrections.was_completed()
    closing_times = reader.corrections.closing_times()
    outcomes.check_blanks()
    if table.mistakes.count:
        refuse_outdated_design(table, design, reader.arms)
    refuse_in_row_order(table.mistakes)
    if not participants:
        refuse_file("The file has headings but no participants.")
    dates = [
        PersonDates(participant.row, participant.enrolled_at, participant.observed_at)
        for participant in participants
    ]
    reading_notices = list(reader.notices())
    table_notices = list(dict.fromkeys(table.notices))
    outcomes.leave_unused_unread()
    notices = [
        *table_notices,
        *tables.finish(),
        *reading_notices,
        *odd_date_notices(dates, now),
        *_named_date_notices(design, participants, now),
        *unread_date_notices(table, ["enrolled_at", *tables.dates_sought()]),
    ]
    for name in reader.unused_columns():
        table.leave_unread(name)
    file = ParticipantFile(
        rows=participants,
        notices=notices,
        timing=stages.timing,
        stage_ends=stage_ends,
        closing_times=stage_ends or closing_times,
        progress=progress,
        duplicates=reader.duplicates,
        paused=paused,
        paused_sites=paused_sites,
        is_export=table.is_export,
        completed=completed,
        columns=table.columns_used(),
    )
    has_interims = progress.stages_closed or any(
        row.stage > 1 or row.longest_delay for row in participants
    )
    if design.goes_by_dates and has_interims and not file.has_calendar:
        notices.append(_NO_CALENDAR)
    return file


def _named_date_notices(
    design: Design, participants: Sequence[FileParticipant], now: datetime
) -> Iterator[str]:
    """Point out the odd dates of readouts and secondary outcomes."""
    for name in design.named_outcomes:
        dates = []
        for participant in participants:
            for report in participant.named.get(name, ()):
                if report.observed:
                    dates.append(
                        PersonDates(participant.row, participant.enrolled_at, report.observed.at)
                    )
        for notice in odd_outcome_date_notices(dates, now):
            yield f"{design.outcome_label(name)}: {notice}"


def _names_by_column(design: Design) -> dict[str, Sequence[str]]:
    """Give the columns that the option `code` applies to, each with what its codes may mean."""
    names = {**outcome_code_meanings(design), "arm": design.arms, "status": STATUSES}
    names[conduct_columns(design)[EXCLUDED]] = EXCLUSION_MEANINGS
    columns = covariate_columns(design)
    for covariate, levels in levels_of(design).items():
        names[columns[covariate]] = levels
    return names


def _wanted_columns(
    design: Design, options: ParticipantOptions, *, need_ids: bool
) -> list[ColumnSpec]:
    is_followed = design.outcome.kind.is_followed
    wanted = [id_column(required=need_ids), ColumnSpec("arm", required=True)]
    wanted += primary_columns(design)
    if not any(fold(name) == REVIEW for name in covariate_names(design)):
        wanted.append(REVIEW_COLUMN)
    site_headings = _site_headings(options)
    for covariate, column in covariate_columns(design).items():
        # The factor `site` is the site itself, but the factor `stage` is not the trial's stage.
        aliases = site_headings if fold(covariate) == "site" else ()
        wanted.append(ColumnSpec(column, required=True, aliases=aliases))
    if site_column(design) != "site":
        wanted.append(ColumnSpec(site_column(design), required=True, aliases=site_headings))
    exported = {"site", "stage", *after_factors(design)}
    if design.named_outcomes:
        # A long file has these even if the trial has no primary outcome.
        exported.update(("delay", "late"))
    names = ("site", "stage", "delay", STAGE_PROBABILITY, "late", EARLIER_REPORTS)
    wanted += _optional([name for name in names if name in exported])
    wanted += _optional(arm_columns(design, STAGE_PROBABILITY))
    # A file with no other column of events keeps them under `status`.
    status_aliases = ("participant_status", "subject_status")
    wanted.append(ColumnSpec("status", aliases=status_aliases, gives_way=is_followed))
    wanted += _optional(TrialProgress._fields)
    wanted += _optional(correction_columns(design))
    wanted += _optional(list(conduct_columns(design).values()))
    return wanted + _date_columns(design, required=bool(options.stage_end))


def _date_columns(design: Design, *, required: bool) -> list[ColumnSpec]:
    kind = design.outcome.kind
    if kind.is_followed:
        # A report is dated by its own date or days, unless the file says when it was known.
        enrolment = ColumnSpec(
            "enrolled_at", required=required, pattern=ENROLMENT_HEADING, only_if_clear=True
        )
        return [enrolment, ColumnSpec("observed_at")]
    columns = [ColumnSpec("enrolled_at", required=required)]
    if kind.is_measured:
        columns.append(ColumnSpec("observed_at", required=required))
    elif design.named_outcomes:
        columns.append(ColumnSpec("observed_at"))
    return columns


def _optional(names: Sequence[str]) -> list[ColumnSpec]:
    return [ColumnSpec(name) for name in names]


def _site_headings(options: ParticipantOptions) -> tuple[str, ...]:
    """Give the headings under which the site may be: any that the user chose, and `site`."""
    chosen = []
    for text in options.column:
        if parts := split_after_name(text, "=", ["site"]):
            _, heading = parts
            if heading:
                chosen.append(heading)
    return (*chosen, "site")


class _ParticipantReader:
    """Makes a participant from one person's rows, with a reader for each kind of column."""

    def __init__(
        self,
        table: FileTable,
        design: Design,
        *,
        codes: dict[str, dict[str, int]],
        stages: StageReader,
        outcomes: TrialOutcomeReader,
        trial_sites: Sequence[str],
    ) -> None:
        self._table = table
        self._design = design
        self._stages = stages
        self._missing = missing_codes(table.options)
        self.arms = ArmReader(design.arms, codes["arm"], self._missing)
        self._covariates = CovariateReader(table, design, covariate_columns(design), codes)
        self._sites = SiteReader(table, design, trial_sites)
        self._outcomes = outcomes
        self._deviations = DeviationReader(table, design, codes[conduct_columns(design)[EXCLUDED]])
        self._enrolment_dates = DateReader(table, "enrolled_at")
        self._probabilities = StageProbabilityReader(table, design)
        self._statuses = StatusReader(table, codes["status"])
        self.corrections = CorrectionReader(table, design)
        self.duplicates = 0

    def read(self, person: PersonRows) -> FileParticipant | None:
        """Give None after a mistake, or for another system's duplicate, which may lack any cell."""
        table = self._table
        rows = person.rows
        status = self._statuses.read(rows)
        if status == "duplicate" and not table.is_export:
            self.duplicates += 1
            return None
        if self._reject_if_never_randomized(rows):
            return None
        # Every column is read before giving up, so that all the person's mistakes are reported.
        covariates = self._covariates.read(rows)
        arm = required_choice(table, rows, "arm", self.arms, more_advice=_ADVICE_IF_NO_ARM)
        site = self._sites.read(rows)
        enrolled = self._enrolment_date(rows)
        stage = self._stages.stage(rows, enrolled)
        named = self._outcomes.read(rows, stage, enrolled)
        reports = named.pop(PRIMARY, [])
        deviations, is_excluded = self._deviations.read(rows)
        if covariates is None or arm is None or stage is None:
            return None
        outcome = reports[-1] if reports else None
        observed = outcome.observed if outcome else None
        stratum = self._design.covariates.profile(covariates).stratum
        return FileParticipant(
            row=rows[0].number,
            id=person.id,
            site=site,
            covariates=covariates,
            arm=arm,
            stage=stage,
            value=outcome.value if outcome else None,
            delay=outcome.delay if outcome else None,
            stage_chances=self._probabilities.read(rows, stage, stratum),
            enrolled_at=enrolled.within_its_day if enrolled else None,
            observed_at=observed.at if observed else None,
            status=status,
            corrections=self.corrections.read(rows, covariates),
            observed_on=observed.day if observed else None,
            days=outcome.days if outcome else None,
            earlier=tuple(reports[:-1]),
            named=named,
            named_retracted=self._outcomes.read_retracted(rows),
            deviations=deviations,
            is_excluded=is_excluded,
        )

    def _reject_if_never_randomized(self, rows: Sequence[Row]) -> bool:
        """Reject someone whose arm says that they were never randomized, and say whether it did.

        The usual advice on a bad arm will not do, as it could put them in an arm.
        """
        table = self._table
        marked = [row for row in rows if self.arms.says_never_randomized(table.cell(row, "arm"))]
        if not marked:
            return False
        if any(table.cell(row, "arm") for row in rows if row not in marked):
            # Someone may fail one screening and pass the next.
            return False
        detail = f"This person was never randomized. To leave them out, set {_SKIP_UNRANDOMIZED}."
        table.reject(marked[0], "arm", detail)
        return True

    def seems_unrandomized(self, row: Row) -> bool:
        """Say whether the row is marked as never randomized, or has no arm and no outcome.

        Someone with an outcome but no arm is more likely a mistake than a screen failure.
        """
        cell = self._table.cell(row, "arm")
        if self.arms.says_never_randomized(cell):
            return True
        try:
            has_no_arm = not cell or self.arms(cell) is None
        except BadCell:
            return False
        return has_no_arm and not self._outcomes.is_given(row)

    def _enrolment_date(self, rows: Sequence[Row]) -> Moment | None:
        table = self._table
        parse = self._enrolment_dates
        if self._stages.timing != "dates":
            return agreed_value(table, rows, "enrolled_at", parse)
        return required_value(
            table, rows, "enrolled_at", parse, if_blank="Give the date of enrolment."
        )

    def unused_columns(self) -> Iterator[str]:
        """Name the columns that were found, but that count for nothing in a file like this."""
        if not self._table.is_export:
            yield from correction_columns(self._design)
        if "stages_closed" not in self._table:
            yield "stopped_at"
        if self._stages.timing == "dates":
            yield "stage"

    def notices(self) -> Iterator[str]:
        yield from self._outcomes.value_notices()
        yield from self._covariates.notices()
        yield from self._enrolment_dates.notices()
        yield from self._outcomes.date_notices()
        yield from self._stages.notices()
        yield from self._sites.notices()
        yield from self._statuses.notices()
        yield from self._probabilities.notices()
        yield from self.corrections.notices()
        yield from self._sites.lookalike_notices()
        if self.duplicates:
            yield f"Participants left out as duplicates: {self.duplicates:,}."
        yield from self._outcomes.late_notices()
        yield from self._deviations.notices()

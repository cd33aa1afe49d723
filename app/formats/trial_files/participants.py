"""A file of a whole trial: who was enrolled, on which arm, and what came of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

from app.common.requests.text import fold
from app.formats.cells.codes import code_key, missing_codes, read_codes, yes_or_no
from app.formats.cells.dates import Moment
from app.formats.cells.kinds import BadCell, Row
from app.formats.cells.mistakes import refuse_file, refuse_in_row_order
from app.formats.cells.odd_dates import PersonDates, odd_dates
from app.formats.cells.options import ParticipantOptions, named_part
from app.formats.trial_files.arms import SKIP_UNRANDOMIZED, Arms
from app.formats.trial_files.corrections import CorrectionReader, Corrections, correction_columns
from app.formats.trial_files.covariates import CovariateColumns, alike_sites, levels_of
from app.formats.trial_files.date_columns import Dates, unread_dates
from app.formats.trial_files.export_layout import (
    ADDED,
    AFTER_FACTORS,
    BEFORE_FACTORS,
    arm_columns,
    covariate_columns,
    covariate_names,
)
from app.formats.trial_files.identifiers import IdsAsMeant
from app.formats.trial_files.marked_rows import REVIEW, REVIEW_COLUMN
from app.formats.trial_files.people import (
    FileOutcome,
    PersonRows,
    agreed,
    demanded,
    outcome_of,
    required,
)
from app.formats.trial_files.probabilities import PROBABILITY, StageProbabilities
from app.formats.trial_files.progress import TrialProgress, read_progress
from app.formats.trial_files.selection import select_people
from app.formats.trial_files.staging import Staging, Timing, read_stage_ends
from app.formats.trial_files.statuses import STATUSES, Statuses
from app.formats.trial_files.table.columns import (
    VALUE,
    ColumnSpec,
    id_column,
    naming,
    value_columns,
)
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.unread_columns import ColumnsUsed
from app.formats.trial_files.values import Values, value_meanings
from app.stats.arrays import Chances
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.design.record import ParticipantStatus

_DUPLICATES = "Participants left out as duplicates"
_IF_UNRANDOMIZED = (
    " To leave out people with no arm and no outcome, such as screen failures, set "
    f"{SKIP_UNRANDOMIZED}."
)


class FileParticipant(NamedTuple):
    row: int
    id: str
    """Empty if ids were not needed and the file has none."""
    site: str | None
    covariates: CovariateValues
    """Without the site."""
    arm: int
    stage: int
    value: float | None
    delay: int | None
    """None exactly where `value` is."""
    stage_chances: Chances | None
    enrolled_at: datetime | None
    observed_at: datetime | None
    status: ParticipantStatus
    corrections: Corrections
    observed_on: date | None = None
    """Set if the outcome is dated by a calendar day."""


@dataclass(frozen=True)
class ParticipantFile:
    rows: list[FileParticipant]
    """In file order. Only an export's duplicates are among them."""
    notices: list[str]
    timing: Timing
    stage_ends: list[datetime]
    progress: TrialProgress
    duplicates: int
    """Those that are not in `rows`."""
    paused: bool
    is_export: bool
    completed: bool | None
    """Whether the trial had been completed, if the file says."""
    columns: ColumnsUsed


def read_participants(
    data: bytes,
    design: Design,
    options: ParticipantOptions,
    *,
    need_ids: bool,
    now: datetime,
    sites: Sequence[str] = (),
) -> ParticipantFile:
    """One of the trial's `sites` is read as it is written, even `NA`."""
    ends = read_stage_ends(design, options)
    columns = covariate_columns(design)
    meanings = {VALUE: value_meanings(design), "arm": design.arms, "status": STATUSES}
    codes = read_codes(
        options, meanings | {columns[name]: x for name, x in levels_of(design).items()}
    )
    table = FileTable(data, list(_wanted(design, options, need_ids=need_ids)), options)
    staging = Staging(table, design, ends, now)
    reader = _Reader(table, design, codes, staging, sites)
    people = select_people(table, reader.seems_unrandomized if options.skip_unrandomized else None)
    rows = [row for person in people if (row := reader.participant(person))]
    progress, paused = read_progress(table, design), reader.corrections.was_paused()
    completed = reader.corrections.was_completed()
    refuse_in_row_order(table.mistakes)
    if not rows:
        refuse_file("The file has headings but no participants.")
    dates = [PersonDates(row.row, row.enrolled_at, row.observed_at) for row in rows]
    notices = [*table.notices, *reader.notices(), *odd_dates(dates, now)]
    notices += unread_dates(table, ("enrolled_at", "observed_at"))
    for name in reader.unused_columns():
        table.leave_unread(name)
    return ParticipantFile(
        rows=rows,
        notices=notices,
        timing=staging.timing,
        stage_ends=ends,
        progress=progress,
        duplicates=reader.duplicates,
        paused=paused,
        is_export=table.is_export,
        completed=completed,
        columns=table.columns_used(),
    )


def _wanted(design: Design, options: ParticipantOptions, *, need_ids: bool) -> Iterator[ColumnSpec]:
    yield id_column(required=need_ids)
    yield from (ColumnSpec("arm", required=True), *value_columns(design.outcome))
    if REVIEW not in map(fold, covariate_names(design)):
        yield REVIEW_COLUMN
    sites = tuple(part[1] for text in options.column if (part := named_part(text, "=", ["site"])))
    for factor, column in covariate_columns(design).items():
        # The factor `site` is the site itself, but the factor `stage` is not the trial's stage.
        others = (*filter(None, sites), "site") if fold(factor) == "site" else ()
        yield ColumnSpec(column, required=True, others=others)
    if (column := _site_column(design)) != "site":
        yield ColumnSpec(column, required=True, others=(*filter(None, sites), "site"))
    yield from map(ColumnSpec, ("site", "stage", "delay", PROBABILITY, "late"))
    yield from map(ColumnSpec, arm_columns(design, PROBABILITY))
    yield ColumnSpec("status", others=("participant_status", "subject_status"))
    yield from map(ColumnSpec, TrialProgress._fields)
    yield from correction_columns(design)
    for name in ("enrolled_at", "observed_at"):
        yield ColumnSpec(name, required=bool(options.stage_end))


def _site_column(design: Design) -> str:
    """A baseline variable that is the site goes by its own name, unless another column has that."""
    taken = {*BEFORE_FACTORS, *AFTER_FACTORS, *ADDED, *map(fold, covariate_names(design))}
    own = (name for name, variable in design.baseline.items() if variable.type == "site")
    return next((name for name in own if fold(name) not in taken), "site")


class _Reader:
    def __init__(
        self,
        table: FileTable,
        design: Design,
        codes: dict[str, dict[str, int]],
        staging: Staging,
        sites: Sequence[str],
    ) -> None:
        self._table, self._design, self._staging = table, design, staging
        self._missing = missing_codes(table.options)
        self._arms = Arms(design.arms, codes["arm"], self._missing)
        self._covariates = CovariateColumns(table, design, covariate_columns(design), codes)
        self._site_column = _site_column(design)
        levels = (levels for name, levels in levels_of(design).items() if fold(name) == "site")
        self._sites = IdsAsMeant(table, self._site_column, [*sites, *next(levels, ())])
        # An import asks for sites by its own list, and an export may be of a trial that had none.
        self._needs_site = design.variables.site is not None and not (sites or table.is_export)
        self._spellings: dict[str, str] = {}
        self._values = Values(table, design, codes[VALUE], skip_struck=False)
        self._enrolled, self._observed = Dates(table, "enrolled_at"), Dates(table, "observed_at")
        self._probabilities = StageProbabilities(table, design)
        self._statuses = Statuses(table, codes["status"])
        self.corrections = CorrectionReader(table, design)
        self._left_out: Counter[str] = Counter()
        # Other systems use this heading for other things, such as a late visit.
        from_export = any(map(table.all_headings.find, ("imported", "recorded_at", PROBABILITY)))
        self._reads_late = "late" in table.chosen or from_export

    def participant(self, person: PersonRows) -> FileParticipant | None:
        """None after a mistake, or for another system's duplicate, which may lack any cell."""
        table, rows = self._table, person.rows
        status = self._statuses.of(rows)
        if status == "duplicate" and not table.is_export:
            self._left_out[_DUPLICATES] += 1
            return None
        if self._is_marked_unrandomized(rows):
            return None
        covariates = self._covariates.given(rows)
        arm = required(table, rows, "arm", self._arms, _IF_UNRANDOMIZED)
        site = self._site_of(rows)
        outcome = outcome_of(table, rows, self._values, self._observed)
        enrolled, stage = self._enrolment(person)
        delay = self._delay(outcome, stage, enrolled) if outcome and stage else None
        if covariates is None or arm is None or stage is None:
            return None
        outcome = None if delay is None else outcome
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
            delay=delay,
            stage_chances=self._probabilities.of(rows, stage, stratum),
            enrolled_at=enrolled.within_its_day if enrolled else None,
            observed_at=observed.at if observed else None,
            status=status,
            corrections=self.corrections.of(rows, covariates),
            observed_on=observed.day if observed else None,
        )

    def _is_marked_unrandomized(self, rows: Sequence[Row]) -> bool:
        """Refuse such a person, with a cure that cannot put them in an arm."""
        table = self._table
        marked = [row for row in rows if self._arms.says_never_randomized(table.cell(row, "arm"))]
        if not marked:
            return False
        if any(table.cell(row, "arm") for row in rows if row not in marked):
            # Someone may fail one screening and pass the next.
            return False
        detail = f"This person was never randomized. To leave them out, set {SKIP_UNRANDOMIZED}."
        table.reject(marked[0], "arm", detail)
        return True

    def seems_unrandomized(self, row: Row) -> bool:
        """Someone with an outcome but no arm is more likely a mistake than a screen failure."""
        cell = self._table.cell(row, "arm")
        if self._arms.says_never_randomized(cell):
            return True
        try:
            return (not cell or self._arms(cell) is None) and not self._values.is_given(row)
        except BadCell:
            return False

    @property
    def duplicates(self) -> int:
        return self._left_out[_DUPLICATES]

    def unused_columns(self) -> Iterator[str]:
        """Name the columns that were found, but that count for nothing in a file like this."""
        if not self._reads_late:
            yield "late"
        if not self._table.is_export:
            yield from (column.name for column in correction_columns(self._design))
        if "stages_closed" not in self._table:
            yield "stopped_at"
        if self._staging.timing == "dates":
            yield from ("stage", "delay")

    def notices(self) -> Iterator[str]:
        table = self._table
        for reader in (
            self._values,
            self._covariates,
            self._enrolled,
            self._observed,
            self._staging,
            self._sites,
            self._statuses,
            self._probabilities,
            self.corrections,
        ):
            yield from reader.notices()
        yield from alike_sites(self._spellings.values() if self._needs_site else ())
        yield from (f"{what}: {count:,}." for what, count in self._left_out.items())
        if "late" in table and not self._reads_late:
            yield (
                "The column 'late' was not read. If it marks outcomes to leave out, set "
                f"{naming('late', 'late')}."
            )

    def _enrolment(self, person: PersonRows) -> tuple[Moment | None, int | None]:
        first, staging = person.rows[0], self._staging

        def enrolment_date() -> Moment | None:
            return agreed(self._table, person.rows, "enrolled_at", self._enrolled)

        if staging.timing == "dates":
            enrolled = demanded(
                self._table, first, "enrolled_at", "Give the date of enrolment.", enrolment_date
            )
            return enrolled, staging.stage(person.rows, enrolled)
        return enrolment_date(), demanded(
            self._table,
            first,
            "stage",
            "Give the stage of enrolment.",
            lambda: staging.stage(person.rows, None),
        )

    def _delay(self, outcome: FileOutcome, stage: int, enrolled: Moment | None) -> int | None:
        """None for an outcome that does not count."""
        table, staging = self._table, self._staging
        if self._reads_late and table.read(outcome.row, "late", self._is_late):
            # One that came after the last stage stays: the analysis leaves it out, and says so.
            delay = staging.delay(outcome, stage, enrolled)
            if delay is not None and stage + delay > self._design.horizon:
                return delay
            self._left_out["Outcomes left out as late"] += 1
            return None
        if staging.timing != "dates":
            return demanded(
                self._table,
                outcome.row,
                "delay",
                "Give the outcome's delay in stages, or 0 if it came in the stage of enrolment.",
                lambda: staging.delay(outcome, stage, enrolled),
            )
        cell = table.cell(outcome.row, "observed_at")
        if not cell or code_key(cell) in self._missing:
            table.reject(outcome.row, "observed_at", "Give the date when the outcome was known.")
        return staging.delay(outcome, stage, enrolled)

    def _site_of(self, rows: Sequence[Row]) -> str | None:
        table, column = self._table, self._site_column
        read = partial(agreed, table, rows, column, self._site)
        if not self._needs_site:
            return read()
        if column not in table:
            refuse_file(f"The design adjusts for the site. Name its column with {naming(column)}.")
        return demanded(table, rows[0], column, "Give the participant's site.", read)

    def _site(self, cell: str) -> str | None:
        """Each site as it is first spelled."""
        site = self._sites(cell)
        return site and self._spellings.setdefault(fold(site), site)

    def _is_late(self, cell: str) -> bool | None:
        return yes_or_no(cell, self._missing)

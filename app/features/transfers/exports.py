"""A trial's participants or its audit trail as a spreadsheet, as far as the caller may see."""

import json
from collections.abc import Iterator
from itertools import compress
from typing import IO, Literal

from app.common.blinding import EVERYTHING, Visibility, shows
from app.common.clock import stamp
from app.features.audit.service import whole_trail
from app.formats.trial_files.deviations import FileDeviation, write_deviations
from app.formats.trial_files.earlier_reports import (
    StagedOutcome,
    last_of_each_stage,
    write_earlier_reports,
)
from app.formats.trial_files.export_layout import (
    CORRECTED_TO_NULL,
    EARLIER_REPORTS,
    EXCLUDED,
    PAUSED_SITES,
    PER_ARM_COLUMNS,
    RETRACTED_DAYS,
    STAGES_CLOSED_AT,
    added_columns,
    after_factors,
    arm_columns,
    conduct_columns,
    covariate_names,
    export_header,
    kit_column,
    named_columns,
    outcome_fields,
)
from app.formats.trial_files.table.writers import CellValue, write_temp_file
from app.stats.arrays import Chances
from app.stats.design.baseline import apart_from
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.outcomes.interface import OutcomeType
from app.storage.ledger.context import TrialContext
from app.storage.ledger.view import TrialView
from app.trial.draw import from_columns, to_columns
from app.trial.follow_up import randomized_on
from app.trial.measurement import Measurement
from app.trial.person import Person
from app.trial.state import TrialState
from app.trial.trail.chain import Fields

# Each of these columns is shown to those who may see the field that it is made from.
_MADE_FROM = {
    EARLIER_REPORTS: "days",
    RETRACTED_DAYS: "days",
    STAGES_CLOSED_AT: "closed_at",
    EXCLUDED: "excludes",
    PAUSED_SITES: "paused",
}
_TRAIL_HEADER = (
    "number",
    "at",
    "key",
    "name",
    "action",
    "participant",
    "site",
    "old",
    "new",
    "reason",
    "withheld",
    "previous",
    "salt",
    "hash",
    "on_behalf_of",
)

# Excel spills a cell of over 32,767 characters into the rows below.
_MAX_CELL_LENGTH = 32_000
_SHORTENED_CELL_LENGTH = 1_000


def export_participants(context: TrialContext, file_type: Literal["csv", "xlsx"]) -> IO[bytes]:
    """Write a row for each participant at the caller's sites to a temporary file."""
    # `EVERYTHING` says what an export can hold, so that the read is logged. It grants nothing.
    with context.long_read("the export", EVERYTHING) as view:
        header = export_header(view.state.design)
        is_shown = _visible_columns(view.state.design, view.visibility, len(header))
        for heading, field in _later_columns(view):
            header.append(heading)
            is_shown.append(field is not None and shows(view.visibility, field))
        # Every row is built with a kit at its end, which is then left out if the trial has none.
        header.append(kit_column(header))
        is_shown.append(bool(view.state.protocol.kits))
        # `compress` keeps the cells whose flag is true, and is the quickest way to do so.
        rows = (list(compress(row, is_shown)) for row in _participant_rows(view))
        return write_temp_file(list(compress(header, is_shown)), rows, file_type)


def _later_columns(view: TrialView) -> Iterator[tuple[str, str | None]]:
    """Give the heading of each column that follows `export_header`, and the field that it shows.

    A trial with only its primary outcome and no deviation has no field for the last two.
    """
    design = view.state.design
    for name, columns in named_columns(design).items():
        for field in outcome_fields(design.outcome_named(name)):
            yield columns[field], _MADE_FROM.get(field, field)
    has_conduct = bool(design.named_outcomes) or any(
        person.standing_deviations and view.caller.covers_site(person.current_site)
        for person in view.people.with_deviations()
    )
    for field, heading in conduct_columns(design).items():
        yield heading, _MADE_FROM.get(field, field) if has_conduct else None


def _after_covariates(design: Design) -> list[str]:
    """Name the fields that follow the covariates, whatever their columns are headed."""
    return [*after_factors(design), *added_columns(design)]


def _visible_columns(design: Design, visibility: Visibility, column_count: int) -> list[bool]:
    """Say of each column of the export's header whether the caller may see it."""
    # The header may rename a column, so blinding goes by the field that the column holds.
    last_fields = [_MADE_FROM.get(name, name) for name in _after_covariates(design)]
    for field in PER_ARM_COLUMNS:
        last_fields += [field] * len(arm_columns(design, field))
    # Everyone may see the columns up to the last covariate.
    is_shown = [True] * (column_count - len(last_fields))
    is_shown.extend(shows(visibility, field) for field in last_fields)
    return is_shown


def _participant_rows(view: TrialView) -> Iterator[list[CellValue]]:
    """Give each participant's cells, as `export_header` and `_later_columns`, then the kit."""
    state = view.state
    design = state.design
    probabilities = view.stages.probabilities()
    open_arms = [design.open_arms(stage) for stage in range(1, len(probabilities) + 1)]
    names = covariate_names(design)
    last_fields = _after_covariates(design)
    kind = design.outcome.kind
    named = [
        (name, outcome.kind, outcome_fields(outcome))
        for name, outcome in design.named_outcomes.items()
    ]
    closing_times = "; ".join(stamp(closed_at) for closed_at in view.stages.closing_times())
    # The list is on every row, since a paused site may have no row of its own.
    paused_sites = (
        json.dumps(state.paused_sites, ensure_ascii=False) if state.paused_sites else None
    )
    blank_covariates = [None] * len(names)
    blanks_unknown_dates = _blanks_unknown_dates(design)
    has_several_arms = len(design.arms) > 2
    # This is empty in a trial of two arms, which has no column for each arm.
    blank_arms = [None] * len(arm_columns(design, PER_ARM_COLUMNS[0]))

    for person in view.people.at_own_sites():
        row: list[CellValue] = [person.id, person.sequence, person.current_site, person.stage]

        covariates = design.covariates.named(person.profile)
        row += [covariates[name] for name in names]
        corrected = person.corrected_covariates(design)
        if corrected is None:
            row += blank_covariates
        else:
            row += [_corrected_cell(design, name, corrected[name]) for name in names]

        # An imported stage stores the shares that it really assigned. If an open arm got nobody,
        # those cannot have been its probabilities, so the cells are left blank.
        stage_chances = design.chances_of_every_arm(probabilities[person.stage - 1][person.stratum])
        are_known = all(stage_chances[arm] > 0 for arm in open_arms[person.stage - 1])
        derived = _derived_cells(state, person, stage_chances if are_known else None)
        derived |= _outcome_cells(kind, person, PRIMARY)
        derived["status"] = person.status_seen_with(view.visibility)
        derived[STAGES_CLOSED_AT] = closing_times or None
        derived[PAUSED_SITES] = paused_sites
        if blanks_unknown_dates and randomized_on(state, person) is None:
            derived["enrolled_at"] = None
        row += [derived[name] if name in derived else getattr(person, name) for name in last_fields]

        # With several arms, the person's own chance of each follows, and then the stage's.
        if has_several_arms and person.probability is not None:
            row += design.chances_of_every_arm(from_columns(person.probability, person.chances))
        else:
            row += blank_arms
        if are_known and has_several_arms:
            row += [chance or None for chance in stage_chances]
        else:
            row += blank_arms

        for name, named_kind, fields in named:
            cells = _outcome_cells(named_kind, person, name)
            row += [cells[field] for field in fields]
        row += [_deviations_cell(person), person.is_excluded, person.kit]
        yield row


def _blanks_unknown_dates(design: Design) -> bool:
    """Say whether `enrolled_at` is blank for someone who was imported with no date.

    Their stored time is that of the import, from which a copy must not count days of follow-up.
    Interims that go by dates have used that time, and cannot be repeated without it.
    """
    outcomes = [design.outcome, *design.named_outcomes.values()]
    return any(outcome.kind.is_followed for outcome in outcomes) and not design.goes_by_dates


def _derived_cells(
    state: TrialState, person: Person, stage_chances: Chances | None
) -> dict[str, CellValue]:
    """Give the cells that are not simply the participant's attribute of the column's name."""
    chance_of_treatment = None
    if stage_chances is not None:
        chance_of_treatment, _ = to_columns(stage_chances)
    return {
        "arm": state.design.arms[person.arm],
        "stage_probability": chance_of_treatment,
        "imported": person.origin == "imported",
        "stages_closed": state.stage - 1,
        "stopped_at": state.stopped_at,
        "paused": state.paused,
        "trial_completed": state.status == "complete",
    }


def _outcome_cells(kind: OutcomeType, person: Person, name: str) -> dict[str, CellValue]:
    outcome = person.current(name)
    retracted = _last_retracted(person, name)
    return {
        "value": kind.as_given(outcome.value) if outcome else None,
        "days": outcome.days if outcome else None,
        "delay": outcome.delay if outcome else None,
        "late": outcome.late if outcome else False,
        "observed_at": outcome.observed if outcome else None,
        "recorded_at": outcome.recorded_at if outcome else None,
        "retracted_value": kind.as_given(retracted.value) if retracted else None,
        RETRACTED_DAYS: retracted.days if retracted else None,
        EARLIER_REPORTS: _earlier_reports_cell(person, name) if kind.is_followed else None,
    }


def _deviations_cell(person: Person) -> str | None:
    if not person.deviations:
        return None
    return write_deviations(
        [
            FileDeviation(id=deviation.id, reason=deviation.reason, excludes=deviation.excludes)
            for deviation in person.standing_deviations
        ]
    )


def _last_retracted(person: Person, name: str) -> Measurement | None:
    for version in reversed(person.versions(name)):
        if version.superseded == "retracted":
            return version
    return None


def _earlier_reports_cell(person: Person, name: str) -> str | None:
    """Write the reports that an interim or the result goes by, but for the row's own."""
    outcome = person.current(name)
    if outcome is None:
        return None
    in_time = [_as_staged(report) for report in person.reports_of(name) if not report.late]
    counted = last_of_each_stage(in_time)
    if not outcome.late:
        counted = [report for report in counted if report != _as_staged(outcome)]
    return write_earlier_reports(counted)


def _as_staged(report: Measurement) -> StagedOutcome:
    return StagedOutcome(report.value, report.days, report.delay)


def _corrected_cell(design: Design, name: str, value: CellValue) -> CellValue:
    if value is None:
        return apart_from(design.baseline[name].levels or (), CORRECTED_TO_NULL)
    return value


def export_trail(context: TrialContext) -> IO[bytes]:
    """Write a row for each entry of the audit trail to a temporary CSV file."""
    with context.long_read("the trail, as a file", EVERYTHING) as view:
        return write_temp_file(list(_TRAIL_HEADER), _trail_rows(view), "csv")


def _trail_rows(view: TrialView) -> Iterator[list[CellValue]]:
    for entry in whole_trail(view):
        yield [
            entry.number,
            entry.at,
            entry.actor.id,
            entry.actor.name,
            entry.action,
            entry.participant,
            entry.site,
            _json_cell(entry.old),
            _json_cell(entry.new),
            entry.reason,
            " ".join(entry.withheld),
            entry.previous,
            entry.salt,
            entry.hash,
            entry.actor.on_behalf_of,
        ]


def _json_cell(fields: Fields | None) -> str | None:
    """Give the fields as JSON that fits in one cell, or a blank if there are none."""
    if not fields:
        return None
    text = json.dumps(fields, ensure_ascii=False)
    if len(text) <= _MAX_CELL_LENGTH:
        return text
    return f"{text[:_SHORTENED_CELL_LENGTH]}... (cut short; the JSON trail has it all)"

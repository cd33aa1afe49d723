"""Analysing a file of participants for the command line, by the same service that the API uses."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from app.common import clock
from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.wording import counted
from app.features.analyses import service
from app.features.analyses.schemas import (
    EarlierReport,
    FinalRequest,
    InterimRequest,
    NamedValue,
    Record,
)
from app.formats.cells.mistakes import refuse_file
from app.formats.trial_files.earlier_reports import StagedOutcome
from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.formats.trial_files.progress import TrialProgress
from app.stats.arrays import Chances
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.trial.counting import held_back, held_back_at_most_to_the_end, with_calendar

_UNFINISHED_CODE = "trial-unfinished"


def analyse_file(
    design: Design, file: ParticipantFile, *, stage: int | None, given: TrialProgress
) -> Interim | Report:
    """Run the interim analysis at the close of `stage` or, with no stage, the final analysis.

    `given` is what the user says of how far the trial got. The file may say so too.
    """
    if file.timing == "none" and design.horizon > 1 and design.analysis.stopping:
        refuse_file(
            "The design has a stopping rule, so the result depends on what was known at each "
            "stage. Give stages and delays, or dates with the stages' ends."
        )
    progress = _agreed_progress(given, file.progress)
    records = [_record(design, row) for row in file.rows if row.status != "duplicate"]
    request = {"design": design, "records": records, "stopped_at": progress.stopped_at}
    if stage is None:
        final_request = FinalRequest.checked(request | {"stages_closed": progress.stages_closed})
        return _final_analysis(design, file, final_request)
    if file.timing == "dates" and len(file.stage_ends) < stage <= design.horizon:
        detail = f"An interim needs the end of its stage. Give {stage} ends, one for each stage."
        raise InvalidInput([Mistake(("stage_end",), detail)])
    interim_request = InterimRequest.checked(request | {"stage": stage})
    return service.interim(interim_request, add_dates=_dating(design, file, is_final=False))


def _final_analysis(design: Design, file: ParticipantFile, request: FinalRequest) -> Report:
    # The reader leaves some duplicates out of the rows, but keeps those of an export.
    duplicates_among_rows = len(file.rows) - len(request.records)
    report = service.final(
        request,
        duplicates=file.duplicates + duplicates_among_rows,
        add_dates=_dating(design, file, is_final=True),
    )
    if _is_unfinished(design, file):
        report.notes.insert(0, _unfinished_note(design, file))
    return report


def _dating(design: Design, file: ParticipantFile, *, is_final: bool) -> service.AddDates | None:
    """Give what dates the records as a live trial's are, if the design and the file allow it."""
    if not design.goes_by_dates or not file.has_calendar:
        return None
    rows = [row for row in file.rows if row.status != "duplicate"]
    enrolled_at = np.array([row.enrolled_at.timestamp() for row in rows if row.enrolled_at])
    # The stage that is still open is taken to close now.
    closings = [*file.closing_times, clock.now()]

    def add_dates(records: Records) -> Records:
        records = with_calendar(records, enrolled_at, closings)
        records = replace(records, is_active=np.array([row.status == "active" for row in rows]))
        if is_final:
            return held_back_at_most_to_the_end(design, records, enrolled_at, file.closing_times)
        return held_back(design, records, enrolled_at, closings)

    return add_dates


def headline(report: Report) -> str:
    """Say what the report is, which is a final analysis only if the trial has finished."""
    if any(note.code == _UNFINISHED_CODE for note in report.notes):
        return "Unfinished trial, analysed as it stands"
    return "Final analysis"


def _is_unfinished(design: Design, file: ParticipantFile) -> bool:
    if file.completed is not None:
        return not file.completed
    # An earlier release's export shows only whether the trial could still take outcomes.
    stages_closed = file.progress.stages_closed
    return file.is_export and stages_closed is not None and stages_closed < design.horizon


def _unfinished_note(design: Design, file: ParticipantFile) -> Note:
    verb = "shows" if file.completed is not None else "suggests"
    return Note(
        code=_UNFINISHED_CODE,
        detail=f"The export {verb} that the trial had not been completed, with "
        f"{file.progress.stages_closed or 0} of {counted(design.horizon, 'stage')} closed. These "
        "numbers treat it as if it had ended then. They are not its result, and a decision to "
        "stop or change the trial should rest on an interim.",
    )


def _agreed_progress(given: TrialProgress, in_file: TrialProgress) -> TrialProgress:
    """Take each number from the user or from the file, and refuse any on which the two differ."""
    agreed = {}
    mistakes = []
    for name in TrialProgress._fields:
        from_user = getattr(given, name)
        from_file = getattr(in_file, name)
        if from_user is not None and from_file is not None and from_user != from_file:
            detail = f"The file's column {name!r} has {from_file}. Leave this out, or mend that."
            mistakes.append(Mistake((name,), detail))
        agreed[name] = from_file if from_user is None else from_user
    refuse_mistakes(mistakes)
    return TrialProgress(**agreed)


def _record(design: Design, row: FileParticipant) -> Record:
    return Record(
        covariates=_covariates(design, row),
        arm=design.arms[row.arm],
        stage=row.stage,
        value=None if row.value is None else design.outcome.kind.as_given(row.value),
        days=row.days,
        delay=row.delay,
        earlier=_as_earlier(row.earlier),
        probabilities=_by_open_arm(design, row.stage_chances) if row.stage_chances else None,
        readouts=_named_values(design, row, design.outcome.readouts),
        secondary=_named_values(design, row, design.secondary),
        excluded=row.is_excluded,
    )


def _as_earlier(reports: Sequence[StagedOutcome]) -> list[EarlierReport]:
    return [
        EarlierReport(value=report.value, days=report.follow_up.days, delay=report.delay)
        for report in reports
    ]


def _named_values(
    design: Design, row: FileParticipant, names: Collection[str]
) -> dict[str, NamedValue | None]:
    values: dict[str, NamedValue | None] = {}
    for name, reports in row.named.items():
        if name in names:
            last = reports[-1]
            given = design.outcome_named(name).kind.as_given(last.value)
            values[name] = NamedValue(
                value=given, delay=last.delay, days=last.days, earlier=_as_earlier(reports[:-1])
            )
    return values


def _by_open_arm(design: Design, chances: Chances) -> dict[str, float]:
    """Give the probabilities by the arm's name, without any closed arm's, which is 0."""
    return {arm: chance for arm, chance in zip(design.arms, chances, strict=True) if chance}


def _covariates(design: Design, row: FileParticipant) -> CovariateValues:
    """Give the stratification factors as randomized, and the baseline values as corrected."""
    corrected = row.corrections.covariates or row.covariates
    covariates = corrected | {factor: row.covariates[factor] for factor in design.factors}
    if site_covariate := design.variables.site_covariate:
        covariates[site_covariate] = row.site or "no site"
    return covariates

"""The analyses of a file's participants, by the same service that the API uses."""

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.wording import counted
from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest, InterimRequest, Record
from app.formats.cells.mistakes import refuse_file
from app.formats.trial_files.participants import FileParticipant, ParticipantFile
from app.formats.trial_files.progress import TrialProgress
from app.stats.core.schemas import Note
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report

_UNFINISHED = "trial-unfinished"


def analyse_file(
    design: Design, file: ParticipantFile, *, stage: int | None, given: TrialProgress
) -> Interim | Report:
    """The interim at the close of `stage` or, with no stage, the final analysis."""
    if file.timing == "none" and design.horizon > 1 and design.analysis.stopping:
        refuse_file(
            "The design has a stopping rule, so the result depends on what was known at each "
            "stage. Give stages and delays, or dates with the stages' ends."
        )
    stages_closed, stopped_at = _agreed(given, file.progress)
    records = _records(design, file)
    request = {"design": design, "records": records, "stopped_at": stopped_at}
    if stage is None:
        final = FinalRequest.checked(request | {"stages_closed": stages_closed})
        report = service.final(final, duplicates=file.duplicates + len(file.rows) - len(records))
        if _is_unfinished(design, file):
            report.notes.insert(0, _unfinished_note(design, file))
        return report
    if file.timing == "dates" and len(file.stage_ends) < stage <= design.horizon:
        detail = f"An interim needs the end of its stage. Give {stage} ends, one for each stage."
        raise InvalidInput([Mistake(("stage_end",), detail)])
    return service.interim(InterimRequest.checked(request | {"stage": stage}))


def headline(report: Report) -> str:
    """Say what the report is, which is a final analysis only if the trial has finished."""
    if any(note.code == _UNFINISHED for note in report.notes):
        return "Unfinished trial, analysed as it stands"
    return "Final analysis"


def _is_unfinished(design: Design, file: ParticipantFile) -> bool:
    if file.completed is not None:
        return not file.completed
    # An earlier release's export shows only whether the trial could still take outcomes.
    closed = file.progress.stages_closed
    return file.is_export and closed is not None and closed < design.horizon


def _unfinished_note(design: Design, file: ParticipantFile) -> Note:
    known = "shows" if file.completed is not None else "suggests"
    return Note(
        code=_UNFINISHED,
        detail=f"The export {known} that the trial had not been completed, with "
        f"{file.progress.stages_closed or 0} of {counted(design.horizon, 'stage')} closed. These "
        "numbers treat it as if it had ended then. They are not its result, and a decision to "
        "stop or change the trial should rest on an interim.",
    )


def _agreed(given: TrialProgress, in_file: TrialProgress) -> TrialProgress:
    pairs = list(zip(given, in_file, strict=True))
    refuse_mistakes(
        Mistake((name,), f"The file's column {name!r} has {stated}. Leave this out, or mend that.")
        for name, (flag, stated) in zip(TrialProgress._fields, pairs, strict=True)
        if None not in (flag, stated) and flag != stated
    )
    return TrialProgress(*(stated if flag is None else flag for flag, stated in pairs))


def _records(design: Design, file: ParticipantFile) -> list[Record]:
    return [
        Record(
            covariates=_covariates(design, row),
            arm=design.arms[row.arm],
            stage=row.stage,
            value=row.value,
            delay=row.delay,
            probabilities=row.stage_chances
            and {arm: x for arm, x in zip(design.arms, row.stage_chances, strict=True) if x},
        )
        for row in file.rows
        if row.status != "duplicate"
    ]


def _covariates(design: Design, row: FileParticipant) -> CovariateValues:
    """The stratum as randomized, and the baseline values as corrected."""
    corrected = row.corrections.covariates or row.covariates
    covariates = corrected | {factor: row.covariates[factor] for factor in design.factors}
    if name := design.variables.site_key:
        covariates[name] = row.site or "no site"
    return covariates

"""The analyses of a file's participants, by the same service that the API uses."""

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest, InterimRequest, Record
from app.formats.tables.mistakes import refuse_file
from app.formats.tables.participants import FileParticipant, ParticipantFile
from app.formats.tables.progress import TrialProgress
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report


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
        return service.final(final, duplicates=file.duplicates + len(file.rows) - len(records))
    if file.timing == "dates" and len(file.stage_ends) < stage <= design.horizon:
        detail = f"An interim needs the end of its stage. Give {stage} ends, one for each stage."
        raise InvalidInput([Mistake(("stage_end",), detail)])
    return service.interim(InterimRequest.checked(request | {"stage": stage}))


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

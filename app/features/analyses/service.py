from collections.abc import Iterator
from dataclasses import replace
from operator import sub

import numpy as np

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import SAME_PROBABILITY
from app.features.analyses.oracle import describe_oracle
from app.features.analyses.schemas import (
    Boundaries,
    BoundariesRequest,
    CheckedDesign,
    DesignRequest,
    FinalRequest,
    InterimRequest,
    OracleRequest,
    RecordsRequest,
)
from app.stats.arrays import Chances, Floats
from app.stats.core.population import Population
from app.stats.core.tally import Records, shares_assigned, tally_records
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.methods.registry import method_for
from app.stats.methods.subgroups import add_subgroups
from app.stats.results.advice import design_advice
from app.stats.results.schemas import Interim, Look, OracleResult, Report
from app.stats.stopping.looks import next_looks
from app.stats.stopping.notes import looks_assumed
from app.stats.stopping.planned_boundaries import planned_boundaries


def interim(request: InterimRequest) -> Interim:
    design = request.design
    if request.stage > design.horizon:
        refuse_mistakes([Mistake(("stage",), f"Give a stage from 1 to {design.horizon}.")])
    records = _checked_records(request, SiteNumbers())
    used = _probabilities_used(request, records)
    looks = _looks(design, records, request.stage - 1)
    return (
        method_for(design)
        .interim(design, records, request.stage, used, looks, stopped_at=request.stopped_at)
        .interim
    )


def final(request: FinalRequest, *, duplicates: int = 0) -> Report:
    """`duplicates` are not among the records, but took places in the trial."""
    design, sites = request.design, SiteNumbers()
    records = _checked_records(request, sites)
    closed, stopped_at = request.stages_closed, request.stopped_at
    assumed = closed is None and stopped_at is None
    is_full = len(request.records) + duplicates >= design.size
    if closed is not None:
        _check_stage(request, "stages_closed", closed, least=stopped_at or 0)
        # Completing a trial that still has room stops it.
        has_room = closed < len(design.stages) and not is_full
        if stopped_at is None and has_room:
            stopped_at = closed
    else:
        closed, last_enrolling = design.horizon, int(records.stage.max(initial=0))
        if assumed and last_enrolling < len(design.stages) and not is_full:
            stopped_at = last_enrolling
    looks = _looks(design, records, closed if stopped_at is None else stopped_at)
    report = method_for(design).report(design, records, looks, stopped_at=stopped_at)
    add_subgroups(report, design, records, sites.names)
    if assumed and design.analysis.stopping and design.horizon > 1:
        report.notes.insert(0, looks_assumed(stopped_at))
    return report


def check_design(request: DesignRequest) -> CheckedDesign:
    advice = design_advice(request.design, blinded=request.blinded)
    return CheckedDesign(design=request.design, advice=advice)


def boundaries(request: BoundariesRequest) -> Boundaries:
    z, alpha_spent, notes = planned_boundaries(
        request.spending, request.alpha, request.information, final=request.final
    )
    return Boundaries(z=z, alpha_spent=alpha_spent, notes=notes)


def oracle(request: OracleRequest) -> OracleResult:
    design, scenario = request.design, request.scenario
    refuse_mistakes(mistake.under("scenario") for mistake in scenario.mistakes(design))
    found = method_for(design).oracle(
        design, Population.of(design, scenario), first_stage_equal=request.first_stage == "equal"
    )
    refuse_mistakes(
        Mistake(
            ("scenario", "arms" if scenario.arms else "strata"),
            f"In the stratum {design.strata.label(stratum)}, an arm has no outcome by the last "
            "stage. Give it a shorter delay, or add follow-up stages.",
        )
        for stratum in np.flatnonzero(found.unestimable).tolist()
    )
    return describe_oracle(design, found)


def _looks(design: Design, records: Records, stages: int) -> list[Look]:
    """The looks that a live trial would have stored, if no outcome was corrected since."""
    if design.analysis.stopping is None:
        return []
    tallies = (tally_records(design, records, stage) for stage in range(1, stages + 1))
    return next_looks(method_for(design).analyse, design, tallies)


def _check_stage(request: RecordsRequest, name: str, closed: int, least: int = 0) -> None:
    # People may have joined the stage that was then open, but no later one.
    least = max(least, max((record.stage for record in request.records), default=1) - 1)
    if not least <= closed <= request.design.horizon:
        detail = f"With these records, give a stage from {least} to {request.design.horizon}."
        refuse_mistakes([Mistake((name,), detail)])


def _checked_records(request: RecordsRequest, sites: SiteNumbers) -> Records:
    design = request.design
    if request.stopped_at is not None:
        _check_stage(request, "stopped_at", request.stopped_at)
    refuse_mistakes(
        mistake.under("records", position)
        for position, record in enumerate(request.records)
        for mistake in record.mistakes(design)
    )
    profiles = [record.profile(design, sites) for record in request.records]
    if detail := design.baseline_size_mistake(len(sites)):
        refuse_mistakes([Mistake(("records",), detail)])
    rows = [
        (r.stage, design.arm_number(r.arm), profile.stratum, r.value, r.delay)
        for r, profile in zip(request.records, profiles, strict=True)
    ]
    return Records.from_rows(rows, [profile.baseline for profile in profiles])


def _probabilities_used(request: InterimRequest, records: Records) -> Floats:
    """As the records state them; else the arms' shares, or equal ones if there was nobody."""
    design = request.design
    enrolled = tally_records(design, replace(records, baseline=None), request.stage).enrolled
    used = np.array([shares_assigned(stage) for stage in enrolled[: len(design.stages)]])
    stated: dict[tuple[int, int], Chances] = {}

    def disagreements() -> Iterator[Mistake]:
        for position, record in enumerate(request.records):
            if record.stage > request.stage or (chances := record.chances(design)) is None:
                continue
            first = stated.setdefault((record.stage - 1, records.stratum[position]), chances)
            if max(map(abs, map(sub, first, chances))) > SAME_PROBABILITY:
                shown = ", ".join(
                    f"{x:.15g}" for x in (first if record.probabilities else first[1:])
                )
                yield Mistake(
                    (
                        "records",
                        position,
                        "probabilities" if record.probabilities else "probability",
                    ),
                    f"An earlier record of this stage and stratum has {shown}. Give the stage's "
                    "probability of treatment, the same whichever arm was drawn.",
                )

    refuse_mistakes(disagreements())
    for (stage, stratum), chances in stated.items():
        used[stage, :, stratum, 0] = chances
    return used

"""The analyses that need no stored trial: of records, of a design, or of a scenario.

Records are analysed by the same methods as a live trial's participants. Nothing is stored.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.features.analyses.oracle import describe_oracle
from app.features.analyses.records import check_closed_stages, checked_records, past_probabilities
from app.features.analyses.schemas import (
    Boundaries,
    BoundariesRequest,
    CheckedDesign,
    DesignRequest,
    FinalRequest,
    InterimRequest,
    OracleRequest,
)
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.core.scored_population import make_population
from app.stats.core.tally import tally_records
from app.stats.design.covariates import SiteNumbers
from app.stats.design.design import Design
from app.stats.methods.interface import Oracle
from app.stats.methods.registry import method_for
from app.stats.methods.side_analyses import add_side_analyses
from app.stats.methods.subgroups import add_subgroups
from app.stats.results.advice import design_advice
from app.stats.results.schemas import Interim, Look, OracleResult, Report
from app.stats.stopping.looks import next_looks
from app.stats.stopping.notes import looks_assumed
from app.stats.stopping.planned_boundaries import planned_boundaries

AddDates = Callable[[Records], Records]
"""It gives the records the dates that a file has, and a request does not."""


def interim(request: InterimRequest, *, add_dates: AddDates | None = None) -> Interim:
    """Run the interim analysis at the close of the request's stage."""
    design = request.design
    if request.stage > design.horizon:
        raise InvalidInput([Mistake(("stage",), f"Give a stage from 1 to {design.horizon}.")])
    records = checked_records(request, SiteNumbers())
    if add_dates:
        records = add_dates(records)
    probabilities = past_probabilities(request, records, request.stage, for_scores=design.is_scored)
    earlier_looks = _looks(design, records, through_stage=request.stage - 1)
    result = method_for(design).interim(
        design, records, request.stage, probabilities, earlier_looks, stopped_at=request.stopped_at
    )
    stages_read = range(1, request.stage + 1) if earlier_looks else [request.stage]
    result.interim.notes += _follow_up_notes(design, records, stages_read)
    add_side_analyses(result.interim, method_for(design), design, records)
    return result.interim


def final(
    request: FinalRequest, *, duplicates: int = 0, add_dates: AddDates | None = None
) -> Report:
    """Run the final analysis. The `duplicates` took places in the trial, but have no records."""
    design = request.design
    sites = SiteNumbers()
    records = checked_records(request, sites)
    if add_dates:
        records = add_dates(records)
    if request.stages_closed is not None:
        check_closed_stages(
            request, "stages_closed", request.stages_closed, at_least=request.stopped_at or 0
        )

    stopped_at = _stopped_at(request, records, duplicates)
    if stopped_at is not None:
        last_look = stopped_at
    elif request.stages_closed is not None:
        last_look = request.stages_closed
    else:
        last_look = design.horizon
    looks = _looks(design, records, through_stage=last_look)

    report = method_for(design).report(design, records, looks, stopped_at=stopped_at)
    report.notes += _follow_up_notes(design, records, [look.stage for look in looks])
    add_subgroups(report, design, records, sites.names)
    add_side_analyses(report, method_for(design), design, records)
    ending_is_assumed = request.stages_closed is None and request.stopped_at is None
    if ending_is_assumed and design.analysis.stopping and design.horizon > 1:
        report.notes.insert(0, looks_assumed(stopped_at))
    return report


def _follow_up_notes(design: Design, records: Records, stages: Sequence[int]) -> Iterator[Note]:
    """Say where records cannot show what a live trial's interims at these stages would have had."""
    interims = [stage for stage in stages if stage < design.horizon]
    if not design.outcome.kind.is_followed or not interims:
        return
    if design.outcome.follow_up == "until_told" and records.calendar is None:
        yield Note(
            code="last-contact-used",
            detail="Records have no dates, so each interim here goes by the last contact, where a "
            "live trial would take active participants to be free of the event until then.",
        )
    came_later = records.stage + records.delay > interims[0]
    has_history = records.earlier is not None and records.earlier.record.size > 0
    if not has_history and (came_later & (records.stage <= interims[-1])).any():
        yield Note(
            code="earlier-follow-up-missing",
            detail="Some participants' only report came after an interim, which therefore knows "
            "nothing of them. If their follow-up until then was known, that interim's figures are "
            "biased. Give their `earlier` reports.",
        )


def _stopped_at(request: FinalRequest, records: Records, duplicates: int) -> int | None:
    """Give the last stage that had closed when enrolment was ended early, or None if it was not."""
    if request.stopped_at is not None:
        return request.stopped_at
    stages_closed = request.stages_closed
    if stages_closed is None:
        # The last stage that enrolled anyone is assumed to have closed, and no later one.
        stages_closed = int(records.stage.max(initial=0))
    is_full = len(request.records) + duplicates >= request.design.size
    # Completing a trial that still has room stops it.
    has_room = stages_closed < len(request.design.stages) and not is_full
    return stages_closed if has_room else None


def _looks(design: Design, records: Records, *, through_stage: int) -> list[Look]:
    """Give the looks that a live trial would have stored, if no outcome was corrected since."""
    if design.analysis.stopping is None:
        return []
    # What `if_missing` gives falls in the last stage, so only the final test has it.
    records = records.with_missing_given(design)
    tallies = (tally_records(design, records, stage) for stage in range(1, through_stage + 1))
    return next_looks(method_for(design).analyse, design, tallies)


def check_design(request: DesignRequest) -> CheckedDesign:
    advice = design_advice(request.design, blinded=request.blinded)
    return CheckedDesign(design=request.design, advice=advice)


def boundaries(request: BoundariesRequest) -> Boundaries:
    """Give the stopping boundaries for the planned looks."""
    z, alpha_spent, notes = planned_boundaries(
        request.spending, request.alpha, request.information, final=request.final
    )
    return Boundaries(z=z, alpha_spent=alpha_spent, notes=notes)


def oracle(request: OracleRequest) -> OracleResult:
    """Find the plan that would be best if the scenario were known to be true."""
    design = request.design
    scenario = request.scenario
    refuse_mistakes(mistake.under("scenario") for mistake in scenario.mistakes(design))
    best_plan = method_for(design).oracle(
        design, make_population(design, scenario), first_stage_equal=request.first_stage == "equal"
    )
    refuse_mistakes(_unestimable_mistakes(request, best_plan))
    return describe_oracle(design, best_plan)


def _unestimable_mistakes(request: OracleRequest, best_plan: Oracle) -> Iterator[Mistake]:
    field = "arms" if request.scenario.arms else "strata"
    for stratum in np.flatnonzero(best_plan.unestimable).tolist():
        yield Mistake(
            ("scenario", field),
            f"In the stratum {request.design.strata.label(stratum)}, an arm has no outcome by the "
            "last stage. Give it a shorter delay, or add follow-up stages.",
        )

"""The analyses beside the main one: each secondary outcome, and the per-protocol result.

Whatever the trial's method, a secondary outcome gets version 1 of the robust method's scored
analysis. Reports are verified against this, so its numbers can never change.
"""

from collections.abc import Iterator

import numpy as np

from app.stats.arrays import total
from app.stats.core.comparisons import add_exact_test, compare_arms
from app.stats.core.effect import Analysis
from app.stats.core.people import People
from app.stats.core.records import Records
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.tally import Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.interface import Method
from app.stats.methods.robust_v1.scored.method import ScoredMethod
from app.stats.methods.shared.arms import arm_summaries
from app.stats.methods.shared.missing import missing_notes
from app.stats.results.far_outcomes import far_outcome_notes
from app.stats.results.schemas import Interim, Report
from app.stats.results.side_schemas import PerProtocol, SecondaryResult

_ONLY_EVENTS = (
    "Every value that has come is an event, and {missing:,} of the {enrolled:,} participants have "
    "none. If sites report only events, this comparison means nothing: record the others too."
)


def add_side_analyses(
    result: Report | Interim, method: Method, design: Design, records: Records
) -> None:
    """Fill in the result's `secondary` and `per_protocol`."""
    stage = result.stage if isinstance(result, Interim) else None
    result.secondary = secondary_results(design, records, stage)
    result.per_protocol = per_protocol_result(method, design, records, stage)


def secondary_results(
    design: Design, records: Records, stage: int | None = None
) -> dict[str, SecondaryResult]:
    """Analyse each secondary outcome as known at the close of `stage`, or else at the end."""
    results = {}
    for name in design.secondary_names:
        results[name] = _secondary_result(
            design.of_outcome(name),
            records.of_outcome(name),
            stage,
            safety=design.secondary[name].safety,
        )
    return results


def per_protocol_result(
    method: Method, design: Design, records: Records, stage: int | None = None
) -> PerProtocol | None:
    """Repeat the main analysis without those who are excluded, if anybody is."""
    if records.is_excluded is None or not design.outcome.kind.is_measured:
        return None
    excluded = records.arm[records.is_excluded & (records.stage <= (stage or design.horizon))]
    if not excluded.size:
        return None

    tally = _tally(design, records.only(~records.is_excluded), stage)
    excluded_by_arm = np.bincount(excluded, minlength=len(design.arms))
    observed_by_arm = total(tally.observed, (0, 2, 3)).astype(np.intp)
    return PerProtocol(
        effects=_effects(design, method.analyse(design, tally)),
        excluded=dict(zip(design.arms, excluded_by_arm.tolist(), strict=True)),
        observed=dict(zip(design.arms, observed_by_arm.tolist(), strict=True)),
    )


def _tally(design: Design, records: Records, stage: int | None) -> Tally:
    if stage is None:
        return tally_records(design, records.with_missing_given(design), design.horizon)
    return tally_records(design, records, stage)


def _effects(design: Design, analysis: Analysis) -> list[EffectEstimate]:
    """Compare the arms. A harm that only one arm has had gets its exact test at an interim too."""
    effects = compare_arms(design, analysis)
    for effect in effects:
        add_exact_test(design, analysis, effect)
    return effects


def _secondary_result(
    design: Design, records: Records, stage: int | None, *, safety: bool
) -> SecondaryResult:
    """Analyse one outcome. The design and the records are of that outcome alone."""
    tally = _tally(design, records, stage)
    findings = ScoredMethod().findings(design, tally)
    no_delays = np.empty((0, len(design.arms)))
    with_event = _people_with_event(design, tally.people)

    notes = [
        *_notes_on_only_events(tally, with_event),
        *far_outcome_notes(design, records, tally.stage),
        *findings.scored.notes,
    ]
    if stage is None:
        notes += missing_notes(findings, records)
    hazards = findings.scored.proportional_hazards
    if hazards and hazards.tripped:
        notes.append(Note(code="hazards-not-proportional", detail=hazards.finding))

    return SecondaryResult(
        safety=safety,
        effects=_effects(design, findings.analysis),
        other_measures=findings.scored.other_measures,
        log_rank=findings.scored.log_rank,
        arms=arm_summaries(findings, no_delays, stages_seen=design.horizon),
        with_event=with_event,
        notes=notes,
    )


def _people_with_event(design: Design, people: People) -> dict[str, int] | None:
    kind = design.outcome.kind
    if not (kind.mean_is_risk or kind.is_followed):
        return None
    counts = np.bincount(people.arm[people.value > 0], minlength=len(design.arms))
    return dict(zip(design.arms, counts.tolist(), strict=True))


def _notes_on_only_events(tally: Tally, with_event: dict[str, int] | None) -> Iterator[Note]:
    """Warn where those who have had no event seem never to be reported."""
    enrolled = int(tally.enrolled.sum())
    observed = int(tally.observed.sum())
    if with_event and 0 < sum(with_event.values()) == observed < enrolled:
        detail = _ONLY_EVENTS.format(missing=enrolled - observed, enrolled=enrolled)
        yield Note(code="only-events-reported", detail=detail)

"""What one trial's documents show of a scored analysis, besides its effects."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import counted
from app.stats.core.effect import effect_estimates
from app.stats.core.schemas import EffectEstimate, Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.robust_v1.scored.analysis import ScoredAnalysis
from app.stats.methods.robust_v1.scored.comparison import Comparison
from app.stats.methods.robust_v1.scored.hazards import check_hazards, log_rank_test
from app.stats.methods.robust_v1.scored.readout_results import readout_results
from app.stats.methods.robust_v1.scored.survival import survival_curves
from app.stats.methods.shared.parts import ScoredFindings
from app.stats.outcomes.followed import FollowedOutcome


def scored_findings(design: Design, tally: Tally, analysis: ScoredAnalysis) -> ScoredFindings:
    kind = design.outcome.kind
    samples = {arm: analysis.comparison(arm).sample for arm in design.treatments}
    curves = {}
    log_rank = []
    proportional_hazards = None
    if isinstance(kind, FollowedOutcome) and kind.ends_with_event:
        curves = survival_curves(design, samples)
        log_rank = [log_rank_test(design, arm, sample) for arm, sample in samples.items()]
        proportional_hazards = check_hazards(design, samples)
    return ScoredFindings(
        other_measures=list(_other_measures(design, analysis)),
        curves=curves,
        log_rank=log_rank,
        proportional_hazards=proportional_hazards,
        readouts=readout_results(design, tally, analysis) if design.readouts else None,
        notes=list(_no_estimate_notes(design, analysis)),
    )


def _other_measures(design: Design, analysis: ScoredAnalysis) -> Iterator[EffectEstimate]:
    for measure in design.outcome.kind.measures:
        lacks_horizon = measure.needs_horizon and design.outcome.horizon_days is None
        if measure is design.measure or lacks_horizon:
            continue
        for arm in design.treatments:
            yield from effect_estimates(design, analysis.by_measure(arm, measure), arm)


def _no_estimate_notes(design: Design, analysis: ScoredAnalysis) -> Iterator[Note]:
    sentences = []
    for arm in design.treatments:
        comparison = analysis.comparison(arm)
        if not comparison.effect.has_estimate.item():
            sentences.append(
                f"The {design.measure.words} of {design.labels[arm]} has no estimate, as "
                f"{_why_no_estimate(design, arm, comparison)}."
            )
    if sentences:
        yield Note(code="no-estimate", detail=" ".join(sentences))


def _why_no_estimate(design: Design, arm: int, comparison: Comparison) -> str:
    sample = comparison.sample
    labels = [design.labels[0], design.labels[arm]]
    takes_part = [weights[0] > 0 for weights in sample.arm_weights]
    people = [int(np.count_nonzero(side)) for side in takes_part]
    if not all(people):
        return "no known outcomes compare it with the control"
    if comparison.fit.exists.item():
        return "the outcomes so far cannot tell the arm from the stage, stratum and baseline"
    if design.outcome.levels:
        return f"the arms' levels do not overlap ({people[1]:,} and {people[0]:,} outcomes)"

    events = [round(float(sample.values[0, side].sum())) for side in takes_part]
    counts = (
        f"{counted(events[1], 'event')} among {people[1]:,} on {labels[1]}, and {events[0]:,} "
        f"among {people[0]:,} on {labels[0]}"
    )
    if design.measure.needs_horizon:
        return f"nobody on an arm has been followed to day {design.outcome.horizon_days} ({counts})"
    if not all(events):
        return f"an arm has no events ({counts})"
    return f"the arms do not overlap ({counts})"

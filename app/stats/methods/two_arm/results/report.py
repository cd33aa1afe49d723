"""The final analysis as a document."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.stats.core.delay_tally import tally_by_delay
from app.stats.core.effect import effect_estimates
from app.stats.core.tally import Records, Tally, tally_records
from app.stats.design.design import Design
from app.stats.methods.two_arm.analysis.stratified import StratifiedAnalysis
from app.stats.methods.two_arm.results.arms import arm_results
from app.stats.methods.two_arm.results.checks import check_notes, run_checks
from app.stats.methods.two_arm.results.measures import (
    NO_CONTROL_EVENTS,
    arm_summaries,
    heterogeneity_test,
    number_needed,
    risk_ratio,
)
from app.stats.methods.two_arm.results.tipping_point import tipping_point
from app.stats.methods.two_arm.variant import Variant
from app.stats.results import notes
from app.stats.results.schemas import EffectEstimate, Look, Note, Report, StratumResult
from app.stats.stopping.conclusion import conclude


def run_report(
    variant: Variant,
    design: Design,
    records: Records,
    looks: Sequence[Look],
    stopped_at: int | None,
) -> Report:
    tally = tally_records(design, records, design.horizon)
    analysis = variant.analysis(design, tally)
    [overall] = effect_estimates(design, analysis.overall())
    stopping, stopping_notes = None, list[Note]()
    if design.analysis.stopping:
        overall, stopping, stopping_notes = conclude(
            variant.analysis, design, records, tally, looks, stopped_at
        )
    missing = tipping_point(design, tally, analysis.included, overall.limits, final=True)
    checks = run_checks(
        variant, design, tally, tally_by_delay(design, records, design.horizon), missing
    )
    boundary = stopping.final_boundary if stopping else None
    ratios = [risk_ratio(variant, design, tally, analysis, boundary)] if design.binary else []
    by_stratum = effect_estimates(design, analysis.by_stratum())
    strata = zip(design.strata, arm_results(design, tally), by_stratum, strict=True)
    flat = [design.strata.label(at) for at, effect in enumerate(by_stratum) if effect.se == 0]
    return Report(
        effects=[overall],
        risk_ratios=ratios,
        numbers_needed_to_treat=[number_needed(design, overall)] if design.binary else [],
        arms=arm_summaries(design, tally, analysis, _stages_run(design, records), "conservative"),
        heterogeneity=heterogeneity_test(variant, design, tally),
        strata=[
            StratumResult(covariates=covariates, arms=arms, effects=[effect])
            for covariates, arms, effect in strata
        ],
        enrolled=int(tally.enrolled.sum()),
        observed=int(tally.observed.sum()),
        alpha=design.analysis.alpha,
        stopping=stopping,
        checks=checks,
        notes=[
            *_notes(design, records, tally, analysis, overall),
            *([notes.strata_without_width(flat)] if flat and len(by_stratum) > 1 else []),
            *(
                NO_CONTROL_EVENTS
                for ratio in ratios
                if ratio.estimate is None and analysis.included.any()
            ),
            *stopping_notes,
            *check_notes(checks),
        ],
        method_version=variant.version,
    )


def _stages_run(design: Design, records: Records) -> int:
    """A trial may be completed before its horizon, and then cannot show the longest delays."""
    latest = np.fmax(records.stage + records.delay, records.stage).max(initial=1)
    return min(int(latest), design.horizon)


def _notes(
    design: Design,
    records: Records,
    tally: Tally,
    analysis: StratifiedAnalysis,
    overall: EffectEstimate,
) -> Iterator[Note]:
    if overall.estimate is None:
        yield notes.NO_ESTIMATE
    elif overall.p_value is None:
        yield notes.NO_INTERVAL
    left_out = (tally.stratum_sizes * ~analysis.included)[:, 0]
    for stratum in np.flatnonzero(left_out).tolist():
        yield notes.stratum_left_out(
            design.strata.label(stratum),
            int(left_out[stratum]),
            within_stages=design.stage_adjusted,
        )
    if late := records.outcomes_after(design.horizon):
        yield notes.outcomes_after_end(late, design.horizon)
    enrolled = int(tally.enrolled.sum())
    if missing := enrolled - int(tally.observed.sum()):
        yield notes.outcomes_missing(missing, enrolled)

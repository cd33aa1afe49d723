"""Puts the document of the final analysis together, from a method's findings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from app.stats.core.comparisons import add_exact_test, compare_arms
from app.stats.core.delay_tally import tally_by_delay
from app.stats.core.delays import product_limit_delay_cdf
from app.stats.core.effect import Analyse
from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.shared.arms import (
    arm_results,
    arm_summaries,
    estimates_by_stratum,
    planning_delay_cdf,
)
from app.stats.methods.shared.baseline_notes import baseline_notes
from app.stats.methods.shared.checks import check_notes, run_checks
from app.stats.methods.shared.heterogeneity import heterogeneity_test
from app.stats.methods.shared.missing import missing_notes
from app.stats.methods.shared.number_needed import number_needed
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.risk_ratios import arms_with_unsound_risks, risk_ratios
from app.stats.methods.shared.tipping_point import Conclusion, tipping_point
from app.stats.results import notes
from app.stats.results.far_outcomes import far_outcome_notes
from app.stats.results.measure_schemas import ArmSummary, RiskRatio
from app.stats.results.schemas import EffectEstimate, Look, Note, Report, StratumResult
from app.stats.stopping.conclusion import conclude_trial
from app.stats.stopping.schemas import StoppingResult


class _FinalEffects(NamedTuple):
    """Each comparison's result, which allows for the looks if the design has a stopping rule."""

    effects: list[EffectEstimate]
    boundaries: list[float | None]
    stopping: StoppingResult | None
    notes: list[Note]


def describe_report(
    findings: Findings,
    analyse: Analyse,
    records: Records,
    looks: Sequence[Look],
    *,
    stopped_at: int | None,
    version: int,
    first_estimates: bool,
) -> Report:
    design = findings.design
    tally = findings.tally
    final = _final_effects(findings, analyse, records, looks, stopped_at=stopped_at)
    missing = None
    if design.compares_means:
        conclusions = [Conclusion(effect.decisive_limits) for effect in final.effects]
        missing = tipping_point(findings, conclusions, final=True)

    unsound_arms = []
    ratios: list[RiskRatio] = []
    ratio_notes: list[Note] = []
    if design.is_scored:
        for effect in final.effects:
            add_exact_test(design, findings.analysis, effect)
    else:
        if not first_estimates:
            unsound_arms = arms_with_unsound_risks(findings)
        ratios, ratio_notes = risk_ratios(findings, final.effects, final.boundaries, unsound_arms)
    checks = run_checks(findings, tally_by_delay(design, records, design.horizon), missing)

    numbers_needed = []
    if design.measure.in_risks:
        numbers_needed = [number_needed(design, effect) for effect in final.effects]

    strata = _strata(findings)
    return Report(
        effects=final.effects,
        other_measures=findings.scored.other_measures,
        log_rank=findings.scored.log_rank,
        risk_ratios=ratios,
        numbers_needed_to_treat=numbers_needed,
        arms=_arms(findings, records, unsound_arms, first_estimates=first_estimates),
        heterogeneity=heterogeneity_test(findings),
        strata=strata,
        enrolled=int(tally.enrolled.sum()),
        observed=int(tally.observed.sum()),
        alpha=design.analysis.alpha,
        stopping=final.stopping,
        checks=checks,
        notes=[
            *far_outcome_notes(design, records, design.horizon),
            *findings.scored.notes,
            *_no_result_notes(design, final.effects),
            *_left_out_notes(findings, records),
            *baseline_notes(design, records),
            *_no_width_notes(design, strata),
            *ratio_notes,
            *final.notes,
            *check_notes(checks),
        ],
        method_version=version,
        readouts=findings.scored.readouts,
    )


def _final_effects(
    findings: Findings,
    analyse: Analyse,
    records: Records,
    looks: Sequence[Look],
    *,
    stopped_at: int | None,
) -> _FinalEffects:
    design = findings.design
    if not design.analysis.stopping:
        return _FinalEffects(
            effects=compare_arms(design, findings.analysis),
            boundaries=[None for _ in design.treatments],
            stopping=None,
            notes=[],
        )
    final_looks, stopping, stopping_notes = conclude_trial(
        analyse, design, records, findings.tally, looks=looks, stopped_at=stopped_at
    )
    return _FinalEffects(
        effects=[look.adjusted for look in final_looks],
        boundaries=[look.own_boundary for look in final_looks],
        stopping=stopping,
        notes=stopping_notes,
    )


def _strata(findings: Findings) -> list[StratumResult]:
    design = findings.design
    effects = {arm: findings.analysis.by_stratum(arm) for arm in design.treatments}
    estimates = estimates_by_stratum(design, effects)
    arms = arm_results(design, findings.tally)
    return [
        StratumResult(covariates=covariates, arms=arms[stratum], effects=estimates[stratum])
        for stratum, covariates in enumerate(design.strata)
    ]


def _arms(
    findings: Findings, records: Records, unsound_arms: list[int], *, first_estimates: bool
) -> dict[str, ArmSummary]:
    design = findings.design
    stages_run = _stages_run(design, records)
    if first_estimates:
        delay_cdf = planning_delay_cdf(findings, stages_run, "conservative")
    else:
        delay_cdf = product_limit_delay_cdf(design, records, stages_run, "conservative")
    arms = arm_summaries(findings, delay_cdf, stages_run)
    for arm in unsound_arms:
        arms[design.arms[arm]].standardised_mean = None
    return arms


def _stages_run(design: Design, records: Records) -> int:
    """Give the last stage in which anybody joined or any outcome came.

    A trial may be completed before its horizon, and then cannot show the longest delays.
    """
    latest = np.fmax(records.stage + records.delay, records.stage).max(initial=1)
    return min(int(latest), design.horizon)


def _no_result_notes(design: Design, effects: list[EffectEstimate]) -> Iterator[Note]:
    """Name the arms that have no estimate, and those that have one but no interval."""
    without_estimate = []
    without_interval = []
    for effect in effects:
        if effect.estimate is None:
            without_estimate.append(design.label(effect.arm))
        elif effect.p_value is None:
            without_interval.append(design.label(effect.arm))
    # A scored analysis says for itself why there is no estimate.
    if without_estimate and not design.is_scored:
        yield notes.no_estimate(without_estimate)
    if without_interval:
        yield notes.no_interval(without_interval)


def _left_out_notes(findings: Findings, records: Records) -> Iterator[Note]:
    """Tell of the strata and the outcomes that the estimate does not rest on."""
    design = findings.design
    tally = findings.tally
    people_left_out = (tally.stratum_sizes * ~findings.analysis.included)[:, 0]
    for stratum in np.flatnonzero(people_left_out).tolist():
        yield notes.stratum_left_out(
            design.strata.label(stratum),
            int(people_left_out[stratum]),
            within_stages=design.stage_adjusted,
        )
    late = records.outcomes_after(design.horizon)
    if late:
        yield notes.outcomes_after_end(late, design.horizon)
    yield from missing_notes(findings, records)


def _no_width_notes(design: Design, strata: list[StratumResult]) -> Iterator[Note]:
    """Name the strata in which the first treatment's interval has no width."""
    labels = [
        design.strata.label(stratum)
        for stratum, result in enumerate(strata)
        if result.effects[0].se == 0
    ]
    if labels and len(strata) > 1:
        yield notes.strata_without_width(labels)

"""Puts the document of an interim analysis together, from a method's findings and its plan."""

import numpy as np

from app.stats.arrays import safe_divide
from app.stats.core.comparisons import compare_arms
from app.stats.core.delay_tally import DelayTally
from app.stats.core.records import Records
from app.stats.core.schemas import EffectEstimate
from app.stats.methods.shared.arms import arm_results, arm_summaries, planning_delay_cdf
from app.stats.methods.shared.checks import check_notes, run_checks
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.tipping_point import Conclusion, tipping_point
from app.stats.results import notes
from app.stats.results.far_outcomes import far_outcome_notes
from app.stats.results.schemas import ArmEstimates, Interim, Look, StratumInterim, planned_stages


def describe_interim(
    findings: Findings,
    remaining: RemainingPlan,
    *,
    records: Records,
    by_delay: DelayTally,
    look: Look | None,
    version: int,
) -> Interim:
    design = findings.design
    tally = findings.tally
    effects = compare_arms(design, findings.analysis)
    missing = None
    if design.compares_means:
        missing = tipping_point(findings, _conclusions(effects, look), final=False)
    checks = run_checks(findings, by_delay, missing)
    delay_cdf = planning_delay_cdf(findings, tally.stage, design.allocation.extrapolation)

    interim_notes = far_outcome_notes(design, records, tally.stage)
    if not tally.observed.any():
        interim_notes.append(notes.NOTHING_ARRIVED)
    else:
        interim_notes += findings.scored.notes
    if not remaining.people_left:
        interim_notes.append(notes.NOTHING_TO_PLAN)
    interim_notes += remaining.notes
    interim_notes += check_notes(checks)
    return Interim(
        stage=tally.stage,
        effects=effects,
        other_measures=findings.scored.other_measures,
        log_rank=findings.scored.log_rank,
        arms=arm_summaries(findings, delay_cdf, tally.stage),
        strata=_strata(findings, remaining),
        projected=remaining.projected,
        stopping=look,
        checks=checks,
        notes=interim_notes,
        method_version=version,
        readouts=findings.scored.readouts,
    )


def _conclusions(effects: list[EffectEstimate], look: Look | None) -> list[Conclusion]:
    """Give the interval that each comparison is judged by: the look's, where it has one."""
    conclusions = [Conclusion(effect.decisive_limits) for effect in effects]
    if look is not None:
        for position, comparison in enumerate(look.each):
            if comparison.lower is not None and comparison.upper is not None:
                limits = (comparison.lower, comparison.upper)
                conclusions[position] = Conclusion(limits, at_look=True)
    return conclusions


def _strata(findings: Findings, remaining: RemainingPlan) -> list[StratumInterim]:
    design = findings.design
    tally = findings.tally
    moments = tally.moments()
    sds = np.sqrt(safe_divide(moments.squares, moments.count))
    strata = []
    for stratum, results in enumerate(arm_results(design, tally)):
        arms = {}
        for arm, (name, result) in enumerate(results.items()):
            delay_cdf = remaining.delay_cdf[:, arm, stratum, 0].tolist()
            arms[name] = ArmEstimates(
                **dict(result),
                sd=None if result.mean is None else sds[arm, stratum, 0],
                delay_cdf=[] if design.outcome.kind.is_followed else delay_cdf,
            )
        plan = planned_stages(design, tally.stage + 1, remaining.plan[:, :, stratum, 0])
        strata.append(
            StratumInterim(
                covariates=design.strata[stratum],
                arms=arms,
                probabilities=plan[0].probabilities if plan else None,
                reason=_allocation_reason(findings, remaining, stratum),
                plan=plan,
                notes=remaining.stratum_notes.get(stratum, []),
            )
        )
    return strata


def _allocation_reason(findings: Findings, remaining: RemainingPlan, stratum: int) -> str:
    design = findings.design
    if not remaining.people_left:
        return notes.NOTHING_TO_PLAN.detail
    if not design.allocation.adapts:
        among = "throughout"
        if design.added_after:
            among = "among the arms that are open"
        elif design.dropped_after:
            among = "among the arms that are left"
        return f"The design allocates {design.ratio(findings.tally.stage + 1)} {among}."
    return remaining.reasons[stratum]

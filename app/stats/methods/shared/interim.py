"""The interim as a document."""

import numpy as np

from app.stats.arrays import safe_divide
from app.stats.core.comparisons import compare_arms
from app.stats.core.delay_tally import DelayTally
from app.stats.core.tally import Records
from app.stats.methods.shared.arms import arm_results
from app.stats.methods.shared.checks import check_notes, run_checks
from app.stats.methods.shared.measures import arm_summaries, planning_delay_cdf
from app.stats.methods.shared.parts import Findings, RemainingPlan
from app.stats.methods.shared.tipping_point import Conclusion, tipping_point
from app.stats.results import notes
from app.stats.results.far_outcomes import far_outcome_notes
from app.stats.results.schemas import ArmEstimates, Interim, Look, StratumInterim, planned_stages


def describe_interim(
    found: Findings,
    records: Records,
    by_delay: DelayTally,
    ahead: RemainingPlan,
    look: Look | None,
    version: int,
) -> Interim:
    design, tally = found.design, found.tally
    effects = compare_arms(design, found.analysis)
    conclusions = [Conclusion(effect.decisive_limits) for effect in effects]
    for at, own in enumerate(look.each if look else ()):
        if own.lower is not None and own.upper is not None:
            conclusions[at] = Conclusion((own.lower, own.upper), at_look=True)
    checks = run_checks(found, by_delay, tipping_point(found, conclusions, final=False))
    delay_cdf = planning_delay_cdf(found, tally.stage, design.allocation.extrapolation)
    remarks = far_outcome_notes(records, tally.stage)
    if not tally.observed.any():
        remarks.append(notes.NOTHING_ARRIVED)
    if not ahead.people_left:
        remarks.append(notes.NOTHING_TO_PLAN)
    return Interim(
        stage=tally.stage,
        effects=effects,
        arms=arm_summaries(found, delay_cdf, tally.stage),
        strata=_strata(found, ahead),
        projected=ahead.projected,
        stopping=look,
        checks=checks,
        notes=[*remarks, *ahead.notes, *check_notes(checks)],
        method_version=version,
    )


def _strata(found: Findings, ahead: RemainingPlan) -> list[StratumInterim]:
    design, tally, moments = found.design, found.tally, found.tally.moments()
    sds = np.sqrt(safe_divide(moments.squares, moments.count))
    strata = []
    for stratum, results in enumerate(arm_results(design, tally)):
        arms = {
            name: ArmEstimates(
                **vars(result),
                sd=sds[arm, stratum, 0] if result.observed else None,
                delay_cdf=ahead.delay_cdf[:, arm, stratum, 0].tolist(),
            )
            for arm, (name, result) in enumerate(results.items())
        }
        plan = planned_stages(design, tally.stage + 1, ahead.plan[:, :, stratum, 0])
        if not ahead.people_left:
            reason = notes.NOTHING_TO_PLAN.detail
        elif not design.allocation.adapts:
            among = "among the arms that are left" if design.dropped_after else "throughout"
            reason = f"The design allocates {design.ratio(tally.stage + 1)} {among}."
        else:
            reason = ahead.reasons[stratum]
        strata.append(
            StratumInterim(
                covariates=design.strata[stratum],
                arms=arms,
                probabilities=plan[0].probabilities if plan else None,
                reason=reason,
                plan=plan,
                notes=ahead.stratum_notes.get(stratum, []),
            )
        )
    return strata

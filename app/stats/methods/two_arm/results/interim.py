"""The interim as a document."""

from collections.abc import Sequence

import numpy as np

from app.stats.core.arrays import Flags, Floats, ratio
from app.stats.core.delay_tally import DelayTally
from app.stats.core.effect import effect_estimates
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.interim import (
    InterimPlan,
    Projection,
    plan_interim,
    project,
)
from app.stats.methods.two_arm.results.arms import arm_results
from app.stats.methods.two_arm.results.checks import check_notes, run_checks
from app.stats.methods.two_arm.results.measures import arm_summaries
from app.stats.methods.two_arm.results.projection import describe_projection
from app.stats.methods.two_arm.results.reasons import allocation_reason
from app.stats.methods.two_arm.results.tipping_point import tipping_point
from app.stats.methods.two_arm.variant import Variant
from app.stats.results import notes
from app.stats.results.schemas import (
    ArmEstimates,
    Interim,
    Look,
    Note,
    StratumInterim,
    planned_stages,
)
from app.stats.stopping.looks import next_looks


def run_interim(
    variant: Variant,
    design: Design,
    tally: Tally,
    by_delay: DelayTally,
    used: Floats,
    looks: Sequence[Look],
    stopped_at: int | None,
) -> tuple[Interim, list[float]]:
    """With the next stage's exact probabilities. After a stop no look is taken and no plan made."""
    look = None
    if stopped_at is not None and stopped_at < tally.stage:
        design = design.ended_at(tally.stage)
    elif design.analysis.stopping:
        [look] = next_looks(variant.analysis, design, [tally], looks)
    analysis = plan_interim(variant.rules, design, tally, used)
    projection = project(design, analysis)
    now = variant.analysis(design, tally)
    [effect] = effect_estimates(design, now.overall())
    limits, at_look = effect.limits, False
    if look and look.lower is not None and look.upper is not None:
        limits, at_look = (look.lower, look.upper), True
    missing = tipping_point(design, tally, now.included, limits, final=False, at_look=at_look)
    checks = run_checks(variant, design, tally, by_delay, missing)
    people = float(analysis.inputs.sizes.sum())
    interim = Interim(
        stage=tally.stage,
        effects=[effect],
        arms=arm_summaries(design, tally, now, tally.stage, design.allocation.extrapolation),
        strata=_strata(variant, design, tally, analysis),
        projected=describe_projection(design, tally, now, projection, people),
        stopping=look,
        checks=checks,
        notes=[*_trial_notes(tally, analysis, projection, now.included), *check_notes(checks)],
        method_version=variant.version,
    )
    return interim, analysis.plan.probabilities[:1].ravel().tolist()


def _strata(
    variant: Variant, design: Design, tally: Tally, analysis: InterimPlan
) -> list[StratumInterim]:
    moments = tally.moments()
    sds = np.sqrt(ratio(moments.squares, moments.count))
    adapts = design.allocation.objective != "equal" and _has_people_left(tally, analysis)
    strata = []
    for stratum, results in enumerate(arm_results(design, tally)):
        arms = {
            name: ArmEstimates(
                **result.model_dump(),
                sd=sds[arm, stratum, 0] if result.observed else None,
                delay_cdf=analysis.delay_cdf[:, arm, stratum, 0].tolist(),
            )
            for arm, (name, result) in enumerate(results.items())
        }
        fallbacks = []
        if adapts and analysis.variances.thin[stratum, 0]:
            observed = {name: result.observed for name, result in results.items()}
            fallbacks.append(notes.thin_stratum(observed, variant.rules.outcomes_needed))
        if adapts and analysis.variances.flat[stratum, 0]:
            fallbacks.append(notes.NO_SPREAD_IN_STRATUM)
        if not _has_people_left(tally, analysis):
            reason = notes.NOTHING_TO_PLAN.detail
        elif not adapts:
            reason = "The design allocates 1:1 throughout."
        else:
            reason = (
                fallbacks[0].detail if fallbacks else allocation_reason(design, analysis, stratum)
            )
        plan = planned_stages(design, tally.stage + 1, analysis.plan.probabilities[:, stratum, 0])
        strata.append(
            StratumInterim(
                covariates=design.strata[stratum],
                arms=arms,
                probabilities=plan[0].probabilities if plan else None,
                reason=reason,
                plan=plan,
                notes=fallbacks,
            )
        )
    return strata


def _trial_notes(
    tally: Tally, analysis: InterimPlan, projection: Projection, compared: Flags
) -> list[Note]:
    peopled = tally.stratum_sizes > 0
    unprojected = int((peopled & ~projection.covered).sum())
    uncompared = int((peopled & ~compared).sum())
    conditions = [
        (not tally.observed.any(), notes.NOTHING_ARRIVED),
        (not _has_people_left(tally, analysis), notes.NOTHING_TO_PLAN),
        (analysis.plan.out_of_reach[0] and not analysis.variances.held.all(), notes.OUT_OF_REACH),
        (analysis.plan.unsolved[0], notes.UNSOLVED),
        (uncompared and compared.any(), notes.strata_not_yet_compared(uncompared)),
        (unprojected, notes.partial_projection(unprojected, int(peopled.sum()))),
    ]
    return [note for applies, note in conditions if applies]


def _has_people_left(tally: Tally, analysis: InterimPlan) -> bool:
    return bool(analysis.inputs.sizes[tally.stage :].any())

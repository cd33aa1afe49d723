"""A two-arm interim's plan for the stages left, with its reasons, projection and notes."""

from app.stats.arrays import Floats, by_arm, total
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.parts import RemainingPlan
from app.stats.methods.two_arm.analysis import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import (
    InterimPlan,
    Projection,
    plan_interim,
    project,
)
from app.stats.methods.two_arm.planning.rules import PlanningRules
from app.stats.methods.two_arm.planning.variances import PlanningVariances
from app.stats.methods.two_arm.results.projection import describe_projection
from app.stats.methods.two_arm.results.reasons import allocation_reason
from app.stats.results import notes


def describe_remaining_plan(
    rules: PlanningRules,
    design: Design,
    tally: Tally,
    *,
    analysis: StratifiedAnalysis,
    past_probabilities: Floats,
) -> RemainingPlan:
    """Plan and explain one trial's remaining stages. The past probabilities are the treatment's."""
    interim = plan_interim(rules, design, tally, past_probabilities)
    projection = project(design, interim)
    people_left = bool(interim.inputs.sizes[tally.stage :].any())
    reasons = []
    stratum_notes = {}
    if people_left and design.allocation.adapts:
        held_notes = _held_strata_notes(rules, design, tally, interim.variances)
        for stratum in range(len(design.strata)):
            if stratum in held_notes:
                stratum_notes[stratum] = [held_notes[stratum]]
                reasons.append(held_notes[stratum].detail)
            else:
                reasons.append(allocation_reason(design, interim, stratum))
    people = float(interim.inputs.sizes.sum())
    return RemainingPlan(
        plan=by_arm(interim.plan.probabilities),
        delay_cdf=interim.delay_cdf,
        people_left=people_left,
        reasons=reasons,
        stratum_notes=stratum_notes,
        projected=describe_projection(design, tally, analysis, projection, people=people),
        notes=_plan_notes(tally, analysis, interim, projection),
    )


def _held_strata_notes(
    rules: PlanningRules, design: Design, tally: Tally, variances: PlanningVariances
) -> dict[int, Note]:
    """Say why, for each stratum that is held at 1:1."""
    observed_by_stratum = total(tally.observed)[..., 0].T.astype(int).tolist()
    held_notes = {}
    for stratum, observed in enumerate(observed_by_stratum):
        if variances.thin[stratum, 0]:
            by_label = dict(zip(design.labels, observed, strict=True))
            held_notes[stratum] = notes.thin_stratum(by_label, rules.outcomes_needed)
        elif variances.flat[stratum, 0]:
            held_notes[stratum] = notes.NO_SPREAD_IN_STRATUM
    return held_notes


def _plan_notes(
    tally: Tally, analysis: StratifiedAnalysis, interim: InterimPlan, projection: Projection
) -> list[Note]:
    has_people = tally.stratum_sizes > 0
    not_compared = int((has_people & ~analysis.included).sum())
    not_projected = int((has_people & ~projection.covered).sum())
    plan_notes = []
    if interim.plan.out_of_reach[0] and not interim.variances.held.all():
        plan_notes.append(notes.POWER_OUT_OF_REACH)
    if interim.plan.unsolved[0]:
        plan_notes.append(notes.PLAN_NOT_PROVED)
    if not_compared and analysis.included.any():
        plan_notes.append(notes.strata_not_yet_compared(not_compared))
    if not_projected:
        plan_notes.append(notes.partial_projection(not_projected, int(has_people.sum())))
    return plan_notes

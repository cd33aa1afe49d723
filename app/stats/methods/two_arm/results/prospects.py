"""What a two-arm interim says of the stages left."""

from app.stats.arrays import Floats, by_arm, total
from app.stats.core.schemas import Note
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.parts import RemainingPlan
from app.stats.methods.two_arm.analysis import StratifiedAnalysis
from app.stats.methods.two_arm.planning.interim import plan_interim, project
from app.stats.methods.two_arm.planning.rules import PlanningRules
from app.stats.methods.two_arm.results.projection import describe_projection
from app.stats.methods.two_arm.results.reasons import allocation_reason
from app.stats.results import notes


def describe_prospects(
    rules: PlanningRules, design: Design, tally: Tally, now: StratifiedAnalysis, used: Floats
) -> RemainingPlan:
    planned = plan_interim(rules, design, tally, used)
    projection, variances, plan = project(design, planned), planned.variances, planned.plan
    people_left = bool(planned.inputs.sizes[tally.stage :].any())
    reasons, held = [], dict[int, list[Note]]()
    observed = total(tally.observed)[..., 0].T.astype(int).tolist()
    for stratum, counts in enumerate(observed if people_left and design.allocation.adapts else ()):
        if variances.thin[stratum, 0]:
            named = dict(zip(design.labels, counts, strict=True))
            held[stratum] = [notes.thin_stratum(named, rules.outcomes_needed)]
        elif variances.flat[stratum, 0]:
            held[stratum] = [notes.NO_SPREAD_IN_STRATUM]
        why = held[stratum][0].detail if stratum in held else None
        reasons.append(why or allocation_reason(design, planned, stratum))
    peopled = tally.stratum_sizes > 0
    unprojected = int((peopled & ~projection.covered).sum())
    uncompared = int((peopled & ~now.included).sum())
    conditions = [
        (plan.out_of_reach[0] and not variances.held.all(), notes.OUT_OF_REACH),
        (plan.unsolved[0], notes.UNSOLVED),
        (uncompared and now.included.any(), notes.strata_not_yet_compared(uncompared)),
        (unprojected, notes.partial_projection(unprojected, int(peopled.sum()))),
    ]
    people = float(planned.inputs.sizes.sum())
    return RemainingPlan(
        plan=by_arm(plan.probabilities),
        delay_cdf=planned.delay_cdf,
        people_left=people_left,
        reasons=reasons,
        stratum_notes=held,
        projected=describe_projection(design, tally, now, projection, people),
        notes=[note for applies, note in conditions if applies],
    )

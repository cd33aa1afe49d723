"""Why a stratum gets its next probability, in plain words."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import percent
from app.stats.arrays import total
from app.stats.core.delays import known_by
from app.stats.core.effect import success_rates
from app.stats.design.design import Design
from app.stats.methods.shared.reasons import (
    EVEN_SHARES,
    NEARLY_EVEN,
    NO_KINDER_PLAN,
    POWER_KEPT,
    fewer_in_time,
    leaning,
    power_needs,
    varies_more,
)
from app.stats.methods.two_arm.planning.interim import InterimPlan

_SAME = 1e-6
_WORTH_SAYING = 1.0201  # A variance ratio at which the SDs differ by 1%.


def allocation_reason(design: Design, analysis: InterimPlan, stratum: int) -> str:
    """For a stratum that adapts, in a trial with people left to enrol."""
    objective, plan, names = design.allocation.objective, analysis.plan, design.labels
    treatment = float(plan.probabilities[0, stratum, 0])
    arm, share = int(treatment > 0.5), max(treatment, 1 - treatment)
    if 2 * share - 1 < NEARLY_EVEN:
        return EVEN_SHARES
    rates = success_rates(design, analysis.inputs.means[:, stratum, 0])
    does_better = (
        f"so far {percent(rates[arm], 0)} of the outcomes on {names[arm]} are good, against "
        f"{percent(rates[1 - arm], 0)} on {names[1 - arm]}"
    )
    causes, after = list(_causes(design, analysis, stratum, arm)), []
    if objective == "ethical":
        causes = [does_better]
    elif objective == "failures":
        if plan.out_of_reach[0] or plan.unsolved[0]:
            after.append(NO_KINDER_PLAN)
        elif rates[arm] > rates[1 - arm] + _SAME:
            causes, after = [does_better], [POWER_KEPT]
        else:
            causes = [power_needs(names[arm])]
    if share > 1 - design.allocation.min_probability - _SAME:
        after.insert(0, "That is the most that the design allows.")
    return " ".join([leaning(names, arm, share, causes), *after])


def _causes(design: Design, analysis: InterimPlan, stratum: int, arm: int) -> Iterator[str]:
    """The facts that pull a plan for precision toward `arm`."""
    inputs, other, names = analysis.inputs, 1 - arm, design.labels
    variances = inputs.variances[:, stratum, 0]
    sds = np.sqrt(variances)
    if variances[arm] > _WORTH_SAYING * variances[other]:
        if sds[other] > _SAME * sds[arm]:
            yield varies_more(names[arm], names[other], sds[arm] / sds[other])
        else:
            yield f"outcomes on {names[arm]} vary, unlike those on {names[other]}"
    if design.allocation.objective == "neyman":
        return
    closed, stages, end = len(inputs.assigned), len(design.stages), design.horizon
    if design.allocation.look_ahead == "one_step":
        stages = end = closed + 1
    known = known_by(inputs.delay_cdf, stages, end)[:, :, stratum, 0]
    soon, later = known[closed], total(known[closed + 1 :])
    if soon[arm] * _WORTH_SAYING < soon[other]:
        yield fewer_in_time(names[arm], names[other], soon[arm], soon[other])
    if design.stage_adjusted:
        return
    if soon[arm] * later[other] > _WORTH_SAYING * soon[other] * later[arm]:
        yield f"outcomes on {names[arm]} are slower to come and best started early"
    secured = total(inputs.assigned[:, :, stratum, 0] * known[:closed])
    # Where there is a plainer cause, this one only follows from it.
    alone = variances[arm] <= _WORTH_SAYING * variances[other]
    if alone and secured[arm] * sds[other] * _WORTH_SAYING < secured[other] * sds[arm]:
        yield f"the earlier stages have left {names[arm]} short of outcomes"

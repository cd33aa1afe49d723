"""Why a stratum of a two-arm trial gets its next probability, in plain words."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import percent
from app.stats.arrays import Floats, total
from app.stats.core.delays import chance_known_by
from app.stats.core.effect import success_rates
from app.stats.design.design import Design
from app.stats.methods.shared.reasons import (
    EVEN_SHARES,
    NEARLY_EVEN,
    NO_POWER_TO_SPARE,
    POWER_KEPT,
    fewer_in_time,
    gets_more_people,
    needed_for_power,
    varies_more,
)
from app.stats.methods.two_arm.planning.inputs import PlanningInputs
from app.stats.methods.two_arm.planning.interim import InterimPlan

# Numbers closer than this count as the same.
_SAME = 1e-6
_WORTH_SAYING = 1.0201  # A variance ratio at which the SDs differ by 1%.


def allocation_reason(design: Design, interim: InterimPlan, stratum: int) -> str:
    """Explain the next probability of a stratum that adapts, in a trial with people left."""
    objective = design.allocation.objective
    plan = interim.plan
    names = design.labels
    treatment_share = float(plan.probabilities[0, stratum, 0])
    favoured = 1 if treatment_share > 0.5 else 0
    share = max(treatment_share, 1 - treatment_share)
    if 2 * share - 1 < NEARLY_EVEN:
        return EVEN_SHARES

    remarks = []
    if share > 1 - design.allocation.min_probability - _SAME:
        remarks.append("That is the most that the design allows.")
    rates = success_rates(design, interim.inputs.means[:, stratum, 0])
    if objective == "ethical":
        causes = [_does_better(names, rates, favoured)]
    elif objective != "failures":
        causes = list(_precision_causes(design, interim.inputs, stratum, favoured))
    elif plan.out_of_reach[0] or plan.unsolved[0]:
        causes = list(_precision_causes(design, interim.inputs, stratum, favoured))
        remarks.append(NO_POWER_TO_SPARE)
    elif rates[favoured] > rates[1 - favoured] + _SAME:
        causes = [_does_better(names, rates, favoured)]
        remarks.append(POWER_KEPT)
    else:
        causes = [needed_for_power(names[favoured])]
    return " ".join([gets_more_people(names, favoured, share, causes), *remarks])


def _does_better(names: list[str], rates: Floats, arm: int) -> str:
    other = 1 - arm
    return (
        f"so far {percent(rates[arm], 0)} of the outcomes on {names[arm]} are good, against "
        f"{percent(rates[other], 0)} on {names[other]}"
    )


def _precision_causes(
    design: Design, inputs: PlanningInputs, stratum: int, arm: int
) -> Iterator[str]:
    """Give the facts that pull a plan for precision toward `arm`."""
    other = 1 - arm
    names = design.labels
    variances = inputs.variances[:, stratum, 0]
    sds = np.sqrt(variances)
    arm_varies_more = variances[arm] > _WORTH_SAYING * variances[other]
    if arm_varies_more:
        if sds[other] > _SAME * sds[arm]:
            yield varies_more(names[arm], names[other], sds[arm] / sds[other])
        else:
            yield f"outcomes on {names[arm]} vary, unlike those on {names[other]}"
    # Neyman's allocation takes no account of delays.
    if design.allocation.objective == "neyman":
        return

    closed = len(inputs.assigned)
    if design.allocation.look_ahead == "one_step":
        known = chance_known_by(inputs.delay_cdf, closed + 1, closed + 1)
    else:
        known = chance_known_by(inputs.delay_cdf, len(design.stages), design.horizon)
    in_time = known[:, :, stratum, 0]
    next_stage = in_time[closed]
    if next_stage[arm] * _WORTH_SAYING < next_stage[other]:
        yield fewer_in_time(names[arm], names[other], next_stage[arm], next_stage[other])
    # Where the arms are compared within stages, no stage can make up for another.
    if design.stage_adjusted:
        return

    later_stages = total(in_time[closed + 1 :])
    if (
        next_stage[arm] * later_stages[other]
        > _WORTH_SAYING * next_stage[other] * later_stages[arm]
    ):
        yield f"outcomes on {names[arm]} are slower to come and best started early"
    secured = total(inputs.assigned[:, :, stratum, 0] * in_time[:closed])
    is_short = secured[arm] * sds[other] * _WORTH_SAYING < secured[other] * sds[arm]
    # Where there is a plainer cause, this one only follows from it.
    if is_short and not arm_varies_more:
        yield f"the earlier stages have left {names[arm]} short of outcomes"

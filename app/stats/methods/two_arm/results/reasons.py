"""Why a stratum gets its next probability, in plain words."""

from collections.abc import Iterator

import numpy as np

from app.common.wording import figure, percent
from app.stats.core.arrays import Floats, ratio, total
from app.stats.core.delays import known_by
from app.stats.core.effect import success_rates
from app.stats.design.design import Design
from app.stats.methods.two_arm.planning.interim import InterimPlan

_SAME = 1e-6
_NEARLY_EVEN = 0.005
_WORTH_SAYING = 1.0201  # A variance ratio at which the SDs differ by 1%.


def allocation_reason(design: Design, analysis: InterimPlan, stratum: int) -> str:
    """For a stratum that adapts, in a trial with people left to enrol."""
    objective, plan = design.allocation.objective, analysis.plan
    treatment = float(plan.probabilities[0, stratum, 0])
    arm = int(treatment > 0.5)
    if abs(treatment - 0.5) < _NEARLY_EVEN:
        return "The next stage is about 1:1: on balance, the plan gains nothing by leaning."
    share = max(treatment, 1 - treatment)
    lead = f"The next stage gives {design.arms[arm]} {percent(share, 0)}"
    if share > 1 - design.allocation.min_probability - _SAME:
        lead += ", the most that the design allows"
    if objective == "neyman":
        return f"{lead}, in proportion to the arms' SDs ({_sds(analysis, stratum, arm)})."
    rates = success_rates(design, analysis.inputs.means[:, stratum, 0])
    if objective == "ethical":
        return f"{lead}: {_does_better(rates, arm)}."
    aim = "That makes the final estimate most precise"
    if objective == "failures":
        if plan.out_of_reach[0] or plan.unsolved[0]:
            aim = "No plan with fewer failures was found to keep the power, so precision decides"
        elif rates[arm] > rates[1 - arm] + _SAME:
            return f"{lead}: {_does_better(rates, arm)}, and the plan keeps the power asked for."
        else:
            aim = "It has not done better, but the power asked for needs its outcomes"
    causes = "; ".join(_causes(design, analysis, stratum, arm))
    return f"{lead}. {aim}{': ' if causes else ''}{causes}."


def _causes(design: Design, analysis: InterimPlan, stratum: int, arm: int) -> Iterator[str]:
    """The facts that pull a plan for precision toward `arm`."""
    inputs, other = analysis.inputs, 1 - arm
    closed, stages, end = len(inputs.assigned), len(design.stages), design.horizon
    if design.allocation.look_ahead == "one_step":
        stages = end = closed + 1
    known = known_by(inputs.delay_cdf, stages, end)[:, :, stratum, 0]
    variances = inputs.variances[:, stratum, 0]
    if variances[arm] > _WORTH_SAYING * variances[other]:
        yield f"its outcomes vary more (SD {_sds(analysis, stratum, arm)})"
    soon, later = known[closed], total(known[closed + 1 :])
    if soon[arm] * _WORTH_SAYING < soon[other]:
        yield (
            f"fewer of its outcomes are expected in time ({percent(soon[arm], 0)} against "
            f"{percent(soon[other], 0)})"
        )
    if design.stage_adjusted:
        return
    if soon[arm] * later[other] > _WORTH_SAYING * soon[other] * later[arm]:
        yield "its outcomes are the slower to come, so its places are best filled early"
    secured = total(inputs.assigned[:, :, stratum, 0] * known[:closed])
    sds = np.sqrt(variances)
    if secured[arm] * sds[other] * _WORTH_SAYING < secured[other] * sds[arm]:
        held = percent(ratio(secured, total(secured))[arm], 0)
        yield f"it has {held} of the outcomes expected from those enrolled so far, which is too few"


def _sds(analysis: InterimPlan, stratum: int, arm: int) -> str:
    sds = np.sqrt(analysis.inputs.variances[:, stratum, 0])
    return f"{figure(sds[arm])} against {figure(sds[1 - arm])}, as estimated for planning"


def _does_better(rates: Floats, arm: int) -> str:
    return (
        f"{percent(rates[arm], 0)} of its outcomes are good, against {percent(rates[1 - arm], 0)}"
    )

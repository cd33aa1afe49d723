"""The last test of a trial, allowing for the looks before it."""

from dataclasses import dataclass

from app.stats.core.effect import Analyse, effect_estimates
from app.stats.core.schemas import EffectEstimate
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.stopping.boundaries import efficacy_boundaries
from app.stats.stopping.inference import repeated_interval, repeated_p_value, stagewise
from app.stats.stopping.looks import stored_looks
from app.stats.stopping.rule import stopping_rule, weigh_evidence
from app.stats.stopping.schemas import Look


@dataclass(frozen=True)
class FinalLook:
    adjusted: EffectEstimate
    unadjusted: EffectEstimate
    fraction: float
    z: float | None = None
    boundary: float | None = None
    gained: bool = True
    spends_all: bool = True


def take_final_look(
    analyse: Analyse,
    design: Design,
    tally: Tally,
    earlier: list[Look],
    *,
    repeated: bool,
    spends_all: bool,
) -> FinalLook:
    effect, evidence = weigh_evidence(analyse, design, tally)
    [plain] = effect_estimates(design, effect)
    if plain.p_value is None:
        return FinalLook(plain, plain, evidence.fraction.item())
    spending, alpha = stopping_rule(design).spending, design.analysis.alpha
    schedule = stored_looks(design, earlier).ending_with(evidence, spends_all=spends_all)
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    if repeated:
        lower, upper = repeated_interval(effect, boundaries[-1])
        p_value = repeated_p_value(spending, schedule, evidence.z.item())
        numbers = {"lower": lower.item(), "upper": upper.item(), "p_value": p_value}
    else:
        adjusted = stagewise(alpha, schedule, boundaries[:-1], effect, evidence.z)
        numbers = {name: value.item() for name, value in vars(adjusted).items()}
    return FinalLook(
        adjusted=plain.model_copy(update=numbers),
        unadjusted=plain,
        fraction=evidence.fraction.item(),
        z=evidence.z.item(),
        boundary=boundaries[-1].item(),
        gained=bool(schedule.information[-1] == evidence.information),
        spends_all=spends_all,
    )

"""The last test of a trial, allowing for the looks before it."""

from dataclasses import dataclass
from typing import NamedTuple

from app.stats.core.comparisons import at_boundary, judge_non_inferiority, worst_allowed
from app.stats.core.effect import Effect
from app.stats.core.schemas import EffectEstimate, Simultaneous
from app.stats.design.design import Design
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.inference import repeated_p_value, stagewise
from app.stats.stopping.looks import stored_looks
from app.stats.stopping.rule import Evidence, comparison_alpha, stopping_rule
from app.stats.stopping.schemas import Look


class ComparisonAtLook(NamedTuple):
    """One comparison at one time."""

    plain: EffectEstimate
    effect: Effect
    evidence: Evidence


@dataclass(frozen=True)
class FinalLook:
    adjusted: EffectEstimate
    unadjusted: EffectEstimate
    fraction: float
    z: float | None = None
    boundary: float | None = None
    own_boundary: float | None = None
    """With all of alpha, where `boundary` has this comparison's share."""
    gained: bool = True
    spends_all: bool = True


def take_final_look(
    design: Design,
    weighed: ComparisonAtLook,
    earlier: list[Look],
    *,
    repeated: bool,
    spends_all: bool,
) -> FinalLook:
    plain, effect, evidence = weighed
    if plain.p_value is None:
        return FinalLook(plain, plain, evidence.fraction.item())
    spending, alpha = stopping_rule(design).spending, comparison_alpha(design)
    schedule = stored_looks(design, earlier).ending_with(evidence, spends_all=spends_all)
    boundaries = efficacy_boundaries(spending, alpha, schedule)
    if repeated:
        adjusted = _repeated(design, weighed, schedule)
    else:
        found = stagewise(alpha, schedule, boundaries[:-1], effect, evidence.z)
        adjusted = plain.model_copy(update={name: x.item() for name, x in vars(found).items()})
    return FinalLook(
        adjusted=adjusted,
        unadjusted=plain,
        fraction=evidence.fraction.item(),
        z=evidence.z.item(),
        boundary=boundaries[-1].item(),
        own_boundary=efficacy_boundaries(spending, design.analysis.alpha, schedule)[-1].item(),
        gained=bool(schedule.information[-1] == evidence.information),
        spends_all=spends_all,
    )


def _repeated(design: Design, weighed: ComparisonAtLook, schedule: Schedule) -> EffectEstimate:
    """These hold at all looks at once, so it does not matter when or why the trial stops."""
    spending, comparisons = stopping_rule(design).spending, len(design.treatments)

    def limits(alpha: float) -> dict[str, float]:
        found = at_boundary(weighed.effect, efficacy_boundaries(spending, alpha, schedule)[-1])
        return {"lower": found[0].item(), "upper": found[1].item()}

    p_value = repeated_p_value(spending, schedule, weighed.evidence.z.item())
    adjusted = weighed.plain.model_copy(update=limits(design.analysis.alpha) | {"p_value": p_value})
    if comparisons > 1:
        adjusted.simultaneous = Simultaneous(
            **limits(comparison_alpha(design)), p_value=min(comparisons * p_value, 1)
        )
    if design.analysis.margin:
        z = weighed.effect.z(worst_allowed(design)).item()
        two_sided = min(comparisons * repeated_p_value(spending, schedule, z), 1)
        judge_non_inferiority(design, adjusted, z, two_sided)
    return adjusted

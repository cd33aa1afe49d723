"""The last test of one comparison in a live trial, which allows for the looks before it."""

from dataclasses import dataclass
from typing import NamedTuple

from app.stats.arrays import Floats
from app.stats.core.comparisons import at_boundary, judge_non_inferiority, worst_allowed_effect
from app.stats.core.effect import Effect
from app.stats.core.schemas import EffectEstimate, Simultaneous
from app.stats.design.design import Design
from app.stats.stopping.boundaries import Schedule, efficacy_boundaries
from app.stats.stopping.inference import repeated_p_value, stagewise, stagewise_p_value
from app.stats.stopping.looks import stored_looks
from app.stats.stopping.rule import Evidence, comparison_alpha, stopping_rule
from app.stats.stopping.schemas import Look


class ComparisonAtLook(NamedTuple):
    """What one arm's comparison with the control shows at the close of one stage."""

    unadjusted: EffectEstimate
    effect: Effect
    evidence: Evidence


@dataclass(frozen=True)
class FinalLook:
    """A comparison's last test. It has no z and no boundaries if there was too little to test."""

    adjusted: EffectEstimate
    unadjusted: EffectEstimate
    fraction: float
    z: float | None = None
    boundary: float | None = None
    own_boundary: float | None = None
    """The boundary with all of alpha, where `boundary` has only this comparison's share."""
    gained_information: bool = True
    """If not, the boundary goes by the count of new outcomes."""
    spends_all: bool = True


def take_final_look(
    design: Design,
    comparison: ComparisonAtLook,
    earlier_looks: list[Look],
    *,
    repeated: bool,
    spends_all: bool,
) -> FinalLook:
    """Test a comparison for the last time, and give a repeated or else a stagewise result.

    The test spends all the alpha that is left, or else only that of its share of the information.
    """
    unadjusted = comparison.unadjusted
    evidence = comparison.evidence
    fraction = evidence.fraction.item()
    if unadjusted.p_value is None:
        return FinalLook(adjusted=unadjusted, unadjusted=unadjusted, fraction=fraction)

    spending = stopping_rule(design).spending
    schedule = stored_looks(design, earlier_looks).ending_with(evidence, spends_all=spends_all)
    boundaries = efficacy_boundaries(spending, comparison_alpha(design), schedule)
    if repeated:
        adjusted = _repeated_estimate(design, comparison, schedule)
    else:
        adjusted = _stagewise_estimate(design, comparison, schedule, boundaries[:-1])
    return FinalLook(
        adjusted=adjusted,
        unadjusted=unadjusted,
        fraction=fraction,
        z=evidence.z.item(),
        boundary=boundaries[-1].item(),
        own_boundary=efficacy_boundaries(spending, design.analysis.alpha, schedule)[-1].item(),
        gained_information=bool(schedule.information[-1] == evidence.information),
        spends_all=spends_all,
    )


def _stagewise_estimate(
    design: Design, comparison: ComparisonAtLook, schedule: Schedule, earlier_boundaries: Floats
) -> EffectEstimate:
    result = stagewise(
        alpha=comparison_alpha(design),
        schedule=schedule,
        boundaries=earlier_boundaries,
        effect=comparison.effect,
        z=comparison.evidence.z,
    )
    p_value = stagewise_p_value(schedule, earlier_boundaries, comparison.evidence.z)
    as_reported = design.measure.as_reported
    return comparison.unadjusted.model_copy(
        update={
            "estimate": as_reported(result.estimate).item(),
            "lower": as_reported(result.lower).item(),
            "upper": as_reported(result.upper).item(),
            "p_value": p_value.item(),
        }
    )


def _repeated_estimate(
    design: Design, comparison: ComparisonAtLook, schedule: Schedule
) -> EffectEstimate:
    """Give the repeated interval and p-value.

    These hold at all looks at once, so it does not matter when or why the trial stops.
    """
    spending = stopping_rule(design).spending
    comparisons = design.comparisons_allowed_for

    def limits(alpha: float) -> tuple[float, float]:
        last_boundary = efficacy_boundaries(spending, alpha, schedule)[-1]
        lower, upper = at_boundary(comparison.effect, last_boundary)
        as_reported = design.measure.as_reported
        return as_reported(lower).item(), as_reported(upper).item()

    p_value = repeated_p_value(spending, schedule, comparison.evidence.z.item())
    lower, upper = limits(design.analysis.alpha)
    adjusted = comparison.unadjusted.model_copy(
        update={"lower": lower, "upper": upper, "p_value": p_value}
    )
    # Both of these allow for the number of arms by Bonferroni's method.
    if comparisons > 1:
        lower, upper = limits(comparison_alpha(design))
        adjusted.simultaneous = Simultaneous(
            lower=lower, upper=upper, p_value=min(comparisons * p_value, 1)
        )
    if design.analysis.margin:
        z_at_margin = comparison.effect.z(worst_allowed_effect(design)).item()
        two_sided = min(comparisons * repeated_p_value(spending, schedule, z_at_margin), 1)
        judge_non_inferiority(design, adjusted, z_at_margin, two_sided)
    return adjusted

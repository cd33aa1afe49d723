"""The number needed to treat, which is one over the difference in risk, with its interval."""

from app.common.wording import figure
from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.results.measure_schemas import NumberNeeded, PeopleTreated

_NO_DIFFERENCE = 1e-9


def number_needed(design: Design, effect: EffectEstimate) -> NumberNeeded:
    lower, upper = effect.limits or (None, None)
    estimate = _people_treated(design, effect.estimate)
    if design.benefit_sign > 0:
        best = _people_treated(design, upper)
        worst = _people_treated(design, lower)
    else:
        best = _people_treated(design, lower)
        worst = _people_treated(design, upper)
    spans_no_difference = lower is not None and upper is not None and lower <= 0 <= upper

    if estimate:
        arm = design.label(effect.arm)
        finding = f"With {arm} in place of {design.labels[0]}, there is {_one_more(estimate)}."
    elif effect.estimate is None:
        finding = "With no estimate of the effect, there is no number needed to treat."
    else:
        finding = "The arms did equally well, so the number needed to treat is infinite."
    if lower is not None:
        middle = ", through no difference," if spans_no_difference and best and worst else ""
        finding += f" The interval runs from {_one_more(best)}{middle} to {_one_more(worst)}."
    return NumberNeeded(
        arm=effect.arm,
        versus=effect.versus,
        estimate=estimate,
        best=best,
        worst=worst,
        through_infinity=spans_no_difference,
        finding=finding,
    )


def _people_treated(design: Design, difference: float | None) -> PeopleTreated | None:
    """Turn a difference in risk into the people treated for one outcome to change."""
    if difference is None or abs(difference) < _NO_DIFFERENCE:
        return None
    helps = design.benefit_sign * difference > 0
    # The published interval can reach past 1, but no treatment changes more than everyone.
    people = max(1 / abs(difference), 1)
    return PeopleTreated(people=people, direction="benefit" if helps else "harm")


def _one_more(treated: PeopleTreated | None) -> str:
    if treated is None:
        return "no difference"
    outcome = "good" if treated.direction == "benefit" else "bad"
    return f"one more {outcome} outcome for every {figure(treated.people)} treated"

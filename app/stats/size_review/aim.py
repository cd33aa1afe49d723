"""The effect that a review sizes the trial for, and the test that must show it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy.special import ndtri

from app.common.errors import InvalidInput, Mistake
from app.stats.core.comparisons import worst_allowed_effect
from app.stats.core.dunnett import Dunnett
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.design.specs import USUAL_POWER
from app.stats.results.named_effect import named_effect
from app.stats.stopping.rule import comparison_alpha


@dataclass(frozen=True)
class Aim:
    effect: float
    """It is as analysed, so a ratio is its logarithm."""
    against: float
    """The effect that the test must rule out: 0, or the margin."""
    power: float
    critical_z: float
    follow_up_days: float | None = None
    """How long each person will be followed, if that was given with the request."""

    @property
    def distance(self) -> float:
        return self.effect - self.against


def aim_for(
    design: Design,
    effect: float | None = None,
    power: float | None = None,
    follow_up_days: float | None = None,
) -> Aim:
    """Check what was asked for, and fill in the rest from the design."""
    if follow_up_days is not None:
        _check_follow_up_days(design)
    keep_power = design.allocation.keep_power
    usual_power = keep_power.power if keep_power else USUAL_POWER
    aim = Aim(
        effect=_analysed_effect(design, effect),
        against=worst_allowed_effect(design),
        power=power or usual_power,
        critical_z=_critical_z(design),
        follow_up_days=follow_up_days,
    )
    if design.margin and design.benefit_sign * aim.distance <= 0:
        refuse_effect(
            "This is worse than the control by the margin or more, so no size can show "
            f"non-inferiority. For no difference, give {design.measure.null_value:g}."
        )
    if not aim.distance:
        refuse_effect("No size can show an effect of nothing. Give the effect worth finding.")
    return aim


def refuse_effect(detail: str) -> NoReturn:
    raise InvalidInput([Mistake(("effect",), detail)])


def notes_on_aim(design: Design, aim: Aim) -> Iterator[Note]:
    if design.benefit_sign * aim.effect < 0:
        yield Note(
            code="effect-is-a-harm",
            detail="The effect that was given is that of a treatment that is worse than the "
            "control, and the size is for that. Check that you mean it.",
        )


def _check_follow_up_days(design: Design) -> None:
    if not design.outcome.kind.is_followed:
        detail = "Only a count or a time to an event has this; remove it."
    elif design.measure.needs_horizon:
        detail = "The design's `horizon_days` settle this; remove it."
    else:
        return
    raise InvalidInput([Mistake(("follow_up_days",), detail)])


def _analysed_effect(design: Design, effect: float | None) -> float:
    measure = design.measure
    if effect is None:
        if named := named_effect(design):
            return named[0]
        detail = f"The design names no effect. Give the {measure.words} that it was planned for."
        if design.margin:
            detail += f" For non-inferiority that is usually {measure.null_value:g}."
        refuse_effect(detail)
    if measure.is_ratio:
        if effect <= 0:
            refuse_effect(f"Give the {measure.words} itself, which is above 0, such as 0.7 or 1.5.")
        return measure.as_analysed(effect)
    if measure.in_risks and abs(effect) >= 1:
        refuse_effect("Give a difference in risk below 1, such as 0.1 for 10 points.")
    # Against a margin a slightly worse treatment is a usual thing to plan for, so the sign counts.
    if design.margin:
        return effect
    return design.benefit_sign * abs(effect)


def _critical_z(design: Design) -> float:
    """Give the final test's z: Dunnett's for several arms, or with looks Bonferroni's."""
    if design.analysis.stopping or len(design.arms) == 2:
        return float(-ndtri(comparison_alpha(design) / 2))
    variances = 1 / np.array(design.parts)[:, None]
    return float(Dunnett.of_independent_arms(variances).critical(design.analysis.alpha).item())

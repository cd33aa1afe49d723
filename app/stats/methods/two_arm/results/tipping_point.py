"""How different the missing outcomes would have to be to overturn the conclusion."""

from math import sqrt

import numpy as np

from app.common.wording import figure
from app.stats.core.arrays import Flags, Floats, ratio, total
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.two_arm.analysis.effect_measures import included_shares, tipping_shift
from app.stats.results.check_schemas import ArmTippingPoint, MissingCheck

# A difference that people who drop out could well show, in SDs of the outcome.
PLAUSIBLE_SHIFT = 0.5


def tipping_point(
    design: Design,
    tally: Tally,
    included: Flags,
    limits: tuple[float, float] | None,
    *,
    final: bool,
    at_look: bool = False,
) -> MissingCheck:
    """The interval keeps its width, and moves until its nearer limit is at 0.

    An interim whose interval holds 0 has no conclusion to overturn, so it gives no warning.
    `at_look` says that the limits are a look's repeated interval.
    """
    moments, enrolled = tally.moments(), total(tally.enrolled)
    missing = (enrolled - moments.count) * included
    arms = {
        name: ArmTippingPoint(missing=int(missing[arm].sum()), shift=None, shift_in_sds=None)
        for arm, name in enumerate(design.arms)
    }
    check = MissingCheck(tripped=False, finding="", significant=None, arms=arms, shift_in_both=None)
    if limits is None:
        check.finding = "With no interval for the effect, there is no conclusion to overturn."
        return check
    lower, upper = limits
    check.significant = lower > 0 or upper < 0
    if not missing.any():
        check.finding = "No outcome is missing in the strata analysed."
        return check

    # With the limits equally far, as when the arms tie, rounding must not choose the direction.
    move = -lower if abs(lower) <= abs(upper) * (1 + 1e-9) else -upper
    signs = np.array([-1.0, 1.0]) * (1 if move > 0 else -1)
    weights = (included_shares(tally, included) * ratio(missing, enrolled))[..., 0]
    room = _room(design, moments.mean[..., 0] + tally.origin, signs)
    sd = sqrt(moments.squares.sum() / max(moments.freedom.sum(), 1))
    for arm, point in enumerate(arms.values()):
        if (shift := tipping_shift(weights[arm], room[arm], abs(move))) is not None:
            point.shift = float(signs[arm] * shift)
            point.shift_in_sds = shift / sd if sd else None
    check.shift_in_both = tipping_shift(weights.ravel(), room.ravel(), abs(move))
    fragile = any(
        point.shift_in_sds is not None and point.shift_in_sds < PLAUSIBLE_SHIFT
        for point in arms.values()
    )
    check.tripped = fragile and (final or check.significant)
    check.finding = _finding(check, "missing" if final else "pending", at_look=at_look)
    return check


def _room(design: Design, means: Floats, signs: Floats) -> Floats:
    """(arm, stratum): how far each mean can move in its arm's direction."""
    least, most = (0, 1) if design.binary else (design.outcome.min, design.outcome.max)
    up = np.inf if most is None else most - means
    down = np.inf if least is None else means - least
    return np.maximum(np.where(signs[:, None] > 0, up, down), np.zeros_like(means))


def _finding(check: MissingCheck, absent: str, *, at_look: bool) -> str:
    change = "no longer be significant" if check.significant else "become significant"
    conclusion = "the conclusion"
    if at_look:
        change = "no longer cross the boundary" if check.significant else "cross the boundary"
        conclusion = "whether the boundary is crossed"
    if check.shift_in_both is None:
        return f"No possible values of the {absent} outcomes would change {conclusion}."
    alone = [
        f"the {point.missing:,} {absent} on {name} averaged {figure(abs(point.shift))} "
        f"{'above' if point.shift > 0 else 'below'} the known ones"
        for name, point in check.arms.items()
        if point.shift is not None
    ]
    both = f"both arms' were {figure(check.shift_in_both)} off, in opposite directions"
    finding = f"The result would {change} if {', or if '.join(alone) or both}."
    if check.tripped:
        finding += (
            f" That is under {PLAUSIBLE_SHIFT:g} SD of the outcome on at least one arm, so the "
            f"conclusion rests on what is assumed of the {absent} outcomes."
        )
    return finding

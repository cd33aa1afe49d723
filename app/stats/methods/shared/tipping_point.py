"""How different the missing outcomes would have to be to overturn the conclusion."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from app.common.wording import figure, listed
from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.comparisons import worst_allowed
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import as_one_stratum, included_shares
from app.stats.methods.shared.parts import Findings
from app.stats.results.check_schemas import ArmTippingPoint, MissingCheck

# A difference that people who drop out could well show, in SDs of the outcome.
PLAUSIBLE_SHIFT = 0.5


class Conclusion(NamedTuple):
    limits: tuple[float, float] | None
    at_look: bool = False
    """The limits are a look's repeated interval."""


def tipping_point(found: Findings, conclusions: list[Conclusion], *, final: bool) -> MissingCheck:
    """With several arms, the control's shift and that in both are the least of any comparison."""
    design = found.design
    each = [
        _of_comparison(found, arm, conclusion, final=final)
        for arm, conclusion in enumerate(conclusions, 1)
    ]
    if len(each) == 1:
        return each[0]
    arms = {name: point for check in each for name, point in check.arms.items()}
    arms[design.arms[0]] = min(
        (check.arms[design.arms[0]] for check in each),
        key=lambda point: float(f"{abs(point.shift or np.inf):.6g}"),
    )
    judged = [check.significant for check in each if check.significant is not None]
    return MissingCheck(
        tripped=any(check.tripped for check in each),
        finding=_most_fragile(design, each),
        significant=any(judged) if judged else None,
        arms=arms,
        shift_in_both=min(
            (x.shift_in_both for x in each if x.shift_in_both is not None), default=None
        ),
    )


def _most_fragile(design: Design, each: list[MissingCheck]) -> str:
    checks = dict(zip(design.labels[1:], each, strict=True))
    fragile = [name for name, check in checks.items() if check.tripped]
    name = min(fragile or checks, key=lambda x: float(f"{checks[x].shift_in_both or np.inf:.6g}"))
    if checks[name].shift_in_both is None:
        return checks[name].finding
    others = [other for other in fragile if other != name]
    also = f" The same holds for {listed(others)}." if others else ""
    lead = f"The comparison that could most easily change is that of {name}."
    return f"{lead} {checks[name].finding}{also}"


def _of_comparison(
    found: Findings, treatment: int, conclusion: Conclusion, *, final: bool
) -> MissingCheck:
    """The interval keeps its width, and moves until its nearer limit is at 0, or at the margin.

    An interim whose interval holds 0 has no conclusion to overturn, so it gives no warning.
    """
    design, included, (limits, at_look) = found.design, found.analysis.included, conclusion
    tally, names = found.tally.of_comparison(treatment), (design.arms[0], design.arms[treatment])
    moments, enrolled = tally.moments(), total(tally.enrolled)
    missing = (enrolled - moments.count) * included
    arms = {
        name: ArmTippingPoint(missing=int(missing[arm].sum()), shift=None, shift_in_sds=None)
        for arm, name in enumerate(names)
    }
    check = MissingCheck(tripped=False, finding="", significant=None, arms=arms, shift_in_both=None)
    if limits is None:
        check.finding = "With no interval for the effect, there is no conclusion to overturn."
        return check
    lower, upper = limits
    if design.analysis.margin and not at_look:
        worst = worst_allowed(design)
        lower, upper = (lower - worst, np.inf) if worst < 0 else (-np.inf, upper - worst)
    check.significant = lower > 0 or upper < 0
    if not missing.any():
        check.finding = "No outcome is missing in the strata analysed."
        return check

    # With the limits equally far, as when the arms tie, rounding must not choose the direction.
    move = -lower if abs(lower) <= abs(upper) * (1 + 1e-9) else -upper
    signs = np.array([-1.0, 1.0]) * (1 if move > 0 else -1)
    weights = (included_shares(found.tally, included) * safe_divide(missing, enrolled))[..., 0]
    means = np.where(moments.count > 0, moments.mean, as_one_stratum(tally).moments().mean)
    room = _room(design, means[..., 0] + tally.origin, signs)
    sd = sqrt(moments.squares.sum() / max(moments.freedom.sum(), 1))
    for arm, point in enumerate(arms.values()):
        if (shift := _least_shift(weights[arm], room[arm], abs(move))) is not None:
            point.shift = float(signs[arm] * shift)
            point.shift_in_sds = shift / sd if sd else None
    check.shift_in_both = _least_shift(weights.ravel(), room.ravel(), abs(move))
    fragile = any(
        point.shift_in_sds is not None and point.shift_in_sds < PLAUSIBLE_SHIFT
        for point in arms.values()
    )
    check.tripped = fragile and (final or check.significant)
    check.finding = _finding(design, check, "missing" if final else "pending", at_look=at_look)
    return check


def _room(design: Design, means: Floats, signs: Floats) -> Floats:
    """(arm, stratum): how far each mean can move in its arm's direction."""
    least, most = design.outcome.kind.bounds
    up = np.inf if most is None else most - means
    down = np.inf if least is None else means - least
    return np.maximum(np.where(signs[:, None] > 0, up, down), np.zeros_like(means))


def _finding(design: Design, check: MissingCheck, absent: str, *, at_look: bool) -> str:
    change = "no longer be significant" if check.significant else "become significant"
    conclusion = "the conclusion"
    if design.analysis.margin:
        change = "no longer show non-inferiority" if check.significant else "show non-inferiority"
    if at_look:
        change = "no longer cross the boundary" if check.significant else "cross the boundary"
        conclusion = "whether the boundary is crossed"
    if check.shift_in_both is None:
        return f"No possible values of the {absent} outcomes would change {conclusion}."
    alone = [
        f"the {point.missing:,} {absent} on {design.label(name)} averaged "
        f"{figure(abs(point.shift))} "
        f"{'above' if point.shift > 0 else 'below'} the known ones"
        for name, point in check.arms.items()
        if point.shift is not None
    ]
    both = f"those of both arms were {figure(check.shift_in_both)} off, in opposite directions"
    finding = f"The result would {change} if {', or if '.join(alone) or both}."
    if check.tripped:
        finding += (
            f" That is under {PLAUSIBLE_SHIFT:g} SD of the outcome on at least one arm, so the "
            f"conclusion rests on what is assumed of the {absent} outcomes."
        )
    return finding


def _least_shift(weights: Floats, room: Floats, distance: float) -> float | None:
    """The least shift s with sum(weights * min(s, room)) = distance; None if there is none.

    `weights` are how far the effect moves with each group's missing outcomes, and `room` is how far
    those can move before they leave the outcome's range.
    """
    order = np.argsort(room)
    weights, room = weights[order], room[order]
    moved = 0.0
    for group in np.flatnonzero(weights):
        shift = (distance - moved) / float(weights[group:].sum())
        if shift <= room[group]:
            return shift
        moved += float(weights[group] * room[group])
    return None

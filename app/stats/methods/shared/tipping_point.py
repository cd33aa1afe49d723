"""The tipping point: how different the missing outcomes must be to overturn a conclusion."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from app.common.wording import figure, listed
from app.stats.arrays import Floats, safe_divide, total
from app.stats.core.comparisons import worst_allowed_effect
from app.stats.core.tally import Tally
from app.stats.design.design import Design
from app.stats.methods.shared.effect_measures import as_one_stratum, included_shares
from app.stats.methods.shared.parts import Findings
from app.stats.methods.shared.ties import to_six_digits
from app.stats.results.check_schemas import ArmTippingPoint, MissingCheck

# A difference that people who drop out could well show, in SDs of the outcome.
PLAUSIBLE_SHIFT = 0.5
# With the limits equally far, as when the arms tie, rounding must not choose the direction.
_EQUALLY_FAR = 1e-9


class Conclusion(NamedTuple):
    """The interval by which one comparison is judged, if it has one."""

    limits: tuple[float, float] | None
    at_look: bool = False
    """It says whether the limits are a look's repeated interval."""


def tipping_point(
    findings: Findings, conclusions: list[Conclusion], *, final: bool
) -> MissingCheck:
    """Find the shifts that would overturn each treatment's conclusion.

    With several arms, the control's shift and that in both arms are the least of any comparison.
    """
    design = findings.design
    checks = [
        _check_comparison(findings, arm, conclusion, final=final)
        for arm, conclusion in enumerate(conclusions, 1)
    ]
    if len(checks) == 1:
        return checks[0]
    arms: dict[str, ArmTippingPoint] = {}
    for check in checks:
        arms.update(check.arms)
    control = design.arms[0]
    arms[control] = min(
        (check.arms[control] for check in checks),
        key=lambda point: (to_six_digits(abs(point.shift or np.inf)), -point.missing),
    )
    verdicts = [check.significant for check in checks if check.significant is not None]
    shifts_in_both = [check.shift_in_both for check in checks if check.shift_in_both is not None]
    return MissingCheck(
        tripped=any(check.tripped for check in checks),
        finding=_most_fragile_finding(design, checks),
        significant=any(verdicts) if verdicts else None,
        arms=arms,
        shift_in_both=min(shifts_in_both, default=None),
    )


def _most_fragile_finding(design: Design, checks: list[MissingCheck]) -> str:
    """Word the comparison that the least shift overturns, among those that tripped if any did."""
    by_label = dict(zip(design.labels[1:], checks, strict=True))
    tripped = [label for label, check in by_label.items() if check.tripped]
    candidates = tripped or list(by_label)

    def sturdiness(label: str) -> tuple[float, bool]:
        """Rank by the shift. Among those with none, one that has missing outcomes comes first."""
        check = by_label[label]
        is_complete = not any(point.missing for point in check.arms.values())
        return to_six_digits(check.shift_in_both or np.inf), is_complete

    most_fragile = min(candidates, key=sturdiness)
    check = by_label[most_fragile]
    if check.shift_in_both is None:
        return check.finding
    finding = (
        f"The comparison that could most easily change is that of {most_fragile}. {check.finding}"
    )
    others = [label for label in tripped if label != most_fragile]
    if others:
        finding += f" The same holds for {listed(others)}."
    return finding


def _check_comparison(
    findings: Findings, treatment: int, conclusion: Conclusion, *, final: bool
) -> MissingCheck:
    """Find the tipping point of one treatment against the control.

    The interval keeps its width, and moves until its nearer limit is at 0, or at the margin. An
    interim whose interval holds 0 has no conclusion to overturn, so it gives no warning.
    """
    design = findings.design
    pair = _people_compared(findings, treatment)
    missing = (total(pair.enrolled) - total(pair.observed)) * findings.analysis.included
    arms = {
        name: ArmTippingPoint(missing=int(missing[arm].sum()), shift=None, shift_in_sds=None)
        for arm, name in enumerate([design.arms[0], design.arms[treatment]])
    }
    check = MissingCheck(tripped=False, finding="", significant=None, arms=arms, shift_in_both=None)
    if conclusion.limits is None:
        check.finding = "With no interval for the effect, there is no conclusion to overturn."
        return check
    lower, upper = conclusion.limits
    if design.analysis.margin and not conclusion.at_look:
        lower, upper = _measured_from_the_margin(design, lower, upper)
    check.significant = lower > 0 or upper < 0
    if not missing.any():
        check.finding = "No outcome is missing in the strata analysed."
        if final and design.outcome.if_missing is not None:
            check.finding = "Any missing outcome was given the design's value, so none is varied."
        return check

    lower_is_nearer = abs(lower) <= abs(upper) * (1 + _EQUALLY_FAR)
    move = -lower if lower_is_nearer else -upper
    _fill_in_shifts(check, findings, pair=pair, missing=missing, move=move)
    is_fragile = any(
        point.shift_in_sds is not None and point.shift_in_sds < PLAUSIBLE_SHIFT
        for point in check.arms.values()
    )
    check.tripped = is_fragile and (final or check.significant)
    check.finding = _finding(design, check, final=final, at_look=conclusion.at_look)
    return check


def _people_compared(findings: Findings, treatment: int) -> Tally:
    """Tally the treatment and the controls whom its analysis compares it with.

    A scored analysis takes only the controls of the stages in which the treatment was open.
    """
    design = findings.design
    tally = findings.tally
    pair = tally.of_comparison(treatment)
    if not design.is_scored:
        return pair
    return pair.of_stages(tally.openings(design).is_open[: tally.stage, treatment])


def _measured_from_the_margin(design: Design, lower: float, upper: float) -> tuple[float, float]:
    """Give the one-sided interval that excludes 0 just when non-inferiority is shown."""
    worst = worst_allowed_effect(design)
    if worst < 0:
        return lower - worst, np.inf
    return -np.inf, upper - worst


def _fill_in_shifts(
    check: MissingCheck, findings: Findings, *, pair: Tally, missing: Floats, move: float
) -> None:
    """Set how far the missing outcomes must be from the known ones to move the effect by `move`.

    `pair` is the tally of the two arms, and `missing` counts by (arm, stratum, 1).
    """
    # The effect rises as the control's outcomes fall, and as the treatment's rise.
    to_raise_the_effect = np.array([-1.0, 1.0])
    directions = to_raise_the_effect if move > 0 else -to_raise_the_effect
    shares = included_shares(findings.tally, findings.analysis.included)
    weights = (shares * safe_divide(missing, total(pair.enrolled)))[..., 0]
    moments = pair.moments()
    # Where a stratum has no known outcome on an arm, the arm's mean stands in.
    means = np.where(moments.count > 0, moments.mean, as_one_stratum(pair).moments().mean)
    room = _room_to_move(findings.design, means[..., 0] + pair.origin, directions)
    sd = sqrt(moments.squares.sum() / max(moments.freedom.sum(), 1))
    for arm, point in enumerate(check.arms.values()):
        shift = _least_shift(weights[arm], room[arm], abs(move))
        if shift is not None:
            point.shift = float(directions[arm] * shift)
            point.shift_in_sds = shift / sd if sd else None
    check.shift_in_both = _least_shift(weights.ravel(), room.ravel(), abs(move))


def _room_to_move(design: Design, means: Floats, directions: Floats) -> Floats:
    """Give how far each mean can move in its arm's direction, as (arm, stratum)."""
    least, most = design.outcome.kind.bounds
    up = np.inf if most is None else most - means
    down = np.inf if least is None else means - least
    return np.maximum(np.where(directions[:, None] > 0, up, down), np.zeros_like(means))


def _least_shift(weights: Floats, room: Floats, distance: float) -> float | None:
    """Give the least shift s with sum(weights * min(s, room)) = distance, if there is one.

    `weights` are how far the effect moves with each group's missing outcomes, and `room` is how far
    those can move before they leave the outcome's range.
    """
    least_room_first = np.argsort(room)
    weights = weights[least_room_first]
    room = room[least_room_first]
    moved = 0.0
    for group in np.flatnonzero(weights):
        shift = (distance - moved) / float(weights[group:].sum())
        if shift <= room[group]:
            return shift
        moved += float(weights[group] * room[group])
    return None


def _amount(design: Design, shift: float) -> str:
    if design.measure.in_risks:
        return f"{figure(100 * shift)} percentage points"
    return figure(shift)


def _finding(design: Design, check: MissingCheck, *, final: bool, at_look: bool) -> str:
    absent = "missing" if final else "pending"
    if check.shift_in_both is None:
        conclusion = "whether the boundary is crossed" if at_look else "the conclusion"
        return f"No possible values of the {absent} outcomes would change {conclusion}."

    if at_look:
        change = "no longer cross the boundary" if check.significant else "cross the boundary"
    elif design.analysis.margin:
        change = "no longer show non-inferiority" if check.significant else "show non-inferiority"
    else:
        change = "no longer be significant" if check.significant else "become significant"
    known = "what their readouts foretell" if design.readouts else "the known ones"
    conditions = []
    for name, point in check.arms.items():
        if point.shift is not None:
            side = "above" if point.shift > 0 else "below"
            conditions.append(
                f"the {point.missing:,} {absent} on {design.label(name)} averaged "
                f"{_amount(design, abs(point.shift))} {side} {known}"
            )
    if not conditions:
        amount = _amount(design, check.shift_in_both)
        conditions.append(f"those of both arms were {amount} off, in opposite directions")
    finding = f"The result would {change} if {', or if '.join(conditions)}."
    if check.tripped:
        finding += (
            f" That is under {PLAUSIBLE_SHIFT:g} SD of the outcome on at least one arm, so the "
            f"conclusion rests on what is assumed of the {absent} outcomes."
        )
    return finding

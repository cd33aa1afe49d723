"""Decides whether enough of a trial is in hand for a forecast to be shown to people.

The JSON holds every forecast regardless.
"""

from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Look
from app.stats.stopping.boundaries import ROUNDING

# No forecast is shown from less than this share of the planned size or information.
MIN_SHARE_FOR_FORECAST = 0.25
# A projection must rest on at least this share of the outcomes that are known.
_MIN_SHARE_OF_KNOWN_OUTCOMES = 0.8
_MIN_OUTCOMES_PER_ARM_IN_A_STRATUM = 3


def can_project(design: Design, interim: Interim) -> bool:
    """Say whether the interim's projected variance rests on enough outcomes to be shown."""
    if interim.projected.variance is None:
        return False
    known_outcomes = sum(arm.observed for arm in interim.arms.values())
    if any(note.code == "projection-incomplete" for note in interim.notes):
        used_outcomes = _outcomes_in_usable_strata(interim)
    else:
        used_outcomes = known_outcomes
    needed = max(
        MIN_SHARE_FOR_FORECAST * design.size, _MIN_SHARE_OF_KNOWN_OUTCOMES * known_outcomes
    )
    return used_outcomes >= needed


def _outcomes_in_usable_strata(interim: Interim) -> int:
    total = 0
    for stratum in interim.strata:
        outcomes_by_arm = [arm.observed for arm in stratum.arms.values()]
        if min(outcomes_by_arm) >= _MIN_OUTCOMES_PER_ARM_IN_A_STRATUM:
            total += sum(outcomes_by_arm)
    return total


def share_for_conditional_power(design: Design) -> float:
    """Give the share of the information from which conditional power is shown.

    Futility is judged by that figure, so it is shown wherever the rule uses it, however early.
    """
    rule = design.analysis.stopping
    if rule and rule.futility_power:
        return min(rule.futility_from, MIN_SHARE_FOR_FORECAST)
    return MIN_SHARE_FOR_FORECAST


def shown_conditional_power(design: Design, look: Look) -> float | None:
    """Give the look's conditional power, or None if it is too early to show it."""
    if look.fraction >= share_for_conditional_power(design) - ROUNDING:
        return look.conditional_power
    return None

"""When too little of a trial is in hand for a forecast to be shown. The JSON has it regardless."""

from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Look

LEAST_SHARE = 0.25
_LEAST_COVERED = 0.8
_OUTCOMES_A_CELL = 3


def can_project(design: Design, interim: Interim) -> bool:
    known = used = sum(arm.observed for arm in interim.arms.values())
    if any(note.code == "projection-incomplete" for note in interim.notes):
        cells = ([arm.observed for arm in stratum.arms.values()] for stratum in interim.strata)
        used = sum(sum(counts) for counts in cells if min(counts) >= _OUTCOMES_A_CELL)
    enough = used >= max(LEAST_SHARE * design.size, _LEAST_COVERED * known)
    return enough and interim.projected.variance is not None


def shown_conditional_power(look: Look) -> float | None:
    """Where the design judges futility sooner, its advice is not left without its ground."""
    judged = look.recommendation == "stop_for_futility"
    return look.conditional_power if look.fraction >= LEAST_SHARE or judged else None

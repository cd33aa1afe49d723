"""One participant's chance of treatment."""

from app.stats.core.arrays import Floats, bounded
from app.stats.design.design import AllocationSpec


def treatment_chance(
    allocation: AllocationSpec, target: Floats, enrolled: Floats, treated: Floats
) -> Floats:
    """`enrolled` and `treated` count the stratum's people so far in this stage.

    Under `dbcd` (Hu and Zhang's coin with gamma = 2) and a treated share s, treatment has the
    weight e (e/s)^2 and control (1-e) ((1-e)/(1-s))^2. No assignment is ever certain.
    """
    if allocation.assignment == "coin":
        return target
    # Both weights are multiplied through by the squared counts, so an empty arm divides nothing.
    first = enrolled == 0
    rest = 1 - target
    for_treatment = target * (target * (enrolled - treated)) ** 2 + first * target
    for_control = rest * (rest * treated) ** 2 + first * rest
    return bounded(for_treatment / (for_treatment + for_control), allocation.min_probability / 2)

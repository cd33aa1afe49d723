"""What one way of allocating a trial gains over another, with its Monte Carlo error."""

from math import hypot

from app.stats.design.design import Design
from app.stats.simulation.schemas import ComparedDesign, Estimate

UNKNOWN_GAIN = Estimate(value=None, se=None)


def aims_at_fewer_failures(design: Design) -> bool:
    return design.allocation.objective in ("failures", "ethical")


def gain_over(design: Design, candidate: ComparedDesign, rival: ComparedDesign) -> Estimate:
    """Give what `candidate` gains on the aim of `design`, as a share of the participants."""
    if not aims_at_fewer_failures(design):
        return _gain_in_precision(candidate.interval_width, rival.interval_width)
    if candidate.failure_rate is None or rival.failure_rate is None:
        return UNKNOWN_GAIN
    return _failures_avoided(candidate.failure_rate, rival.failure_rate)


def _gain_in_precision(width: Estimate, rival_width: Estimate) -> Estimate:
    """Give the share of further people that the rival would need for intervals as narrow.

    It goes by the intervals' widths, which are far less noisy than the squared errors. Its error is
    by the delta method.
    """
    if not (width.value and rival_width.value) or width.se is None or rival_width.se is None:
        return UNKNOWN_GAIN
    efficiency = (rival_width.value / width.value) ** 2
    relative_error = hypot(width.se / width.value, rival_width.se / rival_width.value)
    return Estimate(value=efficiency - 1, se=2 * efficiency * relative_error)


def _failures_avoided(rate: Estimate, rival_rate: Estimate) -> Estimate:
    if rate.value is None or rival_rate.value is None or rate.se is None or rival_rate.se is None:
        return UNKNOWN_GAIN
    return Estimate(value=rival_rate.value - rate.value, se=hypot(rate.se, rival_rate.se))

"""How long outcomes take to arrive."""

import numpy as np

from app.stats.core.arrays import Floats, ratio, running_total
from app.stats.design.specs import Extrapolation


def estimate_delay_cdf(
    enrolled: Floats, arrivals: Floats, horizon: int, extrapolation: Extrapolation
) -> Floats:
    """P(delay <= d) for d = 0..horizon-1, as (delay, arm, stratum, batch).

    After t stages, the chance of a delay k < t is the number that arrived with that delay over
    the number enrolled by stage t-k, who alone could have. Longer delays are extrapolated.
    """
    return extrapolated(ratio(arrivals, could_have_arrived(enrolled)), horizon, extrapolation)


def could_have_arrived(enrolled: Floats) -> Floats:
    """By delay, from the people enrolled by stage."""
    return running_total(enrolled)[::-1]


def extrapolated(chances: Floats, horizon: int, extrapolation: Extrapolation) -> Floats:
    """The whole curve, from the chance of each delay that could be seen."""
    closed = len(chances)
    delay_cdf = np.empty((horizon, *chances.shape[1:]))
    delay_cdf[:closed] = np.minimum(running_total(chances), 1)
    reached = delay_cdf[closed - 1]
    if extrapolation == "conservative":
        delay_cdf[closed:] = reached
    elif extrapolation == "optimistic":
        delay_cdf[closed:] = 1
    else:
        progress = np.linspace(0, 1, horizon - closed + 1)[1:, None, None, None]
        delay_cdf[closed:] = 1 - (1 - reached) * (1 - progress)
    return delay_cdf


def known_by(delay_cdf: Floats, stages: int, end: int) -> Floats:
    """The chance that an outcome from each of the first `stages` is known when `end` closes."""
    return delay_cdf[:end][::-1][:stages]

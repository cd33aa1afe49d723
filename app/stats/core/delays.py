"""How long outcomes take to arrive."""

import numpy as np

from app.stats.core.arrays import Floats, ratio, running_total
from app.stats.design.design import Extrapolation


def estimate_delay_cdf(
    enrolled: Floats, arrivals: Floats, horizon: int, extrapolation: Extrapolation
) -> Floats:
    """P(delay <= d) for d = 0..horizon-1, as (delay, arm, stratum, batch).

    After t stages, the chance of a delay k < t is the number that arrived with that delay over
    the number enrolled by stage t-k, who alone could have. Longer delays are extrapolated.
    """
    closed = len(enrolled)
    could_have_arrived = running_total(enrolled)[::-1]
    delay_cdf = np.empty((horizon, *enrolled.shape[1:]))
    delay_cdf[:closed] = np.minimum(running_total(ratio(arrivals, could_have_arrived)), 1)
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

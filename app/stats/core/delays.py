"""How long outcomes take to arrive."""

import numpy as np

from app.stats.arrays import Floats, running_total, safe_divide
from app.stats.core.tally import Records
from app.stats.design.design import Design
from app.stats.design.specs import Extrapolation


def estimate_delay_cdf(
    enrolled: Floats, arrivals: Floats, horizon: int, extrapolation: Extrapolation
) -> Floats:
    """P(delay <= d) for d = 0..horizon-1, as (delay, arm, stratum, batch).

    After t stages, the chance of a delay k < t is the number that arrived with that delay over
    the number enrolled by stage t-k, who alone could have. Longer delays are extrapolated.
    The released methods plan with this. Each chance is of different people, so their sum can
    reach 1 though some outcomes never came: reports use `product_limit_delay_cdf`.
    """
    return extrapolated(safe_divide(arrivals, could_have_arrived(enrolled)), horizon, extrapolation)


def product_limit_delay_cdf(
    design: Design, records: Records, seen: int, extrapolation: Extrapolation
) -> Floats:
    """Kaplan and Meier's estimate from the first `seen` stages, as (delay, arm).

    Someone whose outcome had not come by then is censored at the stages that they had waited.
    """
    arms = len(design.arms)
    longest_wait = seen - records.stage
    has_arrived = records.delay <= longest_wait
    waited = np.where(has_arrived, records.delay, longest_wait)
    still_waiting = np.ones(arms)
    chances = np.empty((seen, arms))
    for delay in range(seen):
        at_risk = np.bincount(records.arm[waited >= delay], minlength=arms)
        arrivals = np.bincount(records.arm[has_arrived & (waited == delay)], minlength=arms)
        chances[delay] = still_waiting * arrivals / np.maximum(at_risk, 1)
        still_waiting = still_waiting - chances[delay]
    return extrapolated(chances[..., None, None], design.horizon, extrapolation)[..., 0, 0]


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

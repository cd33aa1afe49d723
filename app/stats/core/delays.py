"""Estimating how many stages outcomes take to arrive."""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Floats, running_total, safe_divide
from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.design.specs import Extrapolation


def estimate_delay_cdf(
    enrolled: Floats, arrivals: Floats, horizon: int, extrapolation: Extrapolation
) -> Floats:
    """Estimate P(delay <= d) for d = 0..horizon-1, as (delay, arm, stratum, batch).

    After t stages, the chance of a delay k < t is the number that arrived with that delay over
    the number enrolled by stage t-k, who alone could have. Longer delays are extrapolated.

    The released methods plan with this. Each chance is of different people, so their sum can
    reach 1 though some outcomes never came. That is why reports use `product_limit_delay_cdf`.
    """
    chances = safe_divide(arrivals, at_risk_by_delay(enrolled))
    return extrapolated_delay_cdf(chances, horizon, extrapolation)


def product_limit_delay_cdf(
    design: Design, records: Records, seen: int, extrapolation: Extrapolation
) -> Floats:
    """Give Kaplan and Meier's estimate from the first `seen` stages, as (delay, arm).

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
    one_stratum_and_trial = chances[..., None, None]
    return extrapolated_delay_cdf(one_stratum_and_trial, design.horizon, extrapolation)[..., 0, 0]


def at_risk_by_delay(enrolled: Floats) -> Floats:
    """Count, for each delay, those who have waited that long. `enrolled` is by stage."""
    return running_total(enrolled)[::-1]


def extrapolated_delay_cdf(chances: Floats, horizon: int, extrapolation: Extrapolation) -> Floats:
    """Give the distribution function up to the horizon, from each delay's chance so far."""
    seen = len(chances)
    delay_cdf = np.empty((horizon, *chances.shape[1:]))
    delay_cdf[:seen] = np.minimum(running_total(chances), 1)
    last_seen = delay_cdf[seen - 1]
    if extrapolation == "conservative":
        delay_cdf[seen:] = last_seen
    elif extrapolation == "optimistic":
        delay_cdf[seen:] = 1
    else:
        # The neutral curve is a straight line that reaches 1 at the horizon.
        progress = np.linspace(0, 1, horizon - seen + 1)[1:, None, None, None]
        delay_cdf[seen:] = 1 - (1 - last_seen) * (1 - progress)
    return delay_cdf


def chance_known_by(delay_cdf: Floats, stages: int, end: int) -> Floats:
    """Give the chance that an outcome of each of the first `stages` is known when `end` closes."""
    # The first stage has had the longest wait.
    by_stage = delay_cdf[:end][::-1]
    return by_stage[:stages]


def information_in_time(
    of_outcome: Floats, of_readouts: Sequence[Floats], shares: Sequence[Floats | float]
) -> Floats:
    """Join the chances that the outcome and each readout have come into one share of information.

    `shares` are the parts of the outcome's variance that each readout newly explains. Each part's
    error falls with the number of people who have given it, and the outcome gives every part.
    """
    variance = np.ones_like(of_outcome)
    for of_readout, share in zip(of_readouts, shares, strict=True):
        variance -= share * (1 - safe_divide(of_outcome, np.maximum(of_readout, of_outcome)))
    return safe_divide(of_outcome, variance)

"""An exact test for a ratio that has no estimate, because all the evidence lies on one side.

That is so when an arm has no events, or when the arms do not overlap. No deal of the arms could be
more one-sided, so the one-sided p-value is the chance of just this one. It is a product of
hypergeometric chances: Fisher's exact test for a risk, and its like for ranks and for times. Arms
are dealt within stages and strata, so adaptation and drift do not matter.
"""

from math import copysign, log

import numpy as np
from scipy.special import gammaln, ndtri_exp

from app.stats.arrays import Flags, Floats, Integers
from app.stats.design.design import Design
from app.stats.measures.sample import Sample
from app.stats.outcomes.followed import FollowedOutcome


def one_sided_z(design: Design, sample: Sample, trial: int, blocks: Integers) -> float:
    """Give the z of the exact test in one trial, or 0 if it shows nothing.

    `blocks` numbers each person's stage and stratum. The sign is that which the ratio's logarithm
    would have.
    """
    takes_part = sample.weights[trial] > 0
    treated = sample.treated[trial, takes_part]
    values = sample.values[trial, takes_part]
    kind = design.outcome.kind

    # People are drawn in turn: by the day of their event, or else from the highest value down.
    if isinstance(kind, FollowedOutcome) and kind.ends_with_event and sample.days is not None:
        turns = sample.days[trial, takes_part]
        is_drawn = values > 0
    elif kind.is_followed:
        turns = np.zeros_like(values)
        is_drawn = values > 0
    else:
        turns = -values
        is_drawn = np.ones_like(treated)
    if not is_drawn.any():
        return 0.0

    log_chance, excess = _chance_of_these_draws(blocks[takes_part], turns, is_drawn, treated)
    if log_chance >= log(0.5):
        return 0.0
    return copysign(float(ndtri_exp(log_chance)), excess)


def _chance_of_these_draws(
    blocks: Integers, turns: Floats, is_drawn: Flags, treated: Flags
) -> tuple[float, float]:
    """Give the log of the chance, and how many more were drawn from the treated than expected."""
    turn_numbers = np.unique(turns, return_inverse=True)[1]
    turn_count = int(turn_numbers.max()) + 1
    keys, group = np.unique(blocks * turn_count + turn_numbers, return_inverse=True)
    block_ends = np.searchsorted(keys, (keys // turn_count + 1) * turn_count)

    def in_group(flags: Flags) -> Floats:
        return np.bincount(group, flags).astype(np.float64)

    def still_there(flags: Flags) -> Floats:
        before = np.append(0, np.cumsum(in_group(flags)))
        left: Floats = before[block_ends] - before[:-1]
        return left

    treated_left = still_there(treated)
    controls_left = still_there(~treated)
    treated_drawn = in_group(is_drawn & treated)
    controls_drawn = in_group(is_drawn & ~treated)
    left = treated_left + controls_left
    drawn = treated_drawn + controls_drawn
    log_chances = (
        _log_choose(treated_left, treated_drawn)
        + _log_choose(controls_left, controls_drawn)
        - _log_choose(left, drawn)
    )
    excess = treated_drawn - drawn * treated_left / left
    return float(log_chances.sum()), float(excess.sum())


def _log_choose(among: Floats, chosen: Floats) -> Floats:
    ways: Floats = gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)
    return ways

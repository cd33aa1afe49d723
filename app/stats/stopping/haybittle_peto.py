"""Haybittle and Peto's rule: a z of 3 at each interim look, and the rest of alpha at the end.

With many looks, many arms or a small alpha, the interim looks alone would spend it all. So none may
take more than half of what is left, and one that would has a boundary above 3.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.stats.arrays import Flags, Floats
from app.stats.stopping.paths import Paths, group_trials

USUAL_BOUNDARY = 3.0
_MOST_OF_WHAT_IS_LEFT = 0.5


class AlphaShares(NamedTuple):
    """The arrays are (look, batch)."""

    log_added: Floats
    """The log of the alpha that each look spends on one side. It is 0 for a look not taken."""
    is_usual: Flags
    """Whether the look, and each before it, has the boundary of 3."""


def haybittle_peto_shares(
    alpha: float, information: Floats, is_interim: Flags, is_final: Flags
) -> AlphaShares:
    first_crossings = _chances_of_first_crossing(information, is_interim)
    left = np.full(information.shape[-1], alpha / 2)
    all_were_usual = np.ones(len(left), np.bool_)
    log_added = np.zeros_like(information)
    is_usual = np.zeros_like(is_interim)
    for look, wanted in enumerate(first_crossings):
        allowed = _MOST_OF_WHAT_IS_LEFT * left
        all_were_usual &= wanted <= allowed
        is_usual[look] = is_interim[look] & all_were_usual
        added = np.where(is_final[look], left, np.minimum(wanted, allowed))
        np.log(added, out=log_added[look], where=added > 0)
        left = left - added
    return AlphaShares(log_added, is_usual)


def _chances_of_first_crossing(information: Floats, is_interim: Flags) -> Floats:
    """Give the chance, with no effect, that each interim look is the first to have z above 3."""
    chances = np.zeros_like(information)
    for group in group_trials(is_interim, information, np.full_like(information, USUAL_BOUNDARY)):
        of_group = group.pick(information)
        boundary = np.full(of_group.shape[-1], USUAL_BOUNDARY)
        no_effect = np.zeros((1, len(boundary)))
        by_look = [ndtr(-boundary)]
        paths = Paths.first(of_group[0], boundary, group.node_count)
        for look in range(1, len(of_group)):
            if look > 1:
                paths = paths.advance(of_group[look - 1], boundary)
            by_look.append(paths.chance_above(of_group[look], boundary, no_effect)[0])
        chances[group.looks, group.trials] = by_look
    return chances

"""What every forecast gives: the days from now until something happens."""

from typing import NamedTuple

LEVEL = 0.8
QUANTILES = ((1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2)
LONGEST_WAIT = 30 * 365
"""A longer wait than this counts as for ever."""


class Wait(NamedTuple):
    """The median and the ends of the 80% interval, in days. Each is infinite if it never comes."""

    shortest: float
    median: float
    longest: float

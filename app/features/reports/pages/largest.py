"""Picks the largest strata or subgroups, where a page has no room for them all."""

from collections.abc import Sequence

from app.stats.results.schemas import StratumInterim, Subgroup


def enrolled_in(group: Subgroup | StratumInterim) -> int:
    return sum(arm.enrolled for arm in group.arms.values())


def positions_of_largest(sizes: Sequence[float], most: int) -> list[int]:
    """Give the positions of the `most` largest sizes, in rising order. The earlier wins a tie."""
    largest_first = sorted(range(len(sizes)), key=lambda position: -sizes[position])
    return sorted(largest_first[:most])


def strata_left_out(*, shown: int, total: int) -> str:
    """Give a sentence to add to a caption, if only some of the strata are shown."""
    if shown == total:
        return ""
    return f" Of {total} strata, the smaller are left out."

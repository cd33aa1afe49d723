"""Spreading a new size over the stages that are left."""

from typing import NamedTuple

import numpy as np

from app.stats.design.design import Design


class NewStages(NamedTuple):
    sizes: list[int]
    follow_up_stages: int


def stages_for(design: Design, size: int, *, stage: int, in_open_stage: int) -> NewStages:
    """Give stages that add up to this size, or to the least that the opened stages allow.

    The closed stages stay. The others keep their proportions, so the looks stay as far apart.
    """
    closed = design.stages[: stage - 1]
    left = design.stages[stage - 1 :]
    places = size - sum(closed)
    if not left:
        if places <= 0:
            return NewStages(design.stages, design.follow_up_stages)
        # A follow-up stage that has closed is written as one that enrolled nobody.
        closed_follow_up = [0] * (stage - 1 - len(closed))
        return NewStages([*closed, *closed_follow_up, places], design.follow_up_stages)

    open_size = max(round(places * left[0] / sum(left)), in_open_stage, 1)
    later = left[1:]
    later_places = places - open_size
    if later_places < len(later) or not later:
        # The later stages become follow-up, so the trial keeps its length and its dates.
        last_size = max(places, in_open_stage, 1)
        return NewStages([*closed, last_size], design.follow_up_stages + len(later))
    sizes = [*closed, open_size, *_in_proportion(later_places, later)]
    return NewStages(sizes, design.follow_up_stages)


def _in_proportion(places: int, planned: list[int]) -> list[int]:
    """Give each stage one place, and share the rest in proportion to the planned sizes."""
    ends = np.rint(np.cumsum(planned) / sum(planned) * (places - len(planned)))
    return [int(size) + 1 for size in np.diff(ends, prepend=0)]

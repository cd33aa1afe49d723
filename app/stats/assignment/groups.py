"""Which group of each of a rule's margins a person is in.

A live trial knows a group by its name, and a batch of trials by its number.
"""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Floats, Integers
from app.stats.assignment.interface import Margin
from app.stats.design.baseline import BaselineValues
from app.stats.design.design import Design


def group_names(
    design: Design, margins: Sequence[Margin], stage: int, stratum: int, baseline: BaselineValues
) -> list[str]:
    """Give one person's groups, by the names under which a live trial stores their memory."""

    def level_of(dimension: str) -> int | str:
        kind, _, position = dimension.partition(" ")
        if kind == "variable":
            level = baseline[int(position)]
            # This group has no number, since an amendment can add a level after the last.
            return "null" if level is None else int(level)
        if kind == "factor":
            return design.strata.positions[stratum][int(position)]
        if kind == "period":
            return int(_periods(design, np.array(stage)))
        return stage if kind == "stage" else stratum

    names = []
    for margin in _within_periods(design, margins):
        levels = [f"{dimension}={level_of(dimension)}" for dimension in margin]
        names.append(", ".join(levels))
    return names


def group_numbers(
    design: Design,
    margins: Sequence[Margin],
    *,
    stages: Integers,
    strata: Integers,
    baseline: Floats,
) -> tuple[Integers, int]:
    """Give everyone's groups as (person, margin, batch), and how many groups there are in all.

    No two trials share a group. `stages` count from 1 and are (person, 1), `strata` is
    (person, batch) and `baseline` is (variable, person, batch).
    """

    def levels_of(dimension: str) -> Integers:
        kind, _, position = dimension.partition(" ")
        if kind == "variable":
            return design.variables.variables[int(position)].positions(baseline[int(position)])
        if kind == "factor":
            return factor_levels(design, int(position), strata)
        if kind == "period":
            return _periods(design, stages)
        return stages if kind == "stage" else strata

    people, batch = strata.shape
    numbers = np.empty((people, len(margins), batch), np.intp)
    groups_so_far = 0
    for position, margin in enumerate(_within_periods(design, margins)):
        # Each trial starts as one group, and each dimension of the margin divides the groups.
        groups: Integers = np.arange(batch)
        group_count = batch
        for dimension in margin:
            levels = levels_of(dimension)
            groups = groups + levels * group_count
            group_count *= int(levels.max(initial=0)) + 1
            # Of all the combinations of many variables, only a few have anybody in them.
            if group_count > strata.size:
                groups = np.broadcast_to(groups, strata.shape)
                occupied, renumbered = np.unique(groups, return_inverse=True)
                groups = renumbered.reshape(strata.shape)
                group_count = len(occupied)
        np.add(groups, groups_so_far, out=numbers[:, position])
        groups_so_far += group_count
    return numbers, groups_so_far


def _within_periods(design: Design, margins: Sequence[Margin]) -> Sequence[Margin]:
    """Start every group afresh when an arm is added.

    The new arm must be balanced against those who are randomized beside it. With the old counts,
    minimization would give it nearly everyone, and an open block would have no place for it.
    """
    if not design.added_after:
        return margins
    return [(*margin, "period") for margin in margins]


def _periods(design: Design, stages: Integers) -> Integers:
    """Count the arms that had been added before each of these stages."""
    return np.searchsorted(sorted(design.added_after.values()), stages)


def factor_levels(design: Design, factor: int, strata: Integers) -> Integers:
    """Give the position of this factor's level in each of these strata."""
    level_by_stratum = np.array([positions[factor] for positions in design.strata.positions])
    return level_by_stratum.take(strata)

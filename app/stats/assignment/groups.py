"""Which group of each margin a person is in."""

from collections.abc import Sequence

import numpy as np

from app.stats.arrays import Floats, Integers
from app.stats.assignment.interface import Margin
from app.stats.design.baseline import BaselineValues
from app.stats.design.design import Design


def group_names(
    design: Design, margins: Sequence[Margin], stage: int, stratum: int, baseline: BaselineValues
) -> list[str]:
    """One person's groups, by the names under which a live trial stores their memory."""

    def place(by: str) -> int:
        kind, _, number = by.partition(" ")
        if kind == "variable":
            return int(baseline[int(number)] or 0)
        if kind == "factor":
            return design.strata.positions[stratum][int(number)]
        return stage if kind == "stage" else stratum

    return [", ".join(f"{by}={place(by)}" for by in margin) for margin in margins]


def group_numbers(
    design: Design, margins: Sequence[Margin], stages: Integers, strata: Integers, baseline: Floats
) -> tuple[Integers, int]:
    """(person, margin, batch), and how many groups there are in all. No two trials share one.

    `stages` is (person, 1), `strata` (person, batch) and `baseline` (variable, person, batch).
    """

    def places(by: str) -> Integers:
        kind, _, number = by.partition(" ")
        if kind == "variable":
            return np.asarray(baseline[int(number)], np.intp)
        if kind == "factor":
            return factor_levels(design, int(number), strata)
        return stages if kind == "stage" else strata

    (people, batch), count = strata.shape, 0
    numbers = np.empty((people, len(margins), batch), np.intp)
    for at, margin in enumerate(margins):
        groups, size = np.broadcast_to(np.arange(batch), strata.shape), batch
        for by in margin:
            own = places(by)
            groups, size = groups + own * size, size * (int(own.max(initial=0)) + 1)
            # Of all the combinations of many variables, only a few have anybody in them.
            if size > strata.size:
                seen, groups = np.unique(groups, return_inverse=True)
                groups, size = groups.reshape(strata.shape), len(seen)
        numbers[:, at] = groups + count
        count += size
    return numbers, count


def factor_levels(design: Design, factor: int, strata: Integers) -> Integers:
    return np.array([positions[factor] for positions in design.strata.positions]).take(strata)

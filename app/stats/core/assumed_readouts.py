"""The readouts that a design and a scenario share, with when each comes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.common.requests.text import fold
from app.stats.core.timetable import Timetable
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.scenario_readouts import ReadoutScenario
from app.stats.outcomes.assumptions import DAYS_A_MONTH


class AssumedReadout(NamedTuple):
    position: int
    """Its place among the design's readouts."""
    law: ReadoutScenario
    timetable: Timetable
    """Its dropouts are those who have left by this visit, or who miss it."""


def assumed_readouts(
    design: Design, scenario: Scenario, of_outcome: Timetable | None
) -> list[AssumedReadout]:
    """List them in the design's order. A readout that the scenario lacks never comes."""
    if of_outcome is None:
        return []
    laws = {fold(name): law for name, law in scenario.readouts.items()}
    shared = [name for name in design.readouts if fold(name) in laws]

    readouts = []
    for visit, name in enumerate(shared, 1):
        law = laws[fold(name)]
        readout = design.outcome.readouts[name]
        months = (readout.due_after_days or 0) / DAYS_A_MONTH
        share_left = of_outcome.dropouts * visit / (len(shared) + 1)
        timetable = replace(
            of_outcome,
            after=months,
            ones_after=np.full_like(of_outcome.ones_after, months),
            dropouts=1 - (1 - share_left) * (1 - law.missed),
            counts_after=(readout.counts_after_days or 0) / DAYS_A_MONTH,
        )
        readouts.append(AssumedReadout(design.readouts.index(name), law, timetable))
    return readouts


def shares_newly_explained(readouts: Sequence[AssumedReadout]) -> list[float]:
    """Give the share of the outcome's variance that each readout adds to the earlier ones.

    A weaker readout is drawn as a blurred copy of a stronger one, so it adds nothing to that.
    """
    explained = np.maximum.accumulate([readout.law.correlation**2 for readout in readouts])
    shares: list[float] = np.diff(explained, prepend=0).tolist()
    return shares

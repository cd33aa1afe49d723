"""All that the service, the analyses, the simulator and the verifier ask of a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from app.stats.arrays import Chances, Flags, Floats
from app.stats.core.effect import Analysis
from app.stats.core.population import Population
from app.stats.core.tally import Records, Tally
from app.stats.design.capabilities import MethodCapabilities
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.stats.stopping.schemas import Look


@dataclass(frozen=True)
class NextStage:
    probabilities: Floats
    """(arm, stratum, batch)"""
    fallbacks: dict[str, Flags]
    """By name, where the method could not do as asked: (stratum, batch) or (batch,)."""


@dataclass(frozen=True)
class InterimResult:
    interim: Interim
    next_probabilities: list[Chances]
    """Unrounded, for each stratum. Empty if no enrolling stage is left."""
    inputs: dict[str, Any]
    """What it was computed from: numbers, dense or sparse arrays, and dictionaries of those."""


@dataclass(frozen=True)
class Oracle:
    plan: Floats
    """(stage, arm, stratum)"""
    variance: float
    """With several arms, this and the bound are means over the comparisons."""
    bound: float
    failure_rate: float | None
    unestimable: Flags
    """(stratum,): no outcome can be compared in time, so the variance means nothing."""
    out_of_reach: bool
    unsolved: bool


class FittingCost(NamedTuple):
    """What a method needs for a whole trial, beyond arithmetic on its tallies."""

    numbers: int = 0
    """In the largest array of a trial."""
    a_trial: float = 0
    """In steps of about a nanosecond."""
    a_batch: float = 0


class Method(Protocol):
    """One version of one method. `plan` and `analyse` take a batch, and the documents use them.

    `used` is the plan that the closed enrolling stages ran with, `looks` are the earlier interims'
    `stopping` entries, and `stopped_at` is the last stage that had closed when a person ended
    enrolment early.
    """

    @property
    def version(self) -> int: ...

    @property
    def capabilities(self) -> MethodCapabilities: ...

    def needs_people(self, design: Design) -> bool:
        """Say whether it reads a tally's `people`. Asking for them makes a simulation slower."""

    def plan(self, design: Design, tally: Tally, used: Floats) -> NextStage:
        """For a tally with an enrolling stage still to come."""

    def analyse(self, design: Design, tally: Tally) -> Analysis: ...

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost: ...

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        """The best that the design could do if the population were known."""

    def interim(
        self,
        design: Design,
        records: Records,
        stage: int,
        used: Floats,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
    ) -> InterimResult:
        """From what `records` had shown by the close of `stage`."""

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
        first_estimates: bool = False,
    ) -> Report:
        """`first_estimates` gives delays and risk ratios as releases up to 0.2.0 stored them."""


def unadapted_chances(design: Design, stage: int = 1) -> Chances:
    """The design's own ratio, among the arms that are open in this stage."""
    open_arms = design.open_arms(stage)
    parts = [part * (arm in open_arms) for arm, part in enumerate(design.parts)]
    return tuple(part / sum(parts) for part in parts)


def unadapted_plan(design: Design, trials: int) -> Floats:
    """(stage, arm, stratum, batch)"""
    stages = [unadapted_chances(design, stage) for stage in range(1, len(design.stages) + 1)]
    return np.tile(np.array(stages)[..., None, None], (1, 1, len(design.strata), trials))


def as_plan(stages: Sequence[Sequence[Chances]]) -> Floats:
    """A batch of one, from the chances by stage and stratum."""
    return np.array(stages).swapaxes(1, 2)[..., None]


def next_chances(plan: Floats) -> list[Chances]:
    """By stratum, for the first stage of a plan for one trial, if it has any."""
    return [tuple(chances) for stage in plan[:1, ..., 0] for chances in stage.T.tolist()]

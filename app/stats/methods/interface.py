"""All that the service, the analyses, the simulator and the verifier ask of a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from app.stats.arrays import Chances, Flags, Floats
from app.stats.core.effect import Analysis
from app.stats.core.population import Population
from app.stats.core.records import Records
from app.stats.core.tally import Tally
from app.stats.design.capabilities import MethodCapabilities
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report
from app.stats.stopping.schemas import Look


@dataclass(frozen=True)
class NextStage:
    """The allocation that a method gives the next enrolling stage."""

    probabilities: Floats
    """It is (arm, stratum, batch)."""
    fallbacks: dict[str, Flags]
    """By name, where the method could not do as asked, as (stratum, batch) or (batch,)."""


@dataclass(frozen=True)
class InterimResult:
    """An interim analysis, with what a live trial needs to carry on and to audit it."""

    interim: Interim
    next_probabilities: list[Chances]
    """They are unrounded, for each stratum. The list is empty if no enrolling stage is left."""
    inputs: dict[str, Any]
    """What it was computed from: numbers, dense or sparse arrays, and dictionaries of those."""


@dataclass(frozen=True)
class Oracle:
    """The plan that a design would follow if the population were known, and what it achieves."""

    plan: Floats
    """It is (stage, arm, stratum)."""
    variance: float
    """N times the effect's variance within strata. It is a mean over the comparisons."""
    bound: float
    """The efficiency bound, which adds the variance between strata. It is a mean likewise."""
    failure_rate: float | None
    unestimable: Flags
    """By stratum, whether no outcome can be compared in time, so the variance means nothing."""
    out_of_reach: bool
    """No plan meets the design's limit on the variance."""
    unsolved: bool
    """The solver could not prove its answer."""


class FittingCost(NamedTuple):
    """What a method needs for a whole trial, beyond arithmetic on its tallies."""

    numbers: int = 0
    """How many numbers a trial's largest array holds."""
    steps_per_trial: float = 0
    """The work for each trial, in steps of about a nanosecond."""
    steps_per_batch: float = 0
    """The further work for each batch, whatever its size, in the same steps."""


class Method(Protocol):
    """One version of one method.

    `plan` and `analyse` take a batch of trials. `interim` and `report` make one trial's documents
    with the same code. These parameters recur:

    - `past_probabilities` is the plan that the closed enrolling stages ran with, as
      (stage, arm, stratum, batch).
    - `looks` are the earlier interims' `stopping` entries.
    - `stopped_at` is the last stage that had closed when a person ended enrolment early.
    """

    @property
    def version(self) -> int: ...

    @property
    def capabilities(self) -> MethodCapabilities: ...

    def for_design(self, design: Design) -> "Method":
        """Give the part of this method that runs this design, which for most is the whole."""

    def needs_people(self, design: Design) -> bool:
        """Say whether it reads a tally's `people`. Asking for them makes a simulation slower."""

    def plan(self, design: Design, tally: Tally, past_probabilities: Floats) -> NextStage:
        """Allocate the next stage. The tally must have an enrolling stage still to come."""

    def analyse(self, design: Design, tally: Tally) -> Analysis: ...

    def fitting_cost(self, design: Design, level_counts: tuple[int, ...]) -> FittingCost: ...

    def oracle(self, design: Design, population: Population, *, first_stage_equal: bool) -> Oracle:
        """Give the best that the design could do if the population were known."""

    def interim(
        self,
        design: Design,
        records: Records,
        stage: int,
        past_probabilities: Floats,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
    ) -> InterimResult:
        """Make the interim analysis of what `records` had shown by the close of `stage`."""

    def report(
        self,
        design: Design,
        records: Records,
        looks: Sequence[Look] = (),
        *,
        stopped_at: int | None = None,
        first_estimates: bool = False,
    ) -> Report:
        """Make the final analysis.

        `first_estimates` gives delays and risk ratios as releases up to 0.2.0 stored them.
        """


def unadapted_chances(design: Design, stage: int = 1) -> Chances:
    """Give the chances of the design's own ratio, among the arms that are open in this stage."""
    open_arms = design.open_arms(stage)
    parts = [part if arm in open_arms else 0 for arm, part in enumerate(design.parts)]
    return tuple(part / sum(parts) for part in parts)


def unadapted_plan(design: Design, trials: int) -> Floats:
    """Give the plan that keeps to the design's own ratio, as (stage, arm, stratum, batch)."""
    stages = [unadapted_chances(design, stage) for stage in range(1, len(design.stages) + 1)]
    return np.tile(np.array(stages)[..., None, None], (1, 1, len(design.strata), trials))


def as_plan(design: Design, stages: Sequence[Sequence[Chances]]) -> Floats:
    """Turn one trial's chances, by stage and stratum, into a plan for a batch of one."""
    if design.added_after:
        stages = [list(map(design.chances_of_every_arm, strata)) for strata in stages]
    return np.array(stages).swapaxes(1, 2)[..., None]


def next_chances(plan: Floats) -> list[Chances]:
    """List each stratum's chances in the first stage of one trial's plan, if it has a stage."""
    if len(plan) == 0:
        return []
    by_stratum = plan[0, :, :, 0].T
    return [tuple(chances) for chances in by_stratum.tolist()]

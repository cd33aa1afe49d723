"""Running the re-randomization test, and judging beforehand how much work it would be."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil, sqrt

import numpy as np
from pydantic import BaseModel, Field

from app.common.wording import counted
from app.stats.arrays import Floats
from app.stats.assignment.registry import rule_for
from app.stats.core.records import Records
from app.stats.core.schemas import Note
from app.stats.core.tally import level_counts
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost, Method
from app.stats.rerandomization.extremity import Extremity
from app.stats.rerandomization.redraw import Redraw

NULL_HYPOTHESIS = (
    "No treatment changes any participant's outcome, or when that outcome arrives, and "
    "who enrols in which stage does not depend on the assignments."
)

# Work is in nanoseconds of one ordinary core, roughly. This is a minute.
MAX_RERANDOMIZATION_WORK = 6e10

# These bound the memory that a batch of replicates takes.
_NUMBERS_PER_BATCH = 2**22
_NUMBERS_PER_CELL = 40
_LARGEST_BATCH = 2_000


class Rerandomization(BaseModel):
    """How often the trial's own allocation rule gives a result as extreme by chance alone."""

    null_hypothesis: str
    z: float | None = Field(
        description="Of the planned test, as the trial was randomized. With several arms, the one "
        "farthest from 0."
    )
    stage: int = Field(description="Of `z`: the first to cross a boundary, or else the last.")
    p_value: float | None = Field(description="Two-sided: (1 + as_extreme) / (1 + replicates).")
    monte_carlo_se: float | None = Field(description="Of the p-value.")
    replicates: int
    as_extreme: int
    seed: int
    fixed: int = Field(description="The leading participants who kept their arms.")
    notes: list[Note]
    method_version: int


def run_rerandomization(
    method: Method,
    design: Design,
    records: Records,
    replicates: int,
    seed: int,
    *,
    fixed: int = 0,
    used: Floats | None = None,
    as_randomized: Floats | None = None,
    as_planned: Sequence[Design] = (),
) -> Rerandomization:
    """Find how often the trial's rule, run again, gives a result as extreme as the trial's own.

    `records` are in order of enrolment, and the first `fixed` people keep their arms. `used` is the
    plan that the trial ran with, as a batch of one. It is read only for the stages that hold fixed
    people; without it the rule sets those stages' probabilities too. `Redraw` explains the rest.
    """
    people = len(records.stage)
    if replicates < 1 or not 0 <= fixed <= people or (np.diff(records.stage) < 0).any():
        raise ValueError("Give records in order, at most all of them fixed, and some replicates.")
    redraw = Redraw(
        method,
        design,
        records,
        fixed=fixed,
        used=used,
        as_randomized=as_randomized,
        as_planned=as_planned,
    )
    observed = redraw.observed()
    if not observed.testable.item():
        return _untestable(method, observed, seed=seed, fixed=fixed)

    rng = np.random.default_rng(seed)
    batch_size = _batch_size(design, people, _fitting_cost(method, design, records))
    as_extreme = 0
    for done in range(0, replicates, batch_size):
        batch = min(batch_size, replicates - done)
        # Each replicate takes its numbers in a row, so the batch's size changes no result.
        uniforms = np.ascontiguousarray(rng.random((batch, people)).T)
        as_extreme += int(redraw.redrawn(uniforms).is_at_least(observed).sum())

    p_value = (1 + as_extreme) / (1 + replicates)
    notes = _notes(
        design, records, observed, replicates=replicates, fixed=fixed, amended=bool(as_planned)
    )
    return Rerandomization(
        null_hypothesis=NULL_HYPOTHESIS,
        z=observed.z.item(),
        stage=observed.stage.item(),
        p_value=p_value,
        monte_carlo_se=sqrt(p_value * (1 - p_value) / replicates),
        replicates=replicates,
        as_extreme=as_extreme,
        seed=seed,
        fixed=fixed,
        notes=list(notes),
        method_version=method.version,
    )


def rerandomization_work(
    method: Method, design: Design, records: Records, replicates: int
) -> float:
    """Estimate the work, on the high side, to set against MAX_RERANDOMIZATION_WORK."""
    people = len(records.stage)
    horizon = design.horizon
    fitting = _fitting_cost(method, design, records)
    # Each stage's tally spans the stages before it, and a plan compares the stages in pairs.
    cells = len(design.strata) * horizon**2

    per_replicate = 60.0 * people + cells * (150 + 5 * horizon)
    per_batch = 3e6 * horizon + 300 * people
    if design.allocation.objective == "failures":
        per_replicate += 4_000 * cells
        per_batch += 2e7 * horizon
    if rule_for(design).remembers:
        per_replicate += 40 * people
        per_batch += 50_000 * people
    if design.analysis.stopping:
        per_replicate += 1_000 * horizon**2.5
        per_batch += 1e6 * horizon**2
    variables = len(design.baseline)
    further_per_person = 20 * (len(design.arms) - 2) + variables * (60 + 6 * variables)
    per_replicate += fitting.steps_per_trial + people * further_per_person
    per_batch += fitting.steps_per_batch

    batches = ceil(replicates / _batch_size(design, people, fitting))
    # The trial as it was randomized is one batch more.
    return replicates * per_replicate + (1 + batches) * per_batch


def most_replicates(method: Method, design: Design, records: Records) -> int:
    """Count the replicates that fit in the work that is allowed. It can be 0."""
    work_for = partial(rerandomization_work, method, design, records)
    candidates = range(1, int(MAX_RERANDOMIZATION_WORK) + 1)
    return bisect_right(candidates, MAX_RERANDOMIZATION_WORK, key=work_for)


def _fitting_cost(method: Method, design: Design, records: Records) -> FittingCost:
    levels = () if records.baseline is None else level_counts(design, records.baseline)
    return method.fitting_cost(design, levels)


def _batch_size(design: Design, people: int, fitting: FittingCost) -> int:
    numbers_per_replicate = (
        people * (1 + len(design.baseline))
        + 4 * fitting.numbers
        + _NUMBERS_PER_CELL * design.horizon * len(design.strata) * len(design.treatments)
    )
    return min(max(_NUMBERS_PER_BATCH // numbers_per_replicate, 1), _LARGEST_BATCH)


def _untestable(method: Method, observed: Extremity, *, seed: int, fixed: int) -> Rerandomization:
    """Give the result for a trial with no test statistic, for which no replicate is drawn."""
    note = Note(
        code="no-statistic",
        detail="The known outcomes are too few or too alike to give a test statistic.",
    )
    return Rerandomization(
        null_hypothesis=NULL_HYPOTHESIS,
        z=None,
        stage=observed.stage.item(),
        p_value=None,
        monte_carlo_se=None,
        replicates=0,
        as_extreme=0,
        seed=seed,
        fixed=fixed,
        notes=[note],
        method_version=method.version,
    )


def _notes(
    design: Design,
    records: Records,
    observed: Extremity,
    *,
    replicates: int,
    fixed: int,
    amended: bool,
) -> Iterator[Note]:
    stage = observed.stage.item()
    has_crossed = stage < design.horizon
    if design.analysis.stopping is not None:
        detail = (
            "Each replicate takes the same looks, and one that crosses a boundary sooner than the "
            "trial did counts as more extreme."
        )
        if has_crossed:
            detail += f" The trial crossed at stage {stage}, so nothing later is used."
        yield Note(code="stopping-replayed", detail=detail)
    if not has_crossed and records.stage.max() < len(design.stages):
        yield Note(
            code="ended-early",
            detail="Enrolment ended early with no boundary crossed. The test holds if that was "
            "for futility or for reasons unrelated to the results.",
        )
    if fixed > 0:
        yield Note(
            code="arms-fixed",
            detail=f"The arms of the first {counted(fixed, 'participant')} were not drawn by this "
            "rule and stay as they are, so they add no evidence.",
        )
    if amended:
        yield Note(
            code="amendments-fixed",
            detail="Each replicate has the trial's own amendments, at the same stages. If results "
            "swayed an amendment, the test does not allow for that.",
        )
    smallest_p_value = 1 / (1 + replicates)
    if smallest_p_value > design.analysis.alpha:
        yield Note(
            code="few-replicates",
            detail=f"With {counted(replicates, 'replicate')} the p-value cannot be as small as "
            "alpha.",
        )

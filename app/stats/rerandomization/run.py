"""The re-randomization test as a document."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from math import ceil, sqrt

import numpy as np
from pydantic import BaseModel, Field

from app.common.wording import counted
from app.stats.arrays import Floats
from app.stats.assignment.registry import rule_for
from app.stats.core.schemas import Note
from app.stats.core.tally import Records, level_counts
from app.stats.design.design import Design
from app.stats.methods.interface import FittingCost, Method
from app.stats.rerandomization.redraw import Extremity, Redraw

NULL_HYPOTHESIS = (
    "No treatment changes any participant's outcome, or when that outcome arrives, and "
    "who enrols in which stage does not depend on the assignments."
)

# Work is in nanoseconds of one ordinary core, roughly. This is a minute.
MAX_RERANDOMIZATION_WORK = 6e10

_NUMBERS_A_BATCH = 2**22
_NUMBERS_A_CELL = 40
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
    """`records` are in order of enrolment, and the first `fixed` keep their arms.

    `used` is the plan that the trial ran with, as a batch of one. It is read only for the
    stages that hold fixed people; without it the rule sets those stages' probabilities too.
    """
    people = len(records.stage)
    if replicates < 1 or not 0 <= fixed <= people or (np.diff(records.stage) < 0).any():
        raise ValueError("Give records in order, at most all of them fixed, and some replicates.")
    replay = Redraw(method, design, records, fixed, used, as_randomized, as_planned)
    observed = replay.observed()
    testable = bool(observed.testable.item())
    rng, as_extreme = np.random.default_rng(seed), 0
    batch = _batch_size(design, people, _fitting(method, design, records))
    for done in range(0, replicates * testable, batch):
        # Each replicate takes its numbers in a row, so the batch's size changes no result.
        uniforms = np.ascontiguousarray(rng.random((min(batch, replicates - done), people)).T)
        as_extreme += int(replay.redrawn(uniforms).at_least(observed).sum())
    p_value = (1 + as_extreme) / (1 + replicates)
    return Rerandomization(
        null_hypothesis=NULL_HYPOTHESIS,
        z=observed.z.item() if testable else None,
        stage=observed.stage.item(),
        p_value=p_value if testable else None,
        monte_carlo_se=sqrt(p_value * (1 - p_value) / replicates) if testable else None,
        replicates=replicates * testable,
        as_extreme=as_extreme,
        seed=seed,
        fixed=fixed,
        notes=_notes(design, records, observed, replicates, fixed, amended=bool(as_planned)),
        method_version=method.version,
    )


def rerandomization_work(
    method: Method, design: Design, records: Records, replicates: int
) -> float:
    """An estimate on the high side, to set against MAX_RERANDOMIZATION_WORK."""
    people, fitting = len(records.stage), _fitting(method, design, records)
    allocation, horizon = design.allocation, design.horizon
    # Each stage's tally spans the stages before it, and a plan compares the stages in pairs.
    cells = len(design.strata) * horizon**2
    each, a_batch = 60.0 * people + cells * (150 + 5 * horizon), 3e6 * horizon + 300 * people
    if allocation.objective == "failures":
        each, a_batch = each + 4_000 * cells, a_batch + 2e7 * horizon
    if rule_for(design).remembers:
        each, a_batch = each + 40 * people, a_batch + 50_000 * people
    if design.analysis.stopping:
        each, a_batch = each + 1_000 * horizon**2.5, a_batch + 1e6 * horizon**2
    variables = len(design.baseline)
    each += fitting.a_trial + people * (
        20 * (len(design.arms) - 2) + variables * (60 + 6 * variables)
    )
    a_batch += fitting.a_batch
    batches = ceil(replicates / _batch_size(design, people, fitting))
    return replicates * each + (1 + batches) * a_batch


def most_replicates(method: Method, design: Design, records: Records) -> int:
    """How many replicates fit in the work that is allowed; it can be 0."""
    work = MAX_RERANDOMIZATION_WORK
    candidates = range(1, int(work) + 1)
    return bisect_right(
        candidates, work, key=partial(rerandomization_work, method, design, records)
    )


def _fitting(method: Method, design: Design, records: Records) -> FittingCost:
    levels = () if records.baseline is None else level_counts(design, records.baseline)
    return method.fitting_cost(design, levels)


def _batch_size(design: Design, people: int, fitting: FittingCost) -> int:
    numbers = people * (1 + len(design.baseline)) + 4 * fitting.numbers
    numbers += _NUMBERS_A_CELL * design.horizon * len(design.strata) * len(design.treatments)
    return min(max(_NUMBERS_A_BATCH // numbers, 1), _LARGEST_BATCH)


def _notes(
    design: Design,
    records: Records,
    observed: Extremity,
    replicates: int,
    fixed: int,
    *,
    amended: bool,
) -> list[Note]:
    if not observed.testable.item():
        detail = "The known outcomes are too few or too alike to give a test statistic."
        return [Note(code="no-statistic", detail=detail)]
    stage = observed.stage.item()
    crossed = stage < design.horizon
    conditions = {
        "stopping-replayed": (
            design.analysis.stopping is not None,
            "Each replicate takes the same looks, and one that crosses a boundary sooner than the "
            "trial did counts as more extreme."
            + crossed
            * f" The trial crossed at stage {stage}, so nothing later is used.",
        ),
        "ended-early": (
            not crossed and records.stage.max() < len(design.stages),
            "Enrolment ended early with no boundary crossed. The test holds if that was for "
            "futility or for reasons unrelated to the results.",
        ),
        "arms-fixed": (
            fixed > 0,
            f"The arms of the first {counted(fixed, 'participant')} were not drawn by this rule "
            "and stay as they are, so they add no evidence.",
        ),
        "amendments-fixed": (
            amended,
            "Each replicate has the trial's own amendments, at the same stages. If results swayed "
            "an amendment, the test does not allow for that.",
        ),
        "few-replicates": (
            1 / (1 + replicates) > design.analysis.alpha,
            f"With {counted(replicates, 'replicate')} the p-value cannot be as small as alpha.",
        ),
    }
    return [Note(code=code, detail=text) for code, (applies, text) in conditions.items() if applies]

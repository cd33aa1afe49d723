"""What came, or was computed, after the result was locked. None of it changes the result."""

from dataclasses import replace
from datetime import datetime
from statistics import fmean
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from app.common.errors import TooLargeToReplay
from app.common.wording import counted
from app.formats.documents.findings import effects_so_far, with_warnings
from app.stats.core.tally import by_variable
from app.stats.design.design import Design
from app.stats.methods.interface import as_plan
from app.stats.rerandomization.run import Rerandomization, most_replicates, run_rerandomization
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Note, Report
from app.trial.amendment_wording import DescribedAmendment
from app.trial.counting import records_as_counted
from app.trial.history import History
from app.trial.person import Person, records_of
from app.trial.report.schemas import FinalReport, TrialFacts
from app.trial.trail.chain import digest

RERANDOMIZATION = "rerandomization"
REPLICATES = 9_999

_NOTES_ON_THE_EFFECT = (
    "far-outcome",
    "no-estimate",
    "no-spread",
    "stratum-left-out",
    "risk-ratio-unbounded",
    "risk-ratio-unadjusted",
)


class LateOutcomes(BaseModel):
    participants: int
    in_time: int
    late: int = Field(description="They came after the last stage closed, or after completion.")
    missing: int
    late_mean: float | None = Field(description="Crude: over all strata.")


class Result(BaseModel):
    observed: int
    effects: list[EffectEstimate]
    risk_ratios: list[RiskRatio]


class Supplement(BaseModel):
    """It grows as late outcomes come. The report never changes."""

    finding: str
    trial: TrialFacts
    as_of: datetime
    arms: dict[str, LateOutcomes]
    locked: Result = Field(description="From the report.")
    with_late: Result | None = Field(
        description="With no allowance for looks. Null while no outcome is late."
    )
    rerandomization: Rerandomization | None = Field(
        description="Of the locked data. Null until a statistician asks for it."
    )
    notes: list[Note] = Field(description="On `with_late`.")
    design: dict[str, Any]
    amendments: list[DescribedAmendment]


def build_supplement(
    history: History, locked: FinalReport, test: Rerandomization | None, now: datetime
) -> Supplement:
    design = history.state.design
    arms = {
        name: _late_outcomes([p for p in history.people if p.analysed and p.arm == arm])
        for arm, name in enumerate(design.arms)
    }
    late = sum(arm.late for arm in arms.values())
    result = _with_late_outcomes(history) if late else None
    return Supplement(
        finding=_finding(design, late, result),
        trial=locked.trial,
        as_of=now,
        arms=arms,
        locked=Result(**dict(locked)),
        with_late=Result(**dict(result)) if result else None,
        rerandomization=test,
        notes=[n for n in result.notes if n.code in _NOTES_ON_THE_EFFECT] if result else [],
        design=locked.design,
        amendments=locked.amendments,
    )


def rerandomize(history: History) -> Rerandomization:
    """The seed and the replicates are not the caller's, so nobody can shop for a p-value."""
    state = history.state
    people = [person for person in history.people if person.analysed]
    in_time = [p.without_outcome() if p.late else p for p in people]
    assert state.completed_at, "only a complete trial has this test"
    records = records_as_counted(history, in_time, state.completed_at)
    replicates = min(REPLICATES, most_replicates(state.method, state.design, records))
    if not replicates:
        raise TooLargeToReplay(
            "One replay of this trial's allocation rule would take the service too long."
        )
    return run_rerandomization(
        state.method,
        state.design,
        records,
        replicates,
        # 48 bits, which every JSON reader keeps whole.
        seed=int(digest(f"{RERANDOMIZATION} {state.commitment}")[:12], 16),
        fixed=sum(person.origin == "imported" for person in people),
        used=as_plan(history.probabilities),
        as_randomized=by_variable([person.baseline for person in people]),
        as_planned=[state.design_at(x + 1) for x in range(state.stage) if state.amendments],
    )


def _late_outcomes(people: list[Person]) -> LateOutcomes:
    late = [person.value for person in people if person.late and person.value is not None]
    missing = sum(person.value is None for person in people)
    return LateOutcomes(
        participants=len(people),
        in_time=len(people) - len(late) - missing,
        late=len(late),
        missing=missing,
        late_mean=fmean(late) if late else None,
    )


def _with_late_outcomes(history: History) -> Report:
    design, records = history.state.design, records_of(history.people)
    # The analysis leaves out what came after the last stage, so it is counted in that stage.
    records = replace(records, delay=np.minimum(records.delay, design.horizon - records.stage))
    analysis = design.analysis.model_copy(update={"stopping": None})
    return history.state.method.report(design.model_copy(update={"analysis": analysis}), records)


def _finding(design: Design, late: int, result: Report | None) -> str:
    if result is None:
        return "No outcome has come late, so there is nothing to add to the locked result."
    caveat = ", with no allowance for the looks" if design.analysis.stopping else ""
    found = effects_so_far(design, result.effects, caveat)
    return with_warnings(f"With {counted(late, 'late outcome')} added, {found}.", result.notes)

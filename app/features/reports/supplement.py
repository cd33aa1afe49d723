"""The supplement to the final report: late outcomes, and the re-randomization test.

Both come after the result was locked, and neither changes it.
"""

from dataclasses import replace
from datetime import datetime
from statistics import fmean
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from app.common.errors import TooLargeToReplay
from app.common.requests.model import is_empty
from app.common.wording import counted, listed
from app.formats.documents.findings import effects_so_far, with_warnings
from app.stats.core.records import Records, baseline_by_variable
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY
from app.stats.methods.interface import as_plan
from app.stats.methods.side_analyses import secondary_results
from app.stats.rerandomization.run import Rerandomization, most_replicates, run_rerandomization
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Note, Report
from app.stats.results.side_schemas import SecondaryResult
from app.trial.amendment_wording import DescribedAmendment
from app.trial.as_records import records_of
from app.trial.counting import records_as_counted
from app.trial.history import History
from app.trial.person import Person
from app.trial.report.schemas import FinalReport, TrialFacts
from app.trial.trail.chain import digest

RERANDOMIZATION = "rerandomization"
"""The name under which the test is stored with the trial."""
REPLICATES = 9_999
# These make 48 bits, which every JSON reader keeps whole.
_SEED_HEX_DIGITS = 12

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
    late: int = Field(
        description="They came after the last stage closed, or after completion. "
        "Of a count or a time to an event, the last report did."
    )
    missing: int
    late_mean: float | None = Field(
        description="Crude: over all strata. Null for a type of outcome that has no mean."
    )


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
    secondary: dict[str, SecondaryResult] = Field(
        default_factory=dict,
        exclude_if=is_empty,
        description="Each secondary outcome of which a value came late, with all its values.",
    )


def build_supplement(
    history: History, locked: FinalReport, test: Rerandomization | None, now: datetime
) -> Supplement:
    design = history.state.design
    arms = {}
    for arm, name in enumerate(design.arms):
        people = [person for person in history.people if person.analysed and person.arm == arm]
        arms[name] = _late_outcomes(design, people)
    late_count = sum(outcomes.late for outcomes in arms.values())
    with_late = None
    notes = []
    if late_count:
        with_late = _analyse_with_late_outcomes(history)
        notes = [note for note in with_late.notes if note.code in _NOTES_ON_THE_EFFECT]
    secondary = _secondary_with_late_values(history)
    return Supplement(
        finding=_finding(design, late_count, with_late) + _others_late(design, list(secondary)),
        trial=locked.trial,
        as_of=now,
        arms=arms,
        locked=_result_of(locked),
        with_late=_result_of(with_late) if with_late else None,
        rerandomization=test,
        notes=notes,
        design=locked.design,
        amendments=locked.amendments,
        secondary=secondary,
    )


def rerandomize(history: History) -> Rerandomization:
    """Run the re-randomization test on the locked data.

    The caller chooses neither the seed nor the replicates, so nobody can shop for a p-value.
    """
    state = history.state
    people = [person for person in history.people if person.analysed]
    as_locked = [
        person.without_late_outcome() if person.has_late_value else person for person in people
    ]
    assert state.completed_at, "only a complete trial has this test"
    records = records_as_counted(history, as_locked, state.completed_at)
    records = records.with_missing_given(state.design)
    replicates = min(REPLICATES, most_replicates(state.method, state.design, records))
    if not replicates:
        raise TooLargeToReplay(
            "One replay of this trial's allocation rule would take the service too long."
        )
    design_by_stage = []
    if state.amendments:
        design_by_stage = [state.design_at(stage) for stage in range(1, state.stage + 1)]
    return run_rerandomization(
        state.method,
        state.design,
        records,
        replicates=replicates,
        seed=int(digest(f"{RERANDOMIZATION} {state.commitment}")[:_SEED_HEX_DIGITS], 16),
        fixed=sum(person.origin == "imported" for person in people),
        used=as_plan(history.state.design, history.probabilities),
        as_randomized=baseline_by_variable([person.baseline for person in people]),
        as_planned=design_by_stage,
    )


def _result_of(report: Report) -> Result:
    return Result(observed=report.observed, effects=report.effects, risk_ratios=report.risk_ratios)


def _late_outcomes(design: Design, people: list[Person]) -> LateOutcomes:
    late = [person.value for person in people if person.late and person.value is not None]
    missing = sum(person.value is None for person in people)
    return LateOutcomes(
        participants=len(people),
        in_time=len(people) - len(late) - missing,
        late=len(late),
        missing=missing,
        late_mean=fmean(late) if late and design.outcome.kind.has_mean else None,
    )


def _analyse_with_late_outcomes(history: History) -> Report:
    """Analyse every outcome, late or not, as if the design had no stopping rule."""
    design = history.state.design
    return history.state.method.report(design.without_looks(), _all_in_time(history))


def _secondary_with_late_values(history: History) -> dict[str, SecondaryResult]:
    """Analyse again each secondary outcome of which a value has come late."""
    design = history.state.design
    with_late = set()
    for person in history.people:
        if person.analysed:
            with_late |= {
                value.outcome for value in person.measurements if value.late and value.stands
            }
    late = {name: outcome for name, outcome in design.secondary.items() if name in with_late}
    if not late:
        return {}
    return secondary_results(design.changed(secondary=late), _all_in_time(history))


def _all_in_time(history: History) -> Records:
    """The analysis leaves out what came after the last stage, so it is counted in that stage."""
    design = history.state.design
    records = records_of(design, history.people).with_plan(as_plan(design, history.probabilities))
    for name in (PRIMARY, *design.named_outcomes):
        of_outcome = records.of_outcome(name)
        delay = np.minimum(of_outcome.delay, design.horizon - records.stage)
        records = records.with_outcome(name, replace(of_outcome, delay=delay))
    return records


def _finding(design: Design, late_count: int, with_late: Report | None) -> str:
    kind = design.outcome.kind
    if not kind.is_measured and design.secondary:
        return "The trial has no primary outcome, so it has no main result to add to."
    if not kind.is_measured:
        return "The trial only randomized, so it has no outcomes and no result to add to."
    if with_late is None and design.secondary:
        return "No primary outcome has come late, so there is nothing to add to the main result."
    if with_late is None:
        return "No outcome has come late, so there is nothing to add to the locked result."
    caveat = ", with no allowance for the looks" if design.analysis.stopping else ""
    effects = effects_so_far(design, with_late, caveat)
    added = counted(late_count, "late outcome")
    if kind.is_followed:
        added = f"the late follow-up of {counted(late_count, 'participant')}"
    sentence = f"With {added} added, {effects}."
    return with_warnings(sentence, with_late.notes)


def _others_late(design: Design, names: list[str]) -> str:
    """Give a sentence to add to the finding, if any secondary outcome has a late value."""
    if not names:
        return ""
    labels = [f"“{design.outcome_label(name)}”" for name in names]
    return f" Values have come late for {listed(labels)}."

"""The analysis of a trial's data as they stand, on a day on which no stage closes."""

from datetime import datetime

from app.stats.core.records import Records
from app.stats.design.design import Design
from app.stats.methods.interface import as_plan
from app.stats.results.schemas import Projected
from app.trial.as_records import enrolment_times_of
from app.trial.counting import notes_on_counted_early
from app.trial.history import History
from app.trial.interim import InterimSoFar
from app.trial.state import TrialState

_NO_PLAN = "No stage has closed for this report, so nothing is planned."
_NOTES_ON_A_TEST_OR_A_PLAN = (
    "enrolment-over",
    "projection-incomplete",
    "tipping-point",
    "nothing-arrived",
    "power-out-of-reach",
    "plan-not-proved",
)


def design_so_far(state: TrialState) -> Design:
    """Give a design in which the open stage is an interim with no look, even if it is last."""
    design = state.design.without_looks()
    stages_short = max(state.stage + 1 - design.horizon, 0)
    return design.changed(follow_up_stages=design.follow_up_stages + stages_short)


def interim_so_far(history: History, records: Records, now: datetime) -> InterimSoFar:
    """Analyse the open stage's records as an interim would, but with no look and no plan."""
    state = history.state
    result = state.method.interim(
        design_so_far(state),
        records,
        state.stage,
        as_plan(state.design, history.probabilities),
        # After a stop no plan is made, which is just what is wanted here.
        stopped_at=state.stage - 1,
    )
    interim = InterimSoFar(**dict(result.interim), closed_at=now)
    interim.projected = Projected()
    interim.checks = interim.checks.model_copy(update={"missing_outcomes": None})
    interim.notes = [
        *notes_on_counted_early(state, records, enrolment_times_of(history.people), now),
        *(note for note in interim.notes if note.code not in _NOTES_ON_A_TEST_OR_A_PLAN),
    ]
    for stratum in interim.strata:
        stratum.reason = _NO_PLAN
    return interim

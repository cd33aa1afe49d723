"""The end-of-trial report, made once from the trial's history when it is completed."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from app.common.wording import counted
from app.formats.documents.findings import final_finding
from app.stats.methods.side_analyses import add_side_analyses
from app.stats.methods.subgroups import add_subgroups
from app.stats.results.schemas import Note
from app.stats.stopping.looks import with_drops_marked
from app.trial.amendment_wording import described_amendments, error_rate_warning
from app.trial.as_records import enrolment_times_of
from app.trial.counting import (
    notes_on_ending_early,
    notes_on_unconfirmed_follow_up,
    records_as_counted,
)
from app.trial.history import History
from app.trial.report.allocation import adaptations, allocation_by_stage, interim_counts
from app.trial.report.arm_periods import arm_periods
from app.trial.report.conduct import deviations_by_arm, screened
from app.trial.report.flow import arm_flows, baseline_counts, baseline_numbers, site_counts
from app.trial.report.recruitment import recruitment_by_date
from app.trial.report.schemas import Completion, FinalReport, Proof, TrialFacts
from app.trial.report.secondary import note_added_outcomes, note_unconfirmed_follow_up
from app.trial.state import TrialState
from app.trial.trail.formats import EntryFormat

PRACTICE = Note(
    code="practice-trial",
    detail="This is a practice trial, for training and testing. It is evidence of nothing.",
)
_NOT_ASSURED = "It was amended after results had been read, so its error rate is no longer assured."
# Earlier formats hold the first estimates of delays and risk ratios, and must still verify.
_FORMAT_OF_REVISED_ESTIMATES = 3


def build_report(
    history: History, now: datetime, reason: str | None, stored_in: EntryFormat | None = None
) -> FinalReport:
    """Report on the trial as if it were completed now.

    The verifier calls this too, on a replay, with the format that the report was stored in.
    """
    # Complete a copy of the state, so that the caller's trial stays as it is.
    history = replace(history, state=replace(history.state))
    history.state.complete(now)
    state = history.state
    design = state.design
    records = records_as_counted(history, history.people, now)
    is_old_format = stored_in is not None and stored_in.number < _FORMAT_OF_REVISED_ESTIMATES
    # The looks that release 0.2.0 stored lack the mark, which a replay gives them.
    looks = [with_drops_marked(design, look) for look in history.looks]
    result = state.method.report(
        design,
        records,
        looks,
        stopped_at=state.stopped_at,
        first_estimates=is_old_format,
    )

    first_notes = []
    if state.protocol.practice:
        first_notes.append(PRACTICE)
    warning = error_rate_warning(state.amendments)
    if warning:
        first_notes.append(Note(code="error-rate-not-assured", detail=warning))
    if not is_old_format:
        enrolled_at = enrolment_times_of(history.people)
        first_notes += notes_on_ending_early(state, records, enrolled_at, now)
        if design.outcome.follow_up == "until_told":
            first_notes += notes_on_unconfirmed_follow_up(design, records, design.horizon)
    result.notes = [*first_notes, *result.notes, *_conduct_notes(history)]

    add_subgroups(result, design, records, list(state.sites.values()))
    add_side_analyses(result, state.method, design, records)
    note_unconfirmed_follow_up(result.secondary, design, records, design.horizon)
    note_added_outcomes(result.secondary, state.amendments)
    allocation = allocation_by_stage(history)
    finding = final_finding(design, result, practice=state.protocol.practice)
    if warning:
        finding += " " + _NOT_ASSURED
    return FinalReport(
        **dict(result),
        finding=finding,
        trial=TrialFacts.of(state),
        completion=_completion(state, reason),
        flow=arm_flows(history, records, result),
        baseline=baseline_counts(history),
        baseline_numbers=baseline_numbers(history, records),
        sites=site_counts(history),
        allocation=allocation,
        adaptations=adaptations(history, allocation),
        arm_periods=arm_periods(
            design, history.people, records.with_missing_given(design), design.horizon
        ),
        recruitment=recruitment_by_date(state, history.people),
        interims=interim_counts(history),
        design=state.stored_design,
        amendments=described_amendments(state),
        screening=screened(state, history.people, history.screening),
        deviations=deviations_by_arm(design, history.people),
        proof=Proof(
            commitment=state.commitment,
            later_commitments=state.later_commitments,
            trail_head=state.trail_head,
            trail_length=state.trail_length,
        ),
        supplement=f"/v1/trials/{state.protocol.id}/supplement",
    )


def _completion(state: TrialState, reason: str | None) -> Completion:
    """Say how enrolment ended, and when the trial was completed."""
    design = state.design
    reached = f"with {state.enrolled:,} of the {design.size:,} planned"
    if state.stopped_at is not None:
        enrolment = "stopped_early"
        how = f"was ended early, in stage {state.stopped_at + 1}, {reached}"
    elif state.enrolled < design.size:
        enrolment = "out_of_stages"
        how = f"ended when its last stage closed, {reached}"
    else:
        enrolment = "full"
        how = f"reached the {design.size:,} planned"
    stages_closed = state.stage - 1
    if stages_closed == design.horizon:
        when = "after its last stage had closed"
    else:
        when = f"in stage {state.stage} of {design.horizon}"
    return Completion(
        completed_at=state.completed_at,
        enrolment=enrolment,
        stages_closed=stages_closed,
        summary=f"Enrolment {how}. The trial was completed {when}.",
        stop_reason=state.stop_reason,
        reason=reason,
    )


def _conduct_notes(history: History) -> Iterator[Note]:
    """Note the participants who were imported, recovered, duplicated, moved or unblinded."""
    people = [person for person in history.people if person.analysed]
    if imported := sum(person.origin == "imported" for person in people):
        yield Note(
            code="imported-participants",
            detail=f"Imported from another system: {counted(imported, 'participant')}. Their arms "
            "are taken on trust, since this trial's seed did not give them.",
        )
    if recovered := [person for person in people if person.origin == "recovered"]:
        confirmed = sum(person.random_number is not None for person in recovered)
        yield Note(
            code="recovered-participants",
            detail="Taken in again after a restore from a backup: "
            f"{counted(len(recovered), 'participant')}. The old seed confirms the arms of "
            f"{confirmed:,} of them.",
        )
    if duplicates := len(history.people) - len(people):
        yield Note(
            code="duplicates-left-out",
            detail=f"Left out: {counted(duplicates, 'second id')} of people who were randomized "
            "twice. The first randomization counts.",
        )
    if moved := sum(person.corrected_site is not None for person in people):
        yield Note(
            code="sites-changed",
            detail=f"Moved to another site after randomization: {counted(moved, 'participant')}. "
            "Each is counted at the new site, and stays in the stratum of their randomization.",
        )
    if unblinded := sum(person.unblinded for person in history.people):
        yield Note(
            code="emergency-unblinding",
            detail=f"Unblinded in an emergency: {counted(unblinded, 'participant')}. The audit "
            "trail has each reason.",
        )

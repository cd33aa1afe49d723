"""Builds the two parts of the interim report.

Anyone on the trial may see the open part, so it never reads an arm. Of the outcomes' values it
gives only the number of events, and the harms, on all arms together.
The closed part has the results by arm, for the monitoring committee.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.common.wording import counted
from app.features.progress.forecast_schemas import Forecast
from app.features.progress.overdue import OutcomeDeadline
from app.features.progress.schemas import EventCount
from app.features.reports.interim_schemas import (
    ArmStatuses,
    ClosedReport,
    Counts,
    Meanings,
    OpenReport,
    SiteCounts,
    StageCounts,
    StratumCounts,
    VisitCounts,
)
from app.features.reports.so_far import design_so_far, interim_so_far
from app.formats.documents.findings import interim_finding, with_warnings
from app.stats.core.delays import product_limit_delay_cdf
from app.stats.methods.side_analyses import per_protocol_result, secondary_results
from app.stats.outcomes.interface import SingleOutcome
from app.stats.stopping.looks import arms_due_to_drop
from app.stats.stopping.schemas import Look
from app.trial.amendment_wording import described_amendments
from app.trial.as_records import records_of
from app.trial.counting import notes_on_unconfirmed_follow_up, records_as_they_stand
from app.trial.history import History
from app.trial.interim import StoredInterim
from app.trial.person import Person
from app.trial.report.allocation import allocation_by_stage, interim_counts
from app.trial.report.arm_periods import arm_periods
from app.trial.report.conduct import deviations_by_arm, pooled_deviations, screened
from app.trial.report.flow import baseline_counts, baseline_numbers, by_status, site_counts
from app.trial.report.recruitment import recruitment_by_date
from app.trial.report.schemas import TrialFacts
from app.trial.report.secondary import note_added_outcomes, note_unconfirmed_follow_up, pooled_harms
from app.trial.screening import ScreeningCounts
from app.trial.state import BEFORE_ENROLMENT_ENDS, TrialState


@dataclass
class _ProgressCounts:
    """How many people are enrolled, and how far their outcomes have come, in each group.

    Each counter's keys are the fields of `Counts`.
    """

    total: Counter[str] = field(default_factory=Counter)
    by_stage: dict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    by_site: dict[str | None, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    by_stratum: dict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))


def build_open_report(
    people: Sequence[Person],
    deadline: OutcomeDeadline,
    screening: Mapping[str, ScreeningCounts] | None = None,
    forecast: Forecast | None = None,
) -> OpenReport:
    state = deadline.state
    design = state.design
    counts = _count_progress(people, deadline)
    total = Counts(**_as_fields(counts.total))
    sites: list[str | None] = list(state.sites.values())
    if sites and counts.by_site[None]:
        sites.append(None)  # A row for the people with no site recorded.
    events = EventCount.of(design, lambda: _count_events(people))
    return OpenReport(
        finding=_open_finding(state, total, events),
        trial=TrialFacts.of(state),
        as_of=deadline.now,
        status=state.status,
        stage=state.stage,
        planned=design.size,
        due_within=deadline.within,
        outcome=design.outcome,
        total=total,
        events=events,
        unblindings=sum(person.unblinded for person in people),
        duplicates=sum(not person.analysed for person in people),
        recruitment=recruitment_by_date(state, people),
        forecast=forecast,
        amendments=described_amendments(state),
        stages=[
            StageCounts(stage=stage, planned=planned, **_as_fields(counts.by_stage[stage]))
            for stage, planned in enumerate(design.stages, 1)
        ],
        sites=[SiteCounts(site=site, **_as_fields(counts.by_site[site])) for site in sites],
        strata=[
            StratumCounts(covariates=covariates, **_as_fields(counts.by_stratum[stratum]))
            for stratum, covariates in enumerate(design.strata)
        ],
        meanings=Meanings(plan=_plan_sentence(state), overdue=deadline.meaning),
        visits=[_visit_counts(people, deadline, name) for name in design.named_outcomes],
        harms=pooled_harms(design, people),
        screening=screened(state, people, screening or {}),
        deviations=pooled_deviations(people),
    )


def build_closed_report(
    history: History, stored: StoredInterim | None, open_part: OpenReport
) -> ClosedReport:
    """Report on a stage's stored interim or, with none, on the data as they stand."""
    state = history.state
    records_now = records_as_they_stand(history, open_part.as_of)
    interim = stored or interim_so_far(history, records_now, open_part.as_of)
    stage = interim.stage
    enrolled_by_then = [person for person in history.people if person.stage <= stage]
    history_by_then = replace(history, people=enrolled_by_then)
    records = records_now.only(records_now.stage <= stage)

    design = state.design_at(stage) if stored else design_so_far(state)
    delay_cdf = np.empty((0, len(design.arms)))
    if isinstance(design.outcome.kind, SingleOutcome):
        as_came = records_of(state.design, enrolled_by_then)
        delay_cdf = product_limit_delay_cdf(design, as_came, stage, design.allocation.extrapolation)
    secondary = secondary_results(design_so_far(state), records_now, state.stage)
    note_unconfirmed_follow_up(secondary, design_so_far(state), records_now, state.stage)
    note_added_outcomes(secondary, state.amendments)
    of_arms_then = design_so_far(state).with_arms_of(design)
    looks = [look for look in history.looks if look.stage <= stage]

    finding = interim_finding(design, interim, is_so_far=stored is None)
    if design.outcome.follow_up == "last_contact":
        unconfirmed = list(notes_on_unconfirmed_follow_up(design, records, stage))
        finding = with_warnings(finding, unconfirmed)

    return ClosedReport(
        finding=finding,
        now=stored is None,
        effects=interim.effects,
        per_protocol=per_protocol_result(state.method, of_arms_then, records, stage),
        secondary=secondary,
        deviations=deviations_by_arm(state.design, history.people),
        trial=open_part.trial,
        interim=interim,
        looks=looks,
        arms_to_drop=_arms_still_to_drop(history, looks),
        arm_periods=arm_periods(of_arms_then, enrolled_by_then, records, stage),
        allocation=allocation_by_stage(history)[:stage],
        interims=interim_counts(history)[:stage],
        baseline=baseline_counts(history_by_then),
        baseline_numbers=baseline_numbers(history_by_then, records),
        delay_cdf=dict(zip(design.arms, delay_cdf.T.tolist(), strict=True)),
        sites=site_counts(history_by_then),
        withdrawals={
            name: _arm_statuses([person for person in history.people if person.arm == arm])
            for arm, name in enumerate(history.state.design.arms)
        },
        design=history.state.stored_design,
        open=open_part,
    )


def _arms_still_to_drop(history: History, looks: Sequence[Look]) -> list[str]:
    """Give the arms that these looks named, and whose drop a statistician can still confirm."""
    state = history.state
    if state.status not in BEFORE_ENROLMENT_ENDS:
        return []
    due_today = arms_due_to_drop(state.design, history.looks)
    return [arm for arm in arms_due_to_drop(state.design, looks) if arm in due_today]


def _visit_counts(people: Sequence[Person], primary: OutcomeDeadline, name: str) -> VisitCounts:
    deadline = OutcomeDeadline.of(primary.state, within=None, now=primary.now, outcome=name)
    counts: Counter[str] = Counter(deadline.progress(person) for person in people)
    counts["enrolled"] = len(people)
    label = primary.state.design.outcome_label(name)
    return VisitCounts(outcome=name, label=label, **_as_fields(counts))


def _count_events(people: Sequence[Person]) -> int:
    return round(sum(person.value or 0 for person in people if person.analysed))


def _count_progress(people: Sequence[Person], deadline: OutcomeDeadline) -> _ProgressCounts:
    # People who are alike are counted together first, which keeps the work per person small.
    people_alike = Counter(
        (person.stage, person.current_site, person.stratum, deadline.progress(person))
        for person in people
    )
    counts = _ProgressCounts()
    for (stage, site, stratum, progress), count in people_alike.items():
        added = {"enrolled": count, progress: count}
        counts.total.update(added)
        counts.by_stage[stage].update(added)
        counts.by_site[site].update(added)
        counts.by_stratum[stratum].update(added)
    return counts


def _as_fields(counter: Counter[str]) -> dict[str, int]:
    """Give every field of `Counts`, with 0 for those that were never counted."""
    return {name: counter[name] for name in Counts.model_fields}


def _arm_statuses(people: Sequence[Person]) -> ArmStatuses:
    unblinded = sum(person.unblinded for person in people)
    return ArmStatuses(randomized=len(people), statuses=by_status(people), unblinded=unblinded)


def _plan_sentence(state: TrialState) -> str:
    if state.protocol.stage_ends:
        return "The plan is each stage's size by the date on which the stage ends."
    if rate := state.protocol.recruitment_per_month:
        return f"The plan is {rate:g} participants a month, from the first enrolment."
    return "The trial has no planned rate of recruitment and no stage dates, only a planned size."


def _open_finding(state: TrialState, total: Counts, events: EventCount | None) -> str:
    horizon = state.design.horizon
    stage = f"in stage {state.stage} of {horizon}" if state.stage <= horizon else "past its stages"
    status_phrases = {
        "enrolling": f"enrolling {stage}",
        "paused": f"paused {stage}",
        "follow_up": f"{stage} and enrols no more",
        "complete": "complete",
    }
    opening = (
        f"The trial is {status_phrases[state.status]}, with {total.enrolled:,} of the "
        f"{state.design.size:,} planned participants enrolled"
    )
    if not state.design.outcome.kind.is_measured:
        return f"{opening}."
    if events is None:
        received = counted(total.received, "outcome")
        return f"{opening}, {received} received and {total.overdue:,} overdue."

    reported = counted(events.events, "event")
    if events.planned_events:
        reported = f"{events.events:,} of the {events.planned_events:,} planned events"
    return (
        f"{opening} and {reported} reported. Follow-up is up to date or finished for "
        f"{total.received:,}, and overdue for {total.overdue:,}."
    )

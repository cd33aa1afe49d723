"""The interim report. The open part never reads an arm or the value of an outcome."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from app.common.wording import counted
from app.features.progress.overdue import Deadline
from app.features.reports.interim_schemas import (
    ArmStatuses,
    ClosedReport,
    Counts,
    Meanings,
    OpenReport,
    SiteCounts,
    StageCounts,
    StratumCounts,
)
from app.formats.documents.findings import interim_finding
from app.stats.core.delays import product_limit_delay_cdf
from app.trial.amendment_wording import described_amendments
from app.trial.history import History
from app.trial.interim import StoredInterim
from app.trial.person import Person, records_of
from app.trial.report.allocation import allocation_by_stage, interim_counts
from app.trial.report.flow import baseline_counts, baseline_numbers, by_status, site_counts
from app.trial.report.recruitment import recruitment_by_date
from app.trial.report.schemas import TrialFacts
from app.trial.state import TrialState


def build_open_report(people: Sequence[Person], deadline: Deadline) -> OpenReport:
    state, design = deadline.state, deadline.state.design
    groups: dict[tuple[str, object], Counter[str]] = defaultdict(Counter)
    alike = Counter((p.stage, p.current_site, p.stratum, deadline.progress(p)) for p in people)
    for (stage, site, stratum, progress), count in alike.items():
        for group in ("total", None), ("stage", stage), ("site", site), ("stratum", stratum):
            groups[group].update({"enrolled": count, progress: count})

    def counts(by: str, which: object) -> dict[str, int]:
        return {name: groups[by, which][name] for name in Counts.model_fields}

    total = Counts(**counts("total", None))
    sites: list[str | None] = [*state.sites.values()]
    if sites and groups["site", None]:
        sites.append(None)
    return OpenReport(
        finding=_finding(state, total),
        trial=TrialFacts.of(state),
        as_of=deadline.now,
        status=state.status,
        stage=state.stage,
        planned=design.size,
        due_within=deadline.within,
        outcome=design.outcome,
        total=total,
        unblindings=sum(person.unblinded for person in people),
        duplicates=sum(not person.analysed for person in people),
        recruitment=recruitment_by_date(state, people),
        amendments=described_amendments(state),
        stages=[
            StageCounts(stage=stage, planned=planned, **counts("stage", stage))
            for stage, planned in enumerate(design.stages, 1)
        ],
        sites=[SiteCounts(site=site, **counts("site", site)) for site in sites],
        strata=[
            StratumCounts(covariates=covariates, **counts("stratum", stratum))
            for stratum, covariates in enumerate(design.strata)
        ],
        meanings=Meanings(plan=_plan(state), overdue=deadline.meaning),
    )


def build_closed_report(
    history: History, interim: StoredInterim, open_part: OpenReport
) -> ClosedReport:
    stage = interim.stage
    by_then = replace(history, people=[p for p in history.people if p.stage <= stage])
    records = records_of(by_then.people)
    design = history.state.design_at(stage)
    delay_cdf = product_limit_delay_cdf(design, records, stage, design.allocation.extrapolation)
    return ClosedReport(
        finding=interim_finding(history.state.design, interim),
        trial=open_part.trial,
        interim=interim,
        looks=[look for look in history.looks if look.stage <= stage],
        allocation=allocation_by_stage(history)[:stage],
        interims=interim_counts(history)[:stage],
        baseline=baseline_counts(by_then),
        baseline_numbers=baseline_numbers(by_then, records),
        delay_cdf=dict(zip(design.arms, delay_cdf.T.tolist(), strict=True)),
        sites=site_counts(by_then),
        withdrawals={
            name: _statuses([person for person in history.people if person.arm == arm])
            for arm, name in enumerate(history.state.design.arms)
        },
        design=history.state.stored_design,
        open=open_part,
    )


def _statuses(people: Sequence[Person]) -> ArmStatuses:
    unblinded = sum(person.unblinded for person in people)
    return ArmStatuses(randomized=len(people), statuses=by_status(people), unblinded=unblinded)


def _plan(state: TrialState) -> str:
    if state.protocol.stage_ends:
        return "The plan is each stage's size by the date on which the stage ends."
    if rate := state.protocol.recruitment_per_month:
        return f"The plan is {rate:g} participants a month, from the first enrolment."
    return "The trial has no planned rate of recruitment and no stage dates, only a planned size."


def _finding(state: TrialState, total: Counts) -> str:
    horizon = state.design.horizon
    stage = f"in stage {state.stage} of {horizon}" if state.stage <= horizon else "past its stages"
    where = {
        "enrolling": f"enrolling {stage}",
        "paused": f"paused {stage}",
        "follow_up": f"{stage} and enrols no more",
        "complete": "complete",
    }
    return (
        f"The trial is {where[state.status]}, with {total.enrolled:,} of the {state.design.size:,} "
        f"planned participants enrolled, {counted(total.received, 'outcome')} received and "
        f"{total.overdue:,} overdue."
    )

"""The interim report. The open part never reads an arm or the value of an outcome."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime

from app.common.wording import counted
from app.features.reports.allocation import allocation_by_stage
from app.features.reports.findings import interim_finding
from app.features.reports.interim_schemas import (
    ClosedReport,
    Counts,
    Meanings,
    OpenReport,
    SiteCounts,
    StageCounts,
    StratumCounts,
)
from app.features.reports.overdue import Deadline
from app.features.reports.schemas import TrialFacts
from app.storage.ledger.history import History
from app.storage.ledger.interim import StoredInterim
from app.storage.ledger.person import Person
from app.storage.ledger.state import TrialState

_PLAN = (
    "The plan is the design's number of participants for each stage. The design sets no target "
    "for a site or a stratum, so each is shown as its share of the whole trial's plan."
)


def build_open_report(people: Iterable[Person], deadline: Deadline, now: datetime) -> OpenReport:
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
        as_of=now,
        status=state.status,
        stage=state.stage,
        planned=design.size,
        due_within=deadline.within,
        total=total,
        stages=[
            StageCounts(stage=stage, planned=planned, **counts("stage", stage))
            for stage, planned in enumerate(design.stages, 1)
        ],
        sites=[SiteCounts(site=site, **counts("site", site)) for site in sites],
        strata=[
            StratumCounts(covariates=covariates, **counts("stratum", stratum))
            for stratum, covariates in enumerate(design.strata)
        ],
        meanings=Meanings(plan=_PLAN, overdue=deadline.meaning),
    )


def build_closed_report(
    history: History, interim: StoredInterim, open_part: OpenReport
) -> ClosedReport:
    stage = interim.stage
    return ClosedReport(
        finding=interim_finding(history.state.design, interim),
        trial=open_part.trial,
        interim=interim,
        looks=[look for look in history.looks if look.stage <= stage],
        allocation=allocation_by_stage(history)[:stage],
        design=history.state.stored_design,
        open=open_part,
    )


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

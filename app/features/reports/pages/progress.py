"""The sections on recruitment and overdue outcomes, which both parts of an interim report have.

They are made from the open report alone, so they show nothing by arm.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.common.wording import counted, fixed, percent
from app.features.progress.forecast_table import forecast_table
from app.features.progress.schemas import EventCount
from app.features.reports.interim_schemas import Counts, OpenReport
from app.features.reports.pages.cells import PLACES_LEFT, day
from app.features.reports.pages.conduct import amendments_section
from app.features.reports.pages.labels import site_label
from app.features.reports.pages.recruitment import recruitment_plot
from app.features.reports.pages.screening import screening_section
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.outcomes.interface import OutcomeType

_AWAITED_HEADINGS = ("Not yet due", "Overdue", "Not expected")


class _Group(NamedTuple):
    """A row of a table, and the counts that are added up to make it."""

    label: str
    parts: Sequence[Counts]


def progress_sections(report: OpenReport) -> Iterator[Block]:
    yield recruitment_plot(
        report.recruitment,
        planned_size=report.planned,
        until=report.as_of.date(),
        plan_sentence=report.meanings.plan,
        forecast=report.forecast,
    )
    if report.events:
        yield Paragraph(_events_sentence(report.events))
    if report.forecast:
        yield forecast_table(report.forecast, day)
    yield _stages_table(report)
    if report.duplicates:
        yield Paragraph(
            f"These counts include {counted(report.duplicates, 'second id')} of people who were "
            "randomized twice, which the analysis leaves out."
        )
    if report.trial.blinded or report.unblindings:
        yield Paragraph(f"Unblinded in an emergency: {counted(report.unblindings, 'participant')}.")
    sites = [_Group(site_label(counts.site), [counts]) for counts in report.sites]
    yield from _breakdown_section("Site", sites, report)
    yield from _breakdown_section("Factor", _factor_levels(report), report)
    yield from _visits_section(report)
    yield from screening_section(report.screening)
    yield from amendments_section(report.amendments, report.trial, level=3)


def _visits_section(report: OpenReport) -> Iterator[Block]:
    if not report.visits:
        return
    rows = [[visit.label, *_progress_cells([visit])] for visit in report.visits]
    caption = (
        f"Each row counts all {report.total.enrolled:,} who are enrolled, by its own due day. A "
        "count or a time to an event is received while it is up to date or finished."
    )
    yield Heading("Readouts and other outcomes", 3)
    yield Table(["Readout or outcome", "Received", *_AWAITED_HEADINGS], rows, caption)


def _events_sentence(count: EventCount) -> str:
    sentence = f"Events reported, on all arms together: {count.events:,}"
    if planned := count.planned_events:
        sentence += f" of the {planned:,} planned ({percent(count.events / planned, 0)})"
    return f"{sentence}."


def _outcome_headings(kind: OutcomeType) -> list[str]:
    if not kind.is_measured:
        return []
    if kind.is_followed:
        return ["Received (up to date or finished)", *_AWAITED_HEADINGS]
    return ["Outcomes received", *_AWAITED_HEADINGS]


def _stages_table(report: OpenReport) -> Table:
    kind = report.outcome.kind
    rows = []
    for stage in report.stages:
        if not stage.planned:
            continue
        label = str(stage.stage)
        if stage.stage == report.stage and report.status != "complete":
            label += " (open)"
        rows.append(
            [label, fixed(stage.planned), *_count_cells(kind, [stage], out_of=stage.planned)]
        )
    totals = _count_cells(kind, [report.total], out_of=report.planned)
    rows.append(["All", fixed(report.planned), *totals])
    caption = report.meanings.overdue if kind.is_measured else ""
    if any(stage.enrolled > stage.planned for stage in report.stages):
        caption += PLACES_LEFT
    headings = ["Stage", "Planned", "Enrolled", "Of the plan", *_outcome_headings(kind)]
    return Table(headings, rows, caption.strip(), strong=[len(rows) - 1])


def _factor_levels(report: OpenReport) -> list[_Group]:
    """Give a group for each level of each stratification factor, of the strata with that level."""
    strata_by_factor: dict[str, dict[str, list[Counts]]] = defaultdict(dict)
    for stratum in report.strata:
        for factor, level in stratum.covariates.items():
            strata_by_factor[factor].setdefault(level, []).append(stratum)
    groups = []
    for factor, strata_by_level in strata_by_factor.items():
        for level, strata in strata_by_level.items():
            groups.append(_Group(f"{factor}: {level}", strata))
    return groups


def _breakdown_section(
    heading: str, groups: Sequence[_Group], report: OpenReport
) -> Iterator[Block]:
    if len(groups) < 2:
        return
    kind = report.outcome.kind
    total = report.total
    rows = [
        [group.label, *_count_cells(kind, group.parts, out_of=total.enrolled)] for group in groups
    ]
    rows.append(["All", *_count_cells(kind, [total], out_of=total.enrolled)])
    headings = [heading, "Enrolled", "Of all enrolled", *_outcome_headings(kind)]
    yield Heading(f"By {heading.lower()}", 3)
    yield Table(headings, rows, strong=[len(rows) - 1])


def _count_cells(kind: OutcomeType, parts: Sequence[Counts], *, out_of: int) -> list[str]:
    """Give the number enrolled, its share of `out_of`, and a cell for each outcome heading."""
    enrolled = sum(part.enrolled for part in parts)
    enrolment = [fixed(enrolled), percent(enrolled / out_of if out_of else None)]
    if not kind.is_measured:
        return enrolment
    return [*enrolment, *_progress_cells(parts)]


def _progress_cells(parts: Sequence[Counts]) -> list[str]:
    return [
        fixed(sum(part.received for part in parts)),
        fixed(sum(part.not_yet_due for part in parts)),
        fixed(sum(part.overdue for part in parts)),
        fixed(sum(part.not_expected for part in parts)),
    ]

"""The sections that only an interim report has."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import sqrt

from app.common.wording import counted, fixed, percent, significant
from app.features.reports.interim_schemas import Counts, OpenReport
from app.features.reports.pages import cells
from app.features.reports.pages.conduct import amendments_section
from app.features.reports.pages.effects import (
    adjustment,
    arms_table,
    direction,
    effect_table,
)
from app.features.reports.pages.recruitment import recruitment_plot
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.forecast_thresholds import LEAST_SHARE, can_project
from app.stats.design.design import Design
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.schemas import ArmEstimates, EffectSource, Interim

_OUTCOMES = ["Outcomes received", "Not yet due", "Overdue", "Not expected"]
_EFFECT_SOURCES: dict[EffectSource, str] = {
    "keep_power": "which the design keeps its power for",
    "futility_effect": "which the stopping rule assumes",
    "estimate": "the estimate so far, which is itself uncertain",
}


def open_sections(report: OpenReport) -> Iterator[Block]:
    total, planned = report.total, report.planned
    yield recruitment_plot(report.recruitment, planned, report.as_of.date(), report.meanings.plan)
    is_open = report.status != "complete"
    rows = [
        [
            f"{x.stage}{' (open)' * (is_open and x.stage == report.stage)}",
            fixed(x.planned),
            *_counts([x], x.planned),
        ]
        for x in report.stages
        if x.planned
    ]
    yield Table(
        ["Stage", "Planned", "Enrolled", "Of the plan", *_OUTCOMES],
        [*rows, ["All", fixed(planned), *_counts([total], planned)]],
        report.meanings.overdue
        + cells.PLACES_LEFT * any(x.enrolled > x.planned for x in report.stages),
        strong=[len(rows)],
    )
    if report.duplicates:
        yield Paragraph(
            f"These counts include {counted(report.duplicates, 'second id')} of people who were "
            "randomized twice, which the analysis leaves out."
        )
    if report.trial.blinded or report.unblindings:
        yield Paragraph(f"Unblinded in an emergency: {counted(report.unblindings, 'participant')}.")
    sites = [(cells.site_label(x.site), [x]) for x in report.sites]
    by_factor: dict[str, dict[str, list[Counts]]] = defaultdict(lambda: defaultdict(list))
    for stratum in report.strata:
        for factor, level in stratum.covariates.items():
            by_factor[factor][level].append(stratum)
    levels = [(f"{x}: {level}", y) for x, own in by_factor.items() for level, y in own.items()]
    yield from _breakdown("Site", sites, report)
    yield from _breakdown("Factor", levels, report)
    yield from amendments_section(report.amendments, report.trial, 3)


def estimates_section(design: Design, interim: Interim) -> Iterator[Block]:
    yield Heading("Estimates")
    yield effect_table(
        design,
        {f"At the close of stage {interim.stage}": interim.effects},
        f"{direction(design)}{adjustment(design)} The interval and p-value do not allow for "
        "repeated looks, so they are no ground for stopping.",
        [0],
    )
    yield arms_table(design, interim)

    def figures(own: list[ArmEstimates]) -> str:
        count = sum(x.observed for x in own)
        mean = sum(x.observed * (x.mean or 0) for x in own) / count if count else None
        squares = sum(
            x.observed * ((x.sd or 0) ** 2 + ((x.mean or 0) - (mean or 0)) ** 2) for x in own
        )
        sd = sqrt(squares / (count - 1)) if count > 1 else None
        group = GroupSummary(count, mean, sd)
        return cells.group_outcomes(design, group, interim.effects[0], with_sd=True)

    rows = [
        [
            factor * (level == levels[0]),
            level,
            *(figures([x.arms[arm] for x in strata]) for arm in design.arms),
        ]
        for factor, levels in design.factors.items()
        for level in levels
        for strata in [[x for x in interim.strata if x.covariates[factor] == level]]
        if level == levels[0] or any(map(cells.size_of, strata))
    ]
    if len(rows) > 1 and any(arm.observed for arm in interim.arms.values()):
        caption = design.outcome.kind.counted_summary_key(with_sd=True)
        yield Table(["Factor", "Level", *cells.arm_labels(design)], rows, caption, words=(0, 1))


def projection_section(design: Design, interim: Interim) -> Iterator[Block]:
    yield Heading("Projected precision and power")
    ahead = interim.projected
    if not can_project(design, interim):
        few = sum(arm.observed for arm in interim.arms.values()) < LEAST_SHARE * design.size
        yield Paragraph(
            "Too little is known yet to project them. That needs the outcomes of "
            f"{percent(LEAST_SHARE, 0)} of the planned participants."
            if few
            else "Too many strata have too few outcomes on some arm for a projection to be sound."
        )
        return
    for note in interim.notes:
        if note.code == "projection-incomplete":
            yield Paragraph(note.detail, "warning")
    plans = {
        "This plan": (ahead.variance, ahead.se, ahead.power),
        "Equal shares from here on": (
            ahead.equal_allocation_variance,
            ahead.equal_allocation_se,
            ahead.equal_allocation_power,
        ),
    }
    caption = "Of the final estimate, if enrolment goes on as planned."
    if interim.stage >= len(design.stages):
        plans = {"As it was": plans["This plan"]}
        caption = "Of the final estimate, with the outcomes that are still expected."
    caption += " The variance is the mean over the comparisons." * (len(design.arms) > 2)
    if ahead.effect_source:
        caption += (
            f" The power is for an effect of {significant(ahead.effect)}, "
            f"{_EFFECT_SOURCES[ahead.effect_source]}. It is that of one test at the end, not "
            "conditional on the results so far."
            + " It is the power to show non-inferiority."
            * bool(design.analysis.margin)
        )
    rows = [
        [name, significant(v), significant(se), cells.chance(p)]
        for name, (v, se, p) in plans.items()
    ]
    headings = ["Allocation", "N \N{MULTIPLICATION SIGN} variance within strata", "SE", "Power"]
    shown = len(headings) - (ahead.power is None)
    yield Table(headings[:shown], [row[:shown] for row in rows], caption)


def _breakdown(
    name: str, groups: Sequence[tuple[str, Sequence[Counts]]], report: OpenReport
) -> Iterator[Block]:
    if len(groups) < 2:
        return
    whole = report.total.enrolled
    rows = [[label, *_counts(parts, whole)] for label, parts in [*groups, ("All", [report.total])]]
    yield Heading(f"By {name.lower()}", 3)
    yield Table([name, "Enrolled", "Of all enrolled", *_OUTCOMES], rows, strong=[len(groups)])


def _counts(parts: Sequence[Counts], whole: int) -> list[str]:
    enrolled, *outcomes = (sum(getattr(x, name) for x in parts) for name in Counts.model_fields)
    return [fixed(enrolled), percent(enrolled / whole if whole else None), *map(fixed, outcomes)]

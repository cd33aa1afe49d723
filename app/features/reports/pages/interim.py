"""The sections that only an interim report has."""

from collections.abc import Iterator, Sequence

from app.common.wording import fixed, percent, significant
from app.features.reports.interim_schemas import Counts, OpenReport
from app.features.reports.pages import cells
from app.features.reports.pages.effects import (
    StratumRow,
    adjustment,
    arms_table,
    direction,
    effect_table,
    strata_table,
)
from app.features.reports.pages.stage_plots import recruitment_plot
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.results.schemas import ArmEstimates, EffectSource, Interim, Probabilities
from app.storage.ledger.interim import StoredInterim

_OUTCOMES = ["Outcomes received", "Not yet due", "Overdue", "Not expected"]
_EFFECT_SOURCES: dict[EffectSource, str] = {
    "keep_power": "which the design keeps its power for",
    "futility_effect": "which the stopping rule assumes",
    "estimate": "the estimate so far, which is itself uncertain",
}


def open_sections(report: OpenReport) -> Iterator[Block]:
    total, planned = report.total, report.planned
    yield Heading("Recruitment and outcomes")
    yield Plot(
        recruitment_plot(
            [x.planned for x in report.stages], [x.enrolled for x in report.stages[: report.stage]]
        ),
        report.meanings.plan + " The last point is still rising." * (report.status == "enrolling"),
    )
    is_open = report.status != "complete"
    rows = [
        [
            f"{x.stage}{' (open)' * (is_open and x.stage == report.stage)}",
            fixed(x.planned),
            *_counts(x, x.planned),
        ]
        for x in report.stages
    ]
    yield Table(
        ["Stage", "Planned", "Enrolled", "Of the plan", *_OUTCOMES],
        [*rows, ["All", fixed(planned), *_counts(total, planned)]],
        report.meanings.overdue,
        strong=[len(rows)],
    )
    if report.sites:
        yield from _breakdown("Site", [(cells.site_label(x.site), x) for x in report.sites], report)
    if len(report.strata) > 1:
        strata = [stratum.covariates for stratum in report.strata]
        groups = list(zip(cells.stratum_labels(strata), report.strata, strict=True))
        yield from _breakdown("Stratum", groups, report, cells.strata_key(strata).strip())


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

    def figures(arm: ArmEstimates) -> list[str]:
        counts, sd = f"{arm.observed:,} / {arm.enrolled:,}", arm.sd if arm.observed > 1 else None
        return [counts, cells.mean(arm.mean, interim.effects[0]), significant(sd)]

    labels = cells.stratum_labels(list(design.strata))
    rows = [
        StratumRow(label, size, [figures(stratum.arms[name]) for name in design.arms], [])
        for label, stratum, size in zip(labels, interim.strata, _sizes(interim), strict=True)
        if size
    ]
    if rows:
        yield strata_table(design, rows, [cells.mean_name(design).capitalize(), "SD"], [])


def plan_section(design: Design, interim: StoredInterim) -> Iterator[Block]:
    yield Heading("Next probabilities, and why")
    labels = cells.stratum_labels(list(design.strata))
    listed = cells.strata_listed(design, _sizes(interim))
    arms, wide = cells.arm_labels(design), len(design.arms) > cells.MOST_ARMS_SIDE_BY_SIDE

    def shown(chances: Probabilities) -> list[str]:
        return (
            [cells.in_percent(design, chances)]
            if wide
            else [percent(chances[x]) for x in design.arms]
        )

    rows = [
        [labels[at], *shown(chances), interim.strata[at].reason]
        for at in listed
        if (chances := interim.strata[at].probabilities)
    ]
    if not rows:
        yield Paragraph("No enrolling stage is left, so there are none.")
        return
    caption = f"For stage {interim.stage + 1}, as planned when stage {interim.stage} closed."
    if interim.trigger == "import":
        caption += " That stage was imported; if the next was too, it did not run on these."
    caption += cells.strata_key(list(design.strata)) + cells.some_of(listed, labels)
    caption += f" They are in the order {' : '.join(arms)}." * wide
    headings = ["Stratum", *(["Probabilities, in percent"] if wide else arms), "Reason"]
    yield Table(headings, rows, caption, words=(0, len(headings) - 1))


def projection_section(design: Design, interim: Interim) -> Iterator[Block]:
    yield Heading("Projected precision and power")
    ahead = interim.projected
    if ahead.variance is None:
        yield Paragraph("Too little is known yet to project them.")
        return
    for note in interim.notes:
        if note.code == "projection-incomplete":
            yield Paragraph(f"{note.detail} These figures may be far off.", "warning")
    plans = {
        "This plan": (ahead.variance, ahead.se, ahead.power),
        "Equal shares from here on": (
            ahead.equal_allocation_variance,
            ahead.equal_allocation_se,
            ahead.equal_allocation_power,
        ),
    }
    caption = "Of the final estimate, if enrolment goes on as planned."
    caption += " The variance is the mean over the comparisons." * (len(design.arms) > 2)
    if ahead.effect_source:
        caption += (
            f" The power is for an effect of {significant(ahead.effect)}, "
            f"{_EFFECT_SOURCES[ahead.effect_source]}. It is that of one test at the end, not "
            "conditional on the results so far."
            + " It is the power to show non-inferiority."
            * bool(design.analysis.margin)
        )
    yield Table(
        ["Allocation", "N \N{MULTIPLICATION SIGN} variance within strata", "SE", "Power"],
        [
            [name, significant(v), significant(se), cells.chance(p)]
            for name, (v, se, p) in plans.items()
        ],
        caption,
    )


def _breakdown(
    name: str, groups: Sequence[tuple[str, Counts]], report: OpenReport, caption: str = ""
) -> Iterator[Block]:
    rows = [[label, *_counts(x, report.planned)] for label, x in [*groups, ("All", report.total)]]
    yield Heading(f"By {name.lower()}", 3)
    yield Table(
        [name, "Enrolled", "Of the trial's plan", *_OUTCOMES], rows, caption, strong=[len(groups)]
    )


def _sizes(interim: Interim) -> list[int]:
    return list(map(cells.size_of, interim.strata))


def _counts(counts: Counts, planned: int) -> list[str]:
    outcomes = counts.received, counts.not_yet_due, counts.overdue, counts.not_expected
    return [fixed(counts.enrolled), percent(counts.enrolled / planned), *map(fixed, outcomes)]

"""The section on the effect by each factor and baseline variable."""

from collections.abc import Iterator, Sequence

from app.common.wording import counted, listed, p_figure, p_phrase
from app.features.reports.pages import cells
from app.features.reports.pages.forest_plot import ForestRow, forest_plots
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.formats.documents.labels import fitted_labels
from app.stats.design.design import Design
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.schemas import Interaction, Report, Subgroup, SubgroupAnalysis

_MOST_LEVELS_SHOWN, _MOST_ROWS_PLOTTED = 32, 210


def subgroups_section(design: Design, report: Report) -> Iterator[Block]:
    every = report.subgroups or _strata_as_subgroups(design, report)
    if (
        not (analyses := [_largest_levels(x) for x in every if len(x.subgroups) > 1])
        or not report.observed
    ):
        return
    yield Heading("Subgroups")
    yield Paragraph(_verdict(design, analyses))
    caption = "Each variable is taken alone. n counts outcomes, and an arrowhead means off scale."
    if report.stopping:
        caption += " Only the overall effect allows for the looks."
    rows = sum(1 + len(x.subgroups) for x in analyses)
    plotted = report.effects[: _MOST_ROWS_PLOTTED // rows]
    for at, overall in enumerate(plotted):
        groups = [_forest_rows(design, analysis, at) for analysis in analyses]
        for plot in forest_plots(design, groups, overall) if overall.estimate is not None else ():
            yield Plot(plot, caption)
    if len(design.arms) > 2:
        yield _interactions_table(design, analyses)
    yield _means_table(design, analyses, report)
    cut = [x.variable for x in every if not 0 < len(x.subgroups) <= _MOST_LEVELS_SHOWN]
    if cut:
        yield Paragraph(f"There are too many levels to show in full for {listed(cut)}.", "muted")
    if len(plotted) < len(report.effects):
        yield Paragraph(
            "There are too many subgroups to plot for every arm. The report's data file has them.",
            "muted",
        )


def _strata_as_subgroups(design: Design, report: Report) -> list[SubgroupAnalysis]:
    """The first release stored no subgroups, and had two arms."""
    labels = cells.stratum_labels(list(design.strata))
    strata = (
        Subgroup(level=label, **dict(x)) for label, x in zip(labels, report.strata, strict=True)
    )
    test = Interaction(arm=design.arms[1], **dict(report.heterogeneity))
    peopled = list(filter(cells.size_of, strata))
    if len(peopled) < 2:
        return []
    return [SubgroupAnalysis(variable="stratum", subgroups=peopled, interactions=[test])]


def _largest_levels(analysis: SubgroupAnalysis) -> SubgroupAnalysis:
    shown = cells.largest(list(map(cells.size_of, analysis.subgroups)), _MOST_LEVELS_SHOWN)
    return analysis.model_copy(update={"subgroups": [analysis.subgroups[at] for at in shown]})


def _verdict(design: Design, analyses: Sequence[SubgroupAnalysis]) -> str:
    tests = []
    for analysis in analyses:
        for test in analysis.interactions:
            which = f", for {design.label(test.arm)}" if len(design.arms) > 2 else ""
            if test.p_value is not None:
                tests.append((test.p_value, analysis.variable + which))
    if not tests:
        return "The subgroups have too few outcomes for a test of interaction."
    made, alpha = counted(len(tests), "test"), design.analysis.alpha
    if found := [f"{name} ({p_phrase(p, alpha=alpha)})" for p, name in tests if p < alpha]:
        finding = f"The effect seems to differ by {listed(found)}, among {made} of interaction."
    else:
        finding = f"In {made} of interaction, there is no clear sign that the effect differs."
    return (
        f"{finding} Subgroups are exploratory: the tests have little power, and make no allowance "
        "for their number."
    )


def _forest_rows(design: Design, analysis: SubgroupAnalysis, at: int) -> list[ForestRow]:
    p_value, pair = analysis.interactions[at].p_value, (design.arms[0], design.arms[at + 1])
    alpha = design.analysis.alpha
    test = "no test" if p_value is None else f"interaction {p_phrase(p_value, alpha=alpha)}"
    levels = fitted_labels([x.level for x in analysis.subgroups], cells.LONGEST_IN_A_PLOT - 8)
    return [
        ForestRow(analysis.variable, None, test),
        *(
            ForestRow(f"{level} (n = {sum(x.arms[arm].observed for arm in pair):,})", x.effects[at])
            for level, x in zip(levels, analysis.subgroups, strict=True)
        ),
    ]


def _interactions_table(design: Design, analyses: Sequence[SubgroupAnalysis]) -> Table:
    alpha = design.analysis.alpha
    rows = [
        [x.variable, *(p_figure(test.p_value, alpha=alpha) for test in x.interactions)]
        for x in analyses
    ]
    caption = f"The p-values of the tests of interaction, for each arm against {design.labels[0]}."
    return Table(["Variable", *cells.arm_labels(design)[1:]], rows, caption)


def _means_table(design: Design, analyses: Sequence[SubgroupAnalysis], report: Report) -> Table:
    rows = [
        [
            analysis.variable if subgroup is analysis.subgroups[0] else "",
            subgroup.level,
            *(
                cells.group_outcomes(
                    design,
                    GroupSummary(x.observed, x.mean, sd=None),
                    report.effects[0],
                    with_sd=False,
                )
                for x in map(subgroup.arms.__getitem__, design.arms)
            ),
        ]
        for analysis in analyses
        for subgroup in analysis.subgroups
    ]
    key = design.outcome.kind.counted_summary_key(with_sd=False)
    caption = (
        f"{key} Where the trial has other variables, the "
        "effects above come from a regression of all known outcomes that adjusts for them, so they "
        "need not be the differences of these."
    )
    return Table(["Variable", "Level", *cells.arm_labels(design)], rows, caption, words=(0, 1))

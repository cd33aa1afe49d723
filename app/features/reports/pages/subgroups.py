"""The section on the effect at each level of each factor and baseline variable."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.common.wording import counted, listed, p_figure, p_phrase
from app.features.reports.pages.arms import LevelOutcomes, outcomes_by_level_table
from app.features.reports.pages.forest_plot import ForestGroup, ForestRow, forest_plots
from app.features.reports.pages.labels import LONGEST_PLOT_LABEL, arm_labels, stratum_labels
from app.features.reports.pages.largest import enrolled_in, positions_of_largest
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.formats.documents.final_tests import early_final_tests
from app.formats.documents.labels import fitted_labels
from app.stats.design.design import Design
from app.stats.results.schemas import Interaction, Report, Subgroup, SubgroupAnalysis

_MOST_LEVELS_SHOWN = 32
_MOST_ROWS_PLOTTED = 210
# This leaves room for the count that follows each level.
_LONGEST_LEVEL_LABEL = LONGEST_PLOT_LABEL - 8


def subgroups_section(design: Design, report: Report) -> Iterator[Block]:
    if not report.observed:
        return
    all_analyses = report.subgroups or _strata_as_subgroups(design, report)
    shown = [
        _with_largest_levels(analysis) for analysis in all_analyses if len(analysis.subgroups) > 1
    ]
    if not shown:
        return
    yield Heading("Subgroups")
    yield Paragraph(_verdict(design, shown))
    rows_a_comparison = sum(1 + len(analysis.subgroups) for analysis in shown)
    most_comparisons = _MOST_ROWS_PLOTTED // rows_a_comparison
    for comparison in range(min(len(report.effects), most_comparisons)):
        yield from _forest_blocks(design, report, shown, comparison)
    if len(design.arms) > 2:
        yield _interactions_table(design, shown)
    yield _outcomes_table(design, shown, report)
    # A variable with too many levels to analyse at all has no subgroups.
    cut_short = [
        analysis.variable
        for analysis in all_analyses
        if not analysis.subgroups or len(analysis.subgroups) > _MOST_LEVELS_SHOWN
    ]
    if cut_short:
        yield Paragraph(
            f"There are too many levels to show in full for {listed(cut_short)}.", "muted"
        )
    if len(report.effects) > most_comparisons:
        yield Paragraph(
            "There are too many subgroups to plot for every arm. The report's data file has them.",
            "muted",
        )


def _strata_as_subgroups(design: Design, report: Report) -> list[SubgroupAnalysis]:
    """Treat the strata as subgroups, since the first release stored none. It had two arms."""
    strata = [
        Subgroup(level=label, arms=stratum.arms, effects=stratum.effects)
        for label, stratum in zip(stratum_labels(design), report.strata, strict=True)
    ]
    with_people = [stratum for stratum in strata if enrolled_in(stratum)]
    if len(with_people) < 2:
        return []
    test = Interaction(arm=design.arms[1], **dict(report.heterogeneity))
    return [SubgroupAnalysis(variable="stratum", subgroups=with_people, interactions=[test])]


def _with_largest_levels(analysis: SubgroupAnalysis) -> SubgroupAnalysis:
    sizes = [enrolled_in(subgroup) for subgroup in analysis.subgroups]
    positions = positions_of_largest(sizes, _MOST_LEVELS_SHOWN)
    largest = [analysis.subgroups[position] for position in positions]
    return analysis.model_copy(update={"subgroups": largest})


def _verdict(design: Design, analyses: Sequence[SubgroupAnalysis]) -> str:
    """Say by which variables, if any, the tests of interaction find that the effect differs."""
    alpha = design.analysis.alpha
    test_count = 0
    differences = []
    for analysis in analyses:
        for test in analysis.interactions:
            if test.p_value is None:
                continue
            test_count += 1
            if test.p_value < alpha:
                name = analysis.variable
                if len(design.arms) > 2:
                    name += f", for {design.label(test.arm)}"
                differences.append(f"{name} ({p_phrase(test.p_value, alpha=alpha)})")
    if not test_count:
        if design.is_scored:
            return "Too few subgroups have an estimate for a test of interaction."
        return "The subgroups have too few outcomes for a test of interaction."
    tests = counted(test_count, "test")
    if differences:
        finding = (
            f"The effect seems to differ by {listed(differences)}, among {tests} of interaction."
        )
    else:
        finding = f"In {tests} of interaction, there is no clear sign that the effect differs."
    return (
        f"{finding} Subgroups are exploratory: the tests have little power, and make no allowance "
        "for their number."
    )


def _forest_blocks(
    design: Design, report: Report, analyses: Sequence[SubgroupAnalysis], comparison: int
) -> Iterator[Block]:
    """Plot one treatment against the control. The first treatment's `comparison` is 0."""
    overall = report.effects[comparison]
    early_test = early_final_tests(report).get(overall.arm)
    if early_test:
        # The subgroups have all the data, so the effect that they are held against must too.
        overall = early_test.with_later_data
    if overall.estimate is None:
        return
    caption = "Each variable is taken alone, and an arrowhead means off scale."
    if _leaves_controls_out(design, overall.arm):
        caption += " The effects use only the controls who were randomized while this arm was open."
    elif design.outcome.kind.is_followed:
        caption += " n counts the people followed."
    else:
        caption += " n counts outcomes."
    if report.stopping:
        caption += " Only the overall effect allows for the looks."
    overall_label = "Overall"
    if early_test:
        overall_label = "Overall, with all the data"
        caption += (
            " Every row uses all the data, so the overall effect here is not the trial's result. "
            f"That is from {early_test.in_words}."
        )
    groups = [_forest_group(design, analysis, comparison) for analysis in analyses]
    for plot in forest_plots(design, groups, overall, overall_label):
        yield Plot(plot, caption)


def _leaves_controls_out(design: Design, arm: str) -> bool:
    """Say whether an arm is compared with only some of the controls."""
    return arm in design.added_after or (design.is_scored and arm in design.dropped_after)


def _forest_group(design: Design, analysis: SubgroupAnalysis, comparison: int) -> ForestGroup:
    control = design.arms[0]
    treatment = design.arms[comparison + 1]
    levels = [subgroup.level for subgroup in analysis.subgroups]
    labels = fitted_labels(levels, _LONGEST_LEVEL_LABEL)
    rows = []
    for label, subgroup in zip(labels, analysis.subgroups, strict=True):
        effect = subgroup.effects[comparison]
        observed = subgroup.arms[control].observed + subgroup.arms[treatment].observed
        if _leaves_controls_out(design, treatment):
            # A subgroup's counts take in all the controls, so they would overstate this one's.
            rows.append(ForestRow(label, effect))
        else:
            rows.append(ForestRow(f"{label} (n = {observed:,})", effect))
    p_value = analysis.interactions[comparison].p_value
    if p_value is None:
        test = "no test"
    else:
        test = f"interaction {p_phrase(p_value, alpha=design.analysis.alpha)}"
    return ForestGroup(heading=analysis.variable, remark=test, rows=rows)


def _interactions_table(design: Design, analyses: Sequence[SubgroupAnalysis]) -> Table:
    alpha = design.analysis.alpha
    rows = []
    for analysis in analyses:
        p_values = [p_figure(test.p_value, alpha=alpha) for test in analysis.interactions]
        rows.append([analysis.variable, *p_values])
    caption = f"The p-values of the tests of interaction, for each arm against {design.labels[0]}."
    return Table(["Variable", *arm_labels(design)[1:]], rows, caption)


def _outcomes_table(design: Design, analyses: Sequence[SubgroupAnalysis], report: Report) -> Table:
    rows = []
    for analysis in analyses:
        for position, subgroup in enumerate(analysis.subgroups):
            arms = [subgroup.arms[name] for name in design.arms]
            groups = [arm.as_group(arm.observed, arm.mean) for arm in arms]
            variable = analysis.variable if position == 0 else ""
            rows.append(LevelOutcomes(variable, subgroup.level, groups))
    table = outcomes_by_level_table(design, rows, report.effects[0], "Variable", with_sd=False)
    caption = table.caption
    if any(effect.estimate is not None for effect in report.effects):
        caption += (
            " Where the trial has other variables, the effects above come from a regression that "
            "adjusts for them, so they need not follow from these."
        )
    return replace(table, caption=caption)

"""The sections on who took part and what became of them: flow, baseline and withdrawals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.common.wording import fixed, listed, significant
from app.features.reports.interim_schemas import ArmStatuses, ClosedReport
from app.features.reports.pages import cells
from app.features.reports.pages.deviations import deviations_section
from app.features.reports.pages.flow_boxes import Branch
from app.features.reports.pages.flow_plot import flow_plots
from app.features.reports.pages.labels import arm_labels, site_label
from app.features.reports.pages.screening import screening_section
from app.formats.documents.document import Block, Heading, Plot, Table
from app.formats.documents.final_tests import early_final_tests, later_data
from app.formats.documents.outcome_tables import count_and_percent
from app.stats.design.baseline import NOT_KNOWN
from app.stats.design.design import Design
from app.trial.report.schemas import ByArm, FinalReport, NumberSummary


class _BaselineLine(NamedTuple):
    """One line of a baseline variable. It has a figure for each arm, and then one for all."""

    level: str
    figures: list[str]


def flow_section(design: Design, report: FinalReport) -> Iterator[Block]:
    last_stages = {design.arm_number(arm): stage for arm, stage in design.dropped_after.items()}
    stages_before = {design.arm_number(arm): stage for arm, stage in design.added_after.items()}
    final_tests_at = {arm: test.look.stage for arm, test in early_final_tests(report).items()}
    tested_early = [design.label(arm) for arm in final_tests_at]
    if len(tested_early) == len(design.treatments):
        final_tests_at[design.arms[0]] = max(final_tests_at.values())
    branches = []
    for arm, (name, label) in enumerate(zip(design.arms, arm_labels(design), strict=True)):
        branch = Branch(
            label=label,
            flow=report.flow[name],
            dropped_after=last_stages.get(arm),
            added_after=stages_before.get(arm),
            by_readouts_alone=report.readouts.by_readouts_alone[name] if report.readouts else 0,
            deviations=report.deviations.arms[name] if report.deviations else None,
            per_protocol=report.per_protocol.observed[name] if report.per_protocol else None,
            final_test_at=final_tests_at.get(name),
        )
        branches.append(branch)
    unrecorded = "who received their treatment"
    if report.screening is None:
        unrecorded = f"who was screened, or of {unrecorded}"
    caption = (
        "Everyone stays in the arm that they were first randomized to. The service has no record "
        f"of {unrecorded}."
    )
    if report.screening and report.screening.sites_without_counts:
        caption += " Some sites sent no counts of screening, so those numbers are too low."
    if tested_early and len(design.arms) > 2:
        caption += (
            f" For {listed(tested_early)}, the result leaves out the controls' "
            f"{later_data(design)} too, after the final test."
        )
    if tested_early and report.per_protocol:
        caption += f" The per-protocol analysis includes the {later_data(design)}."
    yield Heading("Flow of participants")
    for plot in flow_plots(design.outcome.kind, branches, report.screening):
        yield Plot(plot, caption)
    yield from screening_section(report.screening)
    participants = {name: flow.participants for name, flow in report.flow.items()}
    yield from deviations_section(design, report.deviations, participants)


def baseline_section(
    design: Design, report: FinalReport | ClosedReport, arm_totals: Sequence[int]
) -> Iterator[Block]:
    """Show the baseline table. `arm_totals` has the number of participants on each arm."""
    many_arms = len(arm_totals) > cells.MOST_ARMS_SIDE_BY_SIDE
    rows = []
    for variable, lines in _baseline_variables(design, report, arm_totals):
        for position, (level, figures) in enumerate(lines):
            if many_arms:
                figures = [figure.replace(" (", "\n(") for figure in figures]
            rows.append([variable if position == 0 else "", level, *figures])
    if not rows:
        return
    headings = ["Variable", "Level"]
    column_labels = [*arm_labels(design), "All"]
    column_totals = [*arm_totals, sum(arm_totals)]
    for label, total in zip(column_labels, column_totals, strict=True):
        headings.append(f"{label}\n{total:,}" if many_arms else f"{label}\nN = {total:,}")
    caption = _baseline_caption(design, report)
    if many_arms:
        caption = f"Under each arm is its number of participants. {caption}"
    yield Heading("Baseline")
    yield Table(headings, rows, caption, words=(0, 1))


def _baseline_variables(
    design: Design, report: FinalReport | ClosedReport, arm_totals: Sequence[int]
) -> list[tuple[str, list[_BaselineLine]]]:
    """Give each variable's name and lines: those with levels, then the numbers, then the site."""
    lines_by_variable = {}
    for factor in report.baseline:
        lines_by_variable[factor.factor] = [
            _count_line(design, level.level, level.arms, arm_totals) for level in factor.levels
        ]
    for number in report.baseline_numbers:
        lines_by_variable[number.variable] = _number_lines(design, number, arm_totals)
    variables = list(lines_by_variable.items())
    site_lines = [
        _count_line(design, site_label(site.site), site.arms, arm_totals) for site in report.sites
    ]
    # The site may be one of the variables already, and is not shown twice.
    if site_lines not in lines_by_variable.values():
        variables.append(("Site", site_lines))
    return variables


def _count_line(
    design: Design, level: str, by_arm: ByArm, arm_totals: Sequence[int]
) -> _BaselineLine:
    counts = [by_arm[name] for name in design.arms]
    figures = [
        count_and_percent(count, total) for count, total in zip(counts, arm_totals, strict=True)
    ]
    figures.append(count_and_percent(sum(counts), sum(arm_totals)))
    return _BaselineLine(level, figures)


def _number_lines(
    design: Design, number: NumberSummary, arm_totals: Sequence[int]
) -> list[_BaselineLine]:
    summaries = [number.arms[name] for name in design.arms] + [number.overall]
    figures = [f"{significant(summary.mean)} ({significant(summary.sd)})" for summary in summaries]
    lines = [_BaselineLine("Mean (SD)", figures)]
    unknown = {
        name: total - number.arms[name].known
        for name, total in zip(design.arms, arm_totals, strict=True)
    }
    if any(unknown.values()):
        lines.append(_count_line(design, NOT_KNOWN, unknown, arm_totals))
    return lines


def _baseline_caption(design: Design, report: FinalReport | ClosedReport) -> str:
    caption = "Levels are as given at randomization. Numbers and sites include any corrections."
    if design.factors and design.allocation.adapts:
        caption += (
            f" The probabilities may differ by {listed(design.factors)}, so the arms need not be "
            "alike in that; the analysis allows for it."
        )
    if design.stages_ended_by_arms:
        caption += " Arms that were open at different times need not be alike."
    corrected = {}
    for factor in report.baseline:
        corrected[factor.factor] = sum(sum(level.corrected.values()) for level in factor.levels)
    for number in report.baseline_numbers:
        corrected[number.variable] = number.corrected
    corrections = [f"{variable} for {count:,}" for variable, count in corrected.items() if count]
    if corrections:
        caption += f" Corrected after randomization: {listed(corrections)}."
    return caption


def withdrawals_section(design: Design, report: ClosedReport) -> Iterator[Block]:
    arms = [report.withdrawals[name] for name in design.arms]
    has_deaths = any(arm.statuses.died for arm in arms)
    rows = [
        _withdrawals_row(label, [arm], with_deaths=has_deaths)
        for label, arm in zip(arm_labels(design), arms, strict=True)
    ]
    rows.append(_withdrawals_row("All", arms, with_deaths=has_deaths))
    caption = "The audit trail has each reason."
    if design.outcome.kind.is_followed:
        caption = f"Follow-up up to the last contact stays in the analysis. {caption}"
    elif design.outcome.kind.is_measured:
        caption = f"Whoever has an outcome stays in the analysis. {caption}"
    title = "Withdrawals and unblindings, by arm"
    headings = ["Arm", "Enrolled", "Withdrew", "Lost to follow-up", "Randomized in error"]
    if has_deaths:
        title = "Withdrawals, deaths and unblindings, by arm"
        headings.append("Died")
        caption += " A death here is a participant's status, which is not itself an outcome."
    yield Heading(title, 3)
    yield Table([*headings, "Unblinded"], rows, caption, strong=[len(rows) - 1])


def _withdrawals_row(label: str, arms: Sequence[ArmStatuses], *, with_deaths: bool) -> list[str]:
    """Give one row for these arms together."""
    randomized = sum(arm.randomized for arm in arms)
    counts = [
        sum(arm.statuses.withdrawn for arm in arms),
        sum(arm.statuses.lost_to_follow_up for arm in arms),
        sum(arm.statuses.randomized_in_error for arm in arms),
    ]
    if with_deaths:
        counts.append(sum(arm.statuses.died for arm in arms))
    counts.append(sum(arm.unblinded for arm in arms))
    figures = [count_and_percent(count, randomized) for count in counts]
    return [label, fixed(randomized), *figures]

"""The sections on who took part, and what became of them."""

from collections.abc import Iterator, Sequence

from app.common.wording import fixed, listed, significant
from app.features.reports.interim_schemas import ClosedReport
from app.features.reports.pages import cells
from app.features.reports.pages.flow_plot import flow_plots
from app.formats.documents.document import Block, Heading, Plot, Table
from app.stats.design.design import Design
from app.trial.report.schemas import ByArm, FinalReport


def flow_section(design: Design, report: FinalReport) -> Iterator[Block]:
    flows = [report.flow[name] for name in design.arms]
    last_stages = {design.arm_number(arm): last for arm, last in design.dropped_after.items()}
    dropped = [last_stages.get(arm) for arm in range(len(flows))]
    yield Heading("Flow of participants")
    for plot in flow_plots(cells.arm_labels(design), flows, dropped):
        yield Plot(
            plot,
            "Everyone stays in the arm that they were first randomized to. The service has no "
            "record of who was screened, or of who received their treatment.",
        )


def baseline_section(
    design: Design, report: FinalReport | ClosedReport, totals: Sequence[int]
) -> Iterator[Block]:
    """`totals` are the participants by arm."""
    wide = len(totals) > cells.MOST_ARMS_SIDE_BY_SIDE

    def shares(arms: ByArm) -> list[str]:
        counts = [arms[name] for name in design.arms]
        return list(map(cells.of_total, [*counts, sum(counts)], [*totals, sum(totals)]))

    groups = {x.factor: [[y.level, *shares(y.arms)] for y in x.levels] for x in report.baseline}
    for number in report.baseline_numbers:
        arms = [number.arms[name] for name in design.arms]
        figures = [f"{significant(x.mean)} ({significant(x.sd)})" for x in (*arms, number.overall)]
        unknown = {name: n - x.known for name, n, x in zip(design.arms, totals, arms, strict=True)}
        groups[number.variable] = [["Mean (SD)", *figures]]
        groups[number.variable] += [["Not known", *shares(unknown)]] * any(unknown.values())
    sites = [[cells.site_label(x.site), *shares(x.arms)] for x in report.sites]
    named = [*groups.items(), *[("Site", sites)] * (sites not in groups.values())]
    rows = [
        [name * (at == 0), level, *(x.replace(" (", "\n(") if wide else x for x in figures)]
        for name, group in named
        for at, (level, *figures) in enumerate(group)
    ]
    if not rows:
        return
    labels = zip([*cells.arm_labels(design), "All"], [*totals, sum(totals)], strict=True)
    yield Heading("Baseline")
    yield Table(
        ["Variable", "Level", *(f"{label}\n{'N = ' * (not wide)}{n:,}" for label, n in labels)],
        rows,
        "Under each arm is its number of participants. " * wide + _baseline_caption(design, report),
        words=(0, 1),
    )


def _baseline_caption(design: Design, report: FinalReport | ClosedReport) -> str:
    caption = "Levels are as randomized. Numbers and sites are as they now stand."
    if design.factors and design.allocation.adapts:
        caption += (
            f" The probabilities may differ by {listed(design.factors)}, so the arms need not be "
            "alike in that; the analysis allows for it."
        )
    corrected = {
        x.factor: sum(sum(level.corrected.values()) for level in x.levels) for x in report.baseline
    } | {x.variable: x.corrected for x in report.baseline_numbers}
    if later := [f"{name} for {count:,}" for name, count in corrected.items() if count]:
        caption += f" Corrected after randomization: {listed(later)}."
    return caption


def withdrawals_section(design: Design, report: ClosedReport) -> Iterator[Block]:
    counts = [
        [
            x.randomized,
            x.statuses.withdrawn,
            x.statuses.lost_to_follow_up,
            x.statuses.randomized_in_error,
            x.unblinded,
        ]
        for x in map(report.withdrawals.__getitem__, design.arms)
    ]
    counts.append([sum(column) for column in zip(*counts, strict=True)])
    rows = [
        [label, fixed(people), *(cells.of_total(count, people) for count in others)]
        for label, (people, *others) in zip([*cells.arm_labels(design), "All"], counts, strict=True)
    ]
    yield Heading("Withdrawals and unblindings, by arm", 3)
    yield Table(
        ["Arm", "Enrolled", "Withdrew", "Lost to follow-up", "Randomized in error", "Unblinded"],
        rows,
        "Whoever has an outcome stays in the analysis. The audit trail has each reason.",
        strong=[len(rows) - 1],
    )

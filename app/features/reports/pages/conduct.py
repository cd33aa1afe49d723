"""The sections on how the trial ran: its people, its allocation, its delays and its design."""

from collections.abc import Iterator, Sequence

from app.common.wording import fixed, percent, significant
from app.features.reports.allocation import largest_change
from app.features.reports.pages import cells
from app.features.reports.pages.flow_plot import flow_plots
from app.features.reports.pages.stage_plots import allocation_plot, arm_allocation_plot, delay_plot
from app.features.reports.schemas import Adaptation, ByArm, FinalReport, StageAllocation, TrialFacts
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Facts, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.design.strata import Covariates
from app.stats.methods.interface import first_chances
from app.stats.results.schemas import Interim, Probabilities, Report, arm_probabilities

MOST_ADAPTATIONS_LISTED = 60
_MOST_DELAY_PANELS, _MOST_ALLOCATION_PANELS = 8, 9


def flow_section(design: Design, report: FinalReport) -> Iterator[Block]:
    yield Heading("Flow of participants")
    for plot in flow_plots(cells.arm_labels(design), [report.flow[name] for name in design.arms]):
        yield Plot(
            plot,
            "Everyone stays in the arm and stratum they were randomized in, and counts once. The "
            "service has no record of who was screened, or of who received their treatment.",
        )


def baseline_section(design: Design, report: FinalReport) -> Iterator[Block]:
    totals = [report.flow[name].participants for name in design.arms]
    wide = len(totals) > cells.MOST_ARMS_SIDE_BY_SIDE

    def fitted(cell: str) -> str:
        return cell.replace(" (", "\n(") if wide else cell

    def row(factor: str, level: str, arms: ByArm) -> list[str]:
        counts = [arms[name] for name in design.arms]
        shares = map(cells.of_total, [*counts, sum(counts)], [*totals, sum(totals)])
        return [factor, level, *map(fitted, shares)]

    rows = [
        [*row(factor.factor, x.level, x.arms), fixed(sum(x.corrected.values()))]
        for factor in report.baseline
        for x in factor.levels
    ]
    for number in report.baseline_numbers:
        arms = [number.arms[name] for name in design.arms]
        figures = [fitted(f"{significant(x.mean)} ({significant(x.sd)})") for x in arms]
        rows.append([number.variable, "Mean (SD)", *figures, "", fixed(number.corrected)])
        unknown = {name: n - x.known for name, n, x in zip(design.arms, totals, arms, strict=True)}
        rows += [[*row(number.variable, "Not known", unknown), ""]] * any(unknown.values())
    moved = any(note.code == "sites-changed" for note in report.notes)
    heading = "Site, after moves" if moved else "Site"
    rows += [[*row(heading, cells.site_label(x.site), x.arms), ""] for x in report.sites]
    if not rows:
        return
    labels = zip([*cells.arm_labels(design), "All"], [*totals, sum(totals)], strict=True)
    corrected = sum(flow.baseline_corrected for flow in report.flow.values())
    last = "Corr." if wide else "Corrected"
    yield Heading("Baseline")
    yield Table(
        [
            "Variable" if design.baseline else "Factor",
            "Level",
            *(f"{label}\n{'N = ' * (not wide)}{total:,}" for label, total in labels),
            last,
        ],
        rows,
        "As randomized. The probabilities may differ between strata, so the arms need not be alike "
        f"here; the analysis compares them within strata. {last} counts those later found to "
        f"have another value: {corrected:,} of the participants in all."
        + " Means and SDs alone use the corrected values."
        * bool(report.baseline_numbers),
        words=(0, 1),
    )


def allocation_section(design: Design, stages: Sequence[StageAllocation]) -> Iterator[Block]:
    if not stages:
        return
    labels, several = cells.arm_labels(design), len(design.arms) > 2
    yield Heading("Allocation by stage")
    planned = arm_probabilities(design, first_chances(design))
    if all(largest_change(planned, x.probabilities) < 1e-9 for s in stages for x in s.strata):
        yield Paragraph(f"Every stage ran at {':'.join(map(str, design.parts))} in every stratum.")
    else:
        yield _allocation_plot(design, stages)
    rows = []
    for stage in stages:
        counts = [stage.enrolled[name] for name in design.arms]
        share = [percent(counts[1] / sum(counts) if sum(counts) else None, 0)] * (not several)
        label = f"{stage.stage}{' (imported)' * stage.imported}"
        rows.append([label, *map(fixed, [stage.planned, sum(counts), *counts]), *share])
    imported = "An imported stage ran in another system, which set its probabilities."
    yield Table(
        ["Stage", "Planned", "Participants", *labels, *[f"Share on {labels[1]}"] * (not several)],
        rows,
        imported * any(stage.imported for stage in stages),
    )


def _allocation_plot(design: Design, stages: Sequence[StageAllocation]) -> Plot:
    labels, names = cells.arm_labels(design), cells.stratum_labels(list(design.strata))
    sizes = [sum(sum(x.strata[at].enrolled.values()) for x in stages) for at in range(len(names))]

    def chances(stratum: int, arm: str) -> list[float]:
        return [stage.strata[stratum].probabilities[arm] for stage in stages]

    if len(labels) == 2:
        shown = cells.largest(sizes, cells.MOST_STRATA_PLOTTED)
        plot = allocation_plot(
            [(names[at], chances(at, design.arms[1])) for at in shown], labels[1]
        )
        caption = f"Each stage's probability of {labels[1]}, by stratum."
    else:
        shown = cells.largest(sizes, _MOST_ALLOCATION_PANELS)
        panels = [(names[at], [chances(at, arm) for arm in design.arms]) for at in shown]
        plot, caption = arm_allocation_plot(panels, labels), "Each stage's probability of each arm."
    return Plot(plot, caption + cells.strata_key(list(design.strata)) + cells.some_of(shown, names))


def adaptations_section(design: Design, adaptations: Sequence[Adaptation]) -> Iterator[Block]:
    yield Heading("Adaptations, and why")
    if not adaptations:
        yield Paragraph("No interim changed the probabilities of a stage that went on to enrol.")
        return
    labels, names = cells.arm_labels(design), cells.stratum_labels(list(design.strata))
    meaning = f"the probability of {labels[1]}"
    if len(labels) > 2:
        meaning = f"the probabilities, in percent, of {' : '.join(labels)}"

    def chances(probabilities: Probabilities) -> str:
        if len(labels) == 2:
            return percent(probabilities[design.arms[1]])
        return cells.in_percent(design, probabilities)

    def name(covariates: Covariates) -> str:
        return names[design.strata.number(covariates)]

    changes = [largest_change(x.before, x.after) for x in adaptations]
    listed = [adaptations[at] for at in cells.largest(changes, MOST_ADAPTATIONS_LISTED)]
    if len(listed) < len(adaptations):
        yield Paragraph(
            f"These are the {len(listed)} largest of {len(adaptations):,} changes. The report's "
            "JSON has every one, with its reason."
        )
    rows = [
        [
            str(x.after_stage),
            name(x.covariates),
            chances(x.before),
            chances(x.after),
            x.reason,
        ]
        for x in listed
    ]
    yield Table(
        ["After stage", "Stratum", "From", "To", "Reason given at the time"],
        rows,
        f"From and To are {meaning}." + cells.strata_key(list(design.strata)),
        words=(0, 1, 4) if len(labels) <= cells.MOST_ARMS_SIDE_BY_SIDE else (0, 1, 2, 3, 4),
    )


def delays_section(design: Design, result: Report | Interim) -> Iterator[Block]:
    if design.horizon == 1 or not any(arm.observed for arm in result.arms.values()):
        return
    arms, labels = [result.arms[name] for name in design.arms], cells.arm_labels(design)
    seen = arms[0].extrapolated_from or design.horizon
    panels = [("All strata" * (len(design.strata) > 1), [arm.delay_cdf for arm in arms])]
    caption = "The chance that an outcome has come within so many stages; 0 is the same stage."
    if seen < design.horizon:
        caption += f" Delays of {seen} and more could not yet be seen, and are extrapolated."
    if isinstance(result, Interim) and len(result.strata) > 1:
        names = cells.stratum_labels(list(design.strata))
        sizes = list(map(cells.size_of, result.strata))
        shown = cells.largest(sizes, _MOST_DELAY_PANELS)
        for at in shown:
            panels.append((names[at], [result.strata[at].arms[x].delay_cdf for x in design.arms]))
        caption += cells.some_of(shown, names)
    yield Heading("How long outcomes take")
    yield Plot(delay_plot(panels, labels, seen), caption)


def design_section(design: Design, trial: TrialFacts, method_version: int) -> Iterator[Block]:
    factors = (f"{name} ({', '.join(levels)})" for name, levels in design.factors.items())
    settings = design_settings(design) | {"Factors": "; ".join(factors) or "none"}
    bounds = {
        "Least outcome allowed": design.outcome.min,
        "Most outcome allowed": design.outcome.max,
    }
    settings |= {name: f"{bound:.15g}" for name, bound in bounds.items() if bound is not None}
    settings |= {
        "Stages close": trial.stage_close,
        "Blinded": "yes" if trial.blinded else "no",
        "Created": cells.moment(trial.created_at),
        "Method version": str(method_version),
    }
    yield Heading("Design")
    yield Facts(list(settings.items()))

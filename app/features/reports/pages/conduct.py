"""The sections on how the trial ran: its people, its allocation, its delays and its design."""

from collections.abc import Iterator, Sequence

from app.common.wording import fixed, percent
from app.features.reports.pages import cells
from app.features.reports.pages.flow_plot import flow_plot
from app.features.reports.pages.stage_plots import allocation_plot, delay_plot
from app.features.reports.schemas import Adaptation, ByArm, FinalReport, StageAllocation, TrialFacts
from app.formats.documents.design_settings import design_settings
from app.formats.documents.document import Block, Facts, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.design.strata import Covariates
from app.stats.results.schemas import Interim, Report

MOST_ADAPTATIONS_LISTED = 60
_MOST_DELAY_PANELS = 8


def flow_section(design: Design, report: FinalReport) -> Iterator[Block]:
    yield Heading("Flow of participants")
    yield Plot(
        flow_plot(cells.arm_labels(design), [report.flow[name] for name in design.arms]),
        "Everyone stays in the arm and stratum they were randomized in, and counts once. The "
        "service has no record of who was screened, or of who received their treatment.",
    )


def baseline_section(design: Design, report: FinalReport) -> Iterator[Block]:
    totals = [report.flow[name].participants for name in design.arms]

    def row(factor: str, level: str, arms: ByArm) -> list[str]:
        counts = [arms[name] for name in design.arms]
        return [factor, level, *map(cells.of_total, [*counts, sum(counts)], [*totals, sum(totals)])]

    rows = [
        [*row(factor.factor, x.level, x.arms), fixed(sum(x.corrected.values()))]
        for factor in report.baseline
        for x in factor.levels
    ]
    moved = any(note.code == "sites-changed" for note in report.notes)
    heading = "Site, after moves" if moved else "Site"
    rows += [[*row(heading, cells.site_label(x.site), x.arms), ""] for x in report.sites]
    if not rows:
        return
    labels = zip([*cells.arm_labels(design), "All"], [*totals, sum(totals)], strict=True)
    corrected = sum(flow.baseline_corrected for flow in report.flow.values())
    yield Heading("Baseline")
    yield Table(
        ["Factor", "Level", *(f"{label}\nN = {total:,}" for label, total in labels), "Corrected"],
        rows,
        "As randomized. The probabilities may differ between strata, so the arms need not be alike "
        "here; the analysis compares them within strata. Corrected counts those later found to "
        f"have another level: {corrected:,} of the participants in all.",
        words=(0, 1),
    )


def allocation_section(design: Design, stages: Sequence[StageAllocation]) -> Iterator[Block]:
    if not stages:
        return
    treatment, labels = design.arms[1], cells.arm_labels(design)
    names = cells.stratum_labels(list(design.strata))
    sizes = [sum(sum(x.strata[at].enrolled.values()) for x in stages) for at in range(len(names))]
    shown = cells.largest(sizes, cells.MOST_STRATA_PLOTTED)
    strata = [(names[at], [x.strata[at].probabilities[treatment] for x in stages]) for at in shown]
    yield Heading("Allocation by stage")
    if all(x.probabilities[treatment] == 0.5 for stage in stages for x in stage.strata):
        yield Paragraph("Every stage ran at 1:1 in every stratum.")
    else:
        caption = f"Each stage's probability of {labels[1]}, by stratum."
        caption += cells.strata_key(list(design.strata))
        yield Plot(allocation_plot(strata, labels[1]), caption + cells.some_of(shown, names))
    rows = []
    for stage in stages:
        counts = [stage.enrolled[name] for name in design.arms]
        share = percent(counts[1] / sum(counts) if sum(counts) else None, 0)
        label = f"{stage.stage}{' (imported)' * stage.imported}"
        rows.append([label, *map(fixed, [stage.planned, sum(counts), *counts]), share])
    imported = "An imported stage ran in another system, which set its probabilities."
    yield Table(
        ["Stage", "Planned", "Participants", *labels, f"Share on {labels[1]}"],
        rows,
        imported * any(stage.imported for stage in stages),
    )


def adaptations_section(design: Design, adaptations: Sequence[Adaptation]) -> Iterator[Block]:
    yield Heading("Adaptations, and why")
    if not adaptations:
        yield Paragraph("No interim changed the probabilities of a stage that went on to enrol.")
        return
    treatment, names = design.arms[1], cells.stratum_labels(list(design.strata))

    def name(covariates: Covariates) -> str:
        return names[design.strata.number(covariates)]

    changes = [abs(x.after[treatment] - x.before[treatment]) for x in adaptations]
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
            percent(x.before[treatment]),
            percent(x.after[treatment]),
            x.reason,
        ]
        for x in listed
    ]
    yield Table(
        ["After stage", "Stratum", "From", "To", "Reason given at the time"],
        rows,
        f"From and To are the probability of {cells.arm_labels(design)[1]}."
        + cells.strata_key(list(design.strata)),
        words=(0, 1, 4),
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
        sizes = [sum(arm.enrolled for arm in x.arms.values()) for x in result.strata]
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

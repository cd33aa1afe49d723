"""The sections on the probabilities that the stages ran with, and the reasons for them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import nan

from app.common.wording import ABSENT, counted, fixed, percent
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels, strata_key, stratum_labels
from app.features.reports.pages.largest import enrolled_in, positions_of_largest, strata_left_out
from app.features.reports.pages.reasons import ReasonRow, reason_blocks
from app.features.reports.pages.stage_plots import (
    Panel,
    Series,
    several_arm_allocation_plot,
    two_arm_allocation_plot,
)
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_chances
from app.stats.results.schemas import arm_probabilities
from app.trial.interim import StoredInterim
from app.trial.report.allocation import largest_change
from app.trial.report.schemas import Adaptation, StageAllocation

_MOST_STRATA_PLOTTED = 64
# With more than two arms each stratum needs a panel, so fewer fit.
_MOST_STRATUM_PANELS = 9
_ROUNDING_ERROR = 1e-9
_SMALLEST_CHANGE_LISTED = 0.01


def allocation_section(
    design: Design, stages: Sequence[StageAllocation], *, has_imports: bool = False
) -> Iterator[Block]:
    """Show the probabilities that each stage ran with, and the people that each arm got."""
    if not stages:
        return
    yield Heading("Allocation by stage")
    stages = [stage for stage in stages if stage.planned]
    adapted_strata = _adapted_strata(design, stages)
    if adapted_strata:
        yield _allocation_plot(design, stages, adapted_strata)
    elif not has_imports:
        # With imports, the design's ratio is not known to be the one that was used.
        yield Paragraph(f"Every stage ran at {design.ratio()}.")
    yield _allocation_table(design, stages)


def _adapted_strata(design: Design, stages: Sequence[StageAllocation]) -> list[int]:
    """Give the numbers of the strata that ever left the design's own ratio."""
    unadapted = arm_probabilities(design, unadapted_chances(design))
    adapted = set()
    for stage in stages:
        for stratum, allocation in enumerate(stage.strata):
            if largest_change(unadapted, allocation.probabilities) > _ROUNDING_ERROR:
                adapted.add(stratum)
    return sorted(adapted)


def _allocation_table(design: Design, stages: Sequence[StageAllocation]) -> Table:
    labels = arm_labels(design)
    two_arms = len(design.arms) == 2
    headings = ["Stage", "Planned", "Participants", *labels]
    if two_arms:
        headings.append(f"Share on {labels[1]}")
    rows = []
    for stage in stages:
        counts = [stage.enrolled[name] for name in design.arms]
        total = sum(counts)
        label = f"{stage.stage} (imported)" if stage.imported else str(stage.stage)
        row = [label, fixed(stage.planned), fixed(total)]
        open_arms = design.open_arms(stage.stage)
        row += [fixed(count) if arm in open_arms else ABSENT for arm, count in enumerate(counts)]
        if two_arms:
            row.append(percent(counts[1] / total if total else None, 0))
        rows.append(row)
    caption = ""
    if any(stage.imported for stage in stages):
        caption += "An imported stage ran in another system, which set its probabilities."
    if any(len(design.open_arms(stage.stage)) < len(design.arms) for stage in stages):
        caption += " A dash means that the arm was not open."
    run_here = [stage for stage in stages if not stage.imported]
    if any(sum(stage.enrolled.values()) > stage.planned for stage in run_here):
        caption += cells.PLACES_LEFT
    return Table(headings, rows, caption.strip())


def _allocation_plot(
    design: Design, stages: Sequence[StageAllocation], adapted_strata: list[int]
) -> Plot:
    """Plot the probabilities, stage by stage, of the largest of the strata that adapted."""
    arms = arm_labels(design)
    strata = stratum_labels(design)
    if len(arms) == 2:
        shown = _largest_strata(stages, adapted_strata, _MOST_STRATA_PLOTTED)
        series = [
            Series(strata[stratum], _probabilities_by_stage(stages, stratum, design.arms[1]))
            for stratum in shown
        ]
        plot = two_arm_allocation_plot(series, arms[1])
        by_stratum = ", by stratum" if design.factors else ""
        caption = f"Each stage's probability of {arms[1]}{by_stratum}."
    else:
        shown = _largest_strata(stages, adapted_strata, _MOST_STRATUM_PANELS)
        panels = []
        for stratum in shown:
            curves = [_probabilities_by_stage(stages, stratum, arm) for arm in design.arms]
            panels.append(Panel(strata[stratum], curves))
        plot = several_arm_allocation_plot(panels, arms)
        caption = "Each stage's probability of each arm."
    unadapted = len(strata) - len(adapted_strata)
    if unadapted:
        caption += (
            f" Not shown: {counted(unadapted, 'stratum', 'strata')} at {design.ratio()} throughout."
        )
    caption += strata_key(design)
    caption += strata_left_out(shown=len(shown), total=len(adapted_strata))
    return Plot(plot, caption)


def _largest_strata(stages: Sequence[StageAllocation], among: list[int], most: int) -> list[int]:
    enrolled: Counter[int] = Counter()
    for stage in stages:
        for stratum, allocation in enumerate(stage.strata):
            enrolled[stratum] += sum(allocation.enrolled.values())
    sizes = [enrolled[stratum] for stratum in among]
    return [among[position] for position in positions_of_largest(sizes, most)]


def _probabilities_by_stage(
    stages: Sequence[StageAllocation], stratum: int, arm: str
) -> list[float]:
    """Give an arm's probability in a stratum, from stage 1 on.

    It is NaN, which a plot leaves as a gap, where the stratum or the stage had no probabilities.
    """
    probabilities = [nan] * stages[-1].stage
    for stage in stages:
        # An amendment can add strata that the earlier stages did not have.
        if stratum < len(stage.strata):
            probabilities[stage.stage - 1] = stage.strata[stratum].probabilities[arm]
    return probabilities


def adaptations_section(design: Design, adaptations: Sequence[Adaptation]) -> Iterator[Block]:
    """Show each change that an interim made to the probabilities, with the reason given then."""
    strata = stratum_labels(design)
    changes = [
        ReasonRow(
            stage=adaptation.after_stage,
            stratum=strata[design.strata.number(adaptation.covariates)],
            before=adaptation.before,
            after=adaptation.after,
            reason=adaptation.reason,
            importance=largest_change(adaptation.before, adaptation.after),
        )
        for adaptation in adaptations
    ]
    yield Heading("Adaptations, and why")
    if not changes:
        yield Paragraph("No interim changed the probabilities of a stage that went on to enrol.")
    large_changes = [change for change in changes if change.importance >= _SMALLEST_CHANGE_LISTED]
    yield from reason_blocks(design, large_changes)
    slight = len(changes) - len(large_changes)
    if slight:
        yield Paragraph(f"Not listed: {counted(slight, 'change')} of under one percentage point.")


def plan_section(design: Design, interim: StoredInterim) -> Iterator[Block]:
    """Show the probabilities that an interim set for the next stage, with its reasons."""
    plans = [
        ReasonRow(
            stage=interim.stage,
            stratum=label,
            before=None,
            after=stratum.probabilities,
            reason=stratum.reason,
            importance=enrolled_in(stratum),
        )
        for label, stratum in zip(stratum_labels(design), interim.strata, strict=True)
        if stratum.probabilities
    ]
    yield Heading("Next probabilities, and why")
    if not plans:
        yield Paragraph("No enrolling stage is left, so there are none.")
    lead = f"For stage {interim.stage + 1}, as planned when stage {interim.stage} closed. "
    if interim.trigger == "import":
        lead += "That stage was imported. If the next was too, it did not use these probabilities. "
    yield from reason_blocks(design, plans, caption_lead=lead)

"""The sections on the probabilities that the stages ran with, and the reasons for them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import nan
from typing import NamedTuple

from app.common.wording import counted, fixed, listed, percent
from app.features.reports.pages import cells
from app.features.reports.pages.stage_plots import allocation_plot, arm_allocation_plot
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.methods.interface import unadapted_chances
from app.stats.results.schemas import Probabilities, arm_probabilities
from app.trial.interim import StoredInterim
from app.trial.report.allocation import largest_change
from app.trial.report.schemas import Adaptation, StageAllocation

MOST_ROWS_LISTED = 60
_MOST_ROWS_ALIKE = 4
_MOST_ALLOCATION_PANELS = 9
_SLIGHT = 0.01


class _Reasoned(NamedTuple):
    """One stratum's probabilities for the stage after this one."""

    stage: int
    stratum: str
    before: Probabilities | None
    after: Probabilities
    reason: str
    weight: float
    """The heaviest are shown."""


def allocation_section(
    design: Design, stages: Sequence[StageAllocation], *, has_imports: bool = False
) -> Iterator[Block]:
    """With imports, the design's ratio is not known to be the one that was used."""
    if not stages:
        return
    labels, several = cells.arm_labels(design), len(design.arms) > 2
    yield Heading("Allocation by stage")
    planned = arm_probabilities(design, unadapted_chances(design))
    stages = [stage for stage in stages if stage.planned]
    moved = {
        at
        for stage in stages
        for at, own in enumerate(stage.strata)
        if largest_change(planned, own.probabilities) > 1e-9
    }
    if moved:
        yield _allocation_plot(design, stages, sorted(moved))
    elif not has_imports:
        yield Paragraph(f"Every stage ran at {design.ratio()}.")
    headings = ["Stage", "Planned", "Participants", *labels]
    if not several:
        headings.append(f"Share on {labels[1]}")
    rows = []
    for stage in stages:
        counts = [stage.enrolled[name] for name in design.arms]
        label = f"{stage.stage} (imported)" if stage.imported else str(stage.stage)
        row = [label, *map(fixed, [stage.planned, sum(counts), *counts])]
        if not several:
            row.append(percent(counts[1] / sum(counts) if sum(counts) else None, 0))
        rows.append(row)
    caption = ""
    if any(stage.imported for stage in stages):
        caption += "An imported stage ran in another system, which set its probabilities."
    if any(sum(x.enrolled.values()) > x.planned and not x.imported for x in stages):
        caption += cells.PLACES_LEFT
    yield Table(headings, rows, caption.strip())


def _allocation_plot(design: Design, stages: Sequence[StageAllocation], moved: list[int]) -> Plot:
    """`moved` are the strata that ever left the design's own ratio."""
    labels, names = cells.arm_labels(design), cells.stratum_labels(list(design.strata))
    cohorts = {(x.stage, at): own for x in stages for at, own in enumerate(x.strata)}
    sizes = [0] * len(names)
    for (_, at), own in cohorts.items():
        sizes[at] += sum(own.enrolled.values())

    def largest(most: int) -> list[int]:
        return [moved[at] for at in cells.largest([sizes[at] for at in moved], most)]

    def chances(stratum: int, arm: str) -> list[float]:
        """With gaps where the stratum, or the stage, had no probabilities."""
        found = (cohorts.get((stage, stratum)) for stage in range(1, stages[-1].stage + 1))
        return [own.probabilities[arm] if own else nan for own in found]

    if len(labels) == 2:
        shown = largest(cells.MOST_STRATA_PLOTTED)
        plot = allocation_plot(
            [(names[at], chances(at, design.arms[1])) for at in shown], labels[1]
        )
        by_stratum = ", by stratum" if design.factors else ""
        caption = f"Each stage's probability of {labels[1]}{by_stratum}."
    else:
        shown = largest(_MOST_ALLOCATION_PANELS)
        panels = [(names[at], [chances(at, arm) for arm in design.arms]) for at in shown]
        plot, caption = arm_allocation_plot(panels, labels), "Each stage's probability of each arm."
    if still := len(names) - len(moved):
        caption += (
            f" Not shown: {counted(still, 'stratum', 'strata')} at {design.ratio()} throughout."
        )
    caption += cells.strata_key(list(design.strata))
    return Plot(plot, caption + cells.some_of(shown, [names[at] for at in moved]))


def adaptations_section(design: Design, adaptations: Sequence[Adaptation]) -> Iterator[Block]:
    names = cells.stratum_labels(list(design.strata))
    changes = [
        _Reasoned(
            x.after_stage,
            names[design.strata.number(x.covariates)],
            x.before,
            x.after,
            x.reason,
            largest_change(x.before, x.after),
        )
        for x in adaptations
    ]
    yield Heading("Adaptations, and why")
    if not changes:
        yield Paragraph("No interim changed the probabilities of a stage that went on to enrol.")
    yield from _reason_blocks(design, [x for x in changes if x.weight >= _SLIGHT], "")
    if slight := sum(x.weight < _SLIGHT for x in changes):
        yield Paragraph(f"Not listed: {counted(slight, 'change')} of under one percentage point.")


def plan_section(design: Design, interim: StoredInterim) -> Iterator[Block]:
    names = cells.stratum_labels(list(design.strata))
    plans = [
        _Reasoned(interim.stage, name, None, x.probabilities, x.reason, cells.size_of(x))
        for name, x in zip(names, interim.strata, strict=True)
        if x.probabilities
    ]
    yield Heading("Next probabilities, and why")
    if not plans:
        yield Paragraph("No enrolling stage is left, so there are none.")
    caption = f"For stage {interim.stage + 1}, as planned when stage {interim.stage} closed. "
    if interim.trigger == "import":
        caption += "That stage was imported; if the next was too, it did not run on these. "
    yield from _reason_blocks(design, plans, caption)


def _reason_blocks(design: Design, rows: Sequence[_Reasoned], caption: str) -> Iterator[Block]:
    """Rows whose reasons differ only in their figures become one sentence, if there are many."""
    alike = defaultdict(list)
    for row in rows:
        alike[_without_figures(row)].append(row)
    merged = [group for group in alike.values() if len(group) > _MOST_ROWS_ALIKE]
    single = [row for row in rows if len(alike[_without_figures(row)]) <= _MOST_ROWS_ALIKE]
    shown = [single[at] for at in cells.largest([x.weight for x in single], MOST_ROWS_LISTED)]
    if shown:
        more = f" These are the largest of {len(single):,}." if len(shown) < len(single) else ""
        yield _reasons_table(design, shown, caption, more)
    yield from (Paragraph(_in_one_sentence(design, group)) for group in merged)
    if merged:
        yield Paragraph(
            "The report's data file has each stratum's own figures."
            + cells.strata_key(list(design.strata)),
            "muted",
        )


def _without_figures(row: _Reasoned) -> str:
    return re.sub(r"\b\d+(\.\d+)?(?=%| (times|on|more) )", "", row.reason)


def _reasons_table(design: Design, rows: Sequence[_Reasoned], lead: str, more: str) -> Table:
    changes = rows[0].before is not None
    by_stratum = len(design.strata) > 1
    words = ["After stage"] if changes else []
    if by_stratum:
        words.append("Stratum")
    figures = ["From", "To"] if changes else ["Probabilities"]
    body = []
    for row in rows:
        place = [str(row.stage)] if changes else []
        if by_stratum:
            place.append(row.stratum)
        shares = [cells.in_percent(design, x) for x in (row.before, row.after) if x]
        body.append([*place, *shares, row.reason])
    order = " : ".join(cells.arm_labels(design))
    caption = f"{lead}The probabilities are in percent, for {order}.{more}"
    headings = [*words, *figures, "Reason given at the time" if changes else "Reason"]
    narrow = len(design.arms) <= cells.MOST_ARMS_SIDE_BY_SIDE
    wrapped = [at for at, x in enumerate(headings) if not (narrow and x in figures) or not at]
    return Table(headings, body, caption + cells.strata_key(list(design.strata)), words=wrapped)


def _in_one_sentence(design: Design, group: Sequence[_Reasoned]) -> str:
    strata, stages = len({x.stratum for x in group}), sorted({x.stage for x in group})
    where = f"In {strata:,} of the {len(design.strata):,} strata"
    if strata == len(design.strata):
        where = "In every stratum" if strata > 1 else "For everyone"
    if group[0].before:
        where += f", in {len(group):,} changes after {cells.stages_phrase(stages)}"
    ranges = []
    for arm, label in zip(design.arms, cells.arm_labels(design), strict=True):
        low, high = (percent(end(x.after[arm] for x in group), 0) for end in (min, max))
        ranges.append(f"{low} for {label}" if high == low else f"{low} to {high} for {label}")
    example = max(group, key=lambda row: row.weight)
    why = example.reason
    if any(x.reason != why for x in group):
        place = example.stratum if strata > 1 else f"stage {example.stage}"
        why = f"The reasons are alike; this is the one for {place}: {why}"
    return f"{where}, the probabilities are {listed(ranges)}. {why}"

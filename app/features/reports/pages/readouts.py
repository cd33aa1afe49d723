"""The section on early readouts: what they added, who counts by them, and each arm's course."""

from collections.abc import Iterator

from app.common.wording import fixed
from app.features.reports.pages.course_plot import course_plot
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.arm_changes import all_controls_caveat
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.outcome_tables import given_values_sentence
from app.formats.documents.readout_tables import course_table, readouts_finding
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report


def readouts_section(design: Design, result: Report | Interim) -> Iterator[Block]:
    readouts = result.readouts
    if readouts is None:
        return
    yield Heading("Early readouts")
    yield Paragraph(
        f"{readouts_finding(design, readouts)} Readouts only sharpen the effect on the outcome "
        "itself, and never stand in for it."
    )
    if any(readouts.by_readouts_alone.values()):
        yield _who_counts_table(design, result, readouts.by_readouts_alone)
    if not any(arm.observed for visit in readouts.course for arm in visit.arms.values()):
        return
    caveats = given_values_sentence(design, result) + all_controls_caveat(design)
    yield course_plot(design, readouts.course, caveats)
    if table := course_table(design, result, arm_labels(design)):
        yield table


def _who_counts_table(
    design: Design, result: Report | Interim, by_readouts_alone: dict[str, int]
) -> Table:
    counts = []
    for name in design.arms:
        arm = result.arms[name]
        by_readouts = by_readouts_alone[name]
        neither = arm.enrolled - arm.observed - by_readouts
        counts.append([arm.enrolled, arm.observed, by_readouts, neither])
    counts.append([sum(column) for column in zip(*counts, strict=True)])
    labels = [*arm_labels(design), "All"]
    rows = [[label, *map(fixed, row)] for label, row in zip(labels, counts, strict=True)]
    headings = ["Arm", "Participants", "With an outcome", "Count by readouts alone", "Neither"]
    return Table(headings, rows, strong=[len(rows) - 1])

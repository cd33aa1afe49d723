"""Lays out the strata's probabilities beside the reasons for them.

A trial can have thousands of such rows. So rows whose reasons differ only in their figures become
one sentence if there are many of them, and only the most important of the rest are listed.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.common.wording import listed, percent
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels, strata_key
from app.features.reports.pages.largest import positions_of_largest
from app.formats.documents.document import Block, Paragraph, Table
from app.stats.design.design import Design
from app.stats.results.schemas import Probabilities

_MOST_ROWS_LISTED = 60
_MOST_ROWS_ALIKE = 4
# A number that is followed by "%", "times", "on" or "more".
_FIGURE = re.compile(r"\b\d+(\.\d+)?(?=%| (times|on|more) )")


class ReasonRow(NamedTuple):
    """The probabilities that the interim of `stage` set for one stratum in the next stage."""

    stage: int
    stratum: str
    before: Probabilities | None
    """This is None where the row shows a plan, and not a change."""
    after: Probabilities
    reason: str
    importance: float
    """Where there is no room for every row, those with the highest are shown."""


def reason_blocks(
    design: Design, rows: Sequence[ReasonRow], *, caption_lead: str = ""
) -> Iterator[Block]:
    rows_by_wording = defaultdict(list)
    for row in rows:
        rows_by_wording[_wording(row)].append(row)
    merged_groups = [group for group in rows_by_wording.values() if len(group) > _MOST_ROWS_ALIKE]
    unmerged = [row for row in rows if len(rows_by_wording[_wording(row)]) <= _MOST_ROWS_ALIKE]
    if unmerged:
        yield _reasons_table(design, unmerged, caption_lead)
    for group in merged_groups:
        yield Paragraph(_in_one_sentence(design, group))
    if merged_groups:
        yield Paragraph(
            f"The report's data file has each stratum's own figures.{strata_key(design)}", "muted"
        )


def _wording(row: ReasonRow) -> str:
    """Give the row's reason without its figures."""
    return _FIGURE.sub("", row.reason)


def _reasons_table(design: Design, rows: Sequence[ReasonRow], caption_lead: str) -> Table:
    positions = positions_of_largest([row.importance for row in rows], _MOST_ROWS_LISTED)
    shown = [rows[position] for position in positions]
    are_changes = shown[0].before is not None
    by_stratum = len(design.strata) > 1

    headings = []
    if are_changes:
        headings.append("After stage")
    if by_stratum:
        headings.append("Stratum")
    probability_headings = ["From", "To"] if are_changes else ["Probabilities"]
    headings += probability_headings
    headings.append("Reason given at the time" if are_changes else "Reason")

    body = []
    for row in shown:
        line = []
        if are_changes:
            line.append(str(row.stage))
        if by_stratum:
            line.append(row.stratum)
        if row.before:
            line.append(cells.probabilities_in_percent(design, row.before))
        line.append(cells.probabilities_in_percent(design, row.after))
        line.append(row.reason)
        body.append(line)

    arm_order = " : ".join(arm_labels(design))
    caption = f"{caption_lead}The probabilities are in percent, for {arm_order}."
    if len(shown) < len(rows):
        caption += f" These are the largest of {len(rows):,}."
    caption += strata_key(design)

    # The probabilities of many arms need to wrap as words do. The first column always may.
    many_arms = len(design.arms) > cells.MOST_ARMS_SIDE_BY_SIDE
    wrapping_columns = [
        column
        for column, heading in enumerate(headings)
        if column == 0 or many_arms or heading not in probability_headings
    ]
    return Table(headings, body, caption, words=wrapping_columns)


def _in_one_sentence(design: Design, group: Sequence[ReasonRow]) -> str:
    """Sum up rows with alike reasons: where they hold, their range, and one of the reasons."""
    stratum_count = len({row.stratum for row in group})
    if stratum_count != len(design.strata):
        where = f"In {stratum_count:,} of the {len(design.strata):,} strata"
    elif stratum_count > 1:
        where = "In every stratum"
    else:
        where = "For everyone"
    if group[0].before:
        stages = sorted({row.stage for row in group})
        where += f", in {len(group):,} changes after {cells.stages_phrase(stages)}"

    example = max(group, key=lambda row: row.importance)
    why = example.reason
    if any(row.reason != example.reason for row in group):
        place = example.stratum if stratum_count > 1 else f"stage {example.stage}"
        why = f"The reasons are alike; this is the one for {place}: {example.reason}"
    return f"{where}, the probabilities are {_probability_ranges(design, group)}. {why}"


def _probability_ranges(design: Design, group: Sequence[ReasonRow]) -> str:
    ranges = []
    for arm, label in zip(design.arms, arm_labels(design), strict=True):
        probabilities = [row.after[arm] for row in group]
        low = percent(min(probabilities), 0)
        high = percent(max(probabilities), 0)
        ranges.append(f"{low} for {label}" if high == low else f"{low} to {high} for {label}")
    return listed(ranges)

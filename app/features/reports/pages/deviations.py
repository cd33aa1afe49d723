"""The section on deviations from the protocol: counts by arm, and reasons for all arms together."""

from collections.abc import Iterator, Mapping

from app.common.wording import counted, fixed
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.outcome_tables import count_and_percent
from app.stats.design.design import Design
from app.trial.report.schemas import DeviationCounts, Deviations, DeviationsByArm

_HEADING = "Deviations from the protocol"
_MOST_REASONS_SHOWN = 20


def deviations_section(
    design: Design, deviations: DeviationsByArm | None, participants: Mapping[str, int]
) -> Iterator[Block]:
    """Show the deviations by arm. `participants` has each arm's number of people."""
    if deviations is None:
        return
    rows = [
        _arm_row(label, deviations.arms[name], participants[name])
        for name, label in zip(design.arms, arm_labels(design), strict=True)
    ]
    rows.append(_arm_row("All", deviations, sum(participants.values())))
    headings = ["Arm", "Participants", "With a deviation", "Excluded by one", "Per-protocol set"]
    caption = (
        "Those excluded are left out of the per-protocol result alone. The per-protocol set counts "
        "people with an outcome or without."
    )
    yield Heading(_HEADING, 3)
    yield Table(headings, rows, caption, strong=[len(rows) - 1])
    yield _reasons_table(deviations)


def pooled_deviations_section(deviations: Deviations | None) -> Iterator[Block]:
    if deviations is None:
        return
    yield Heading(_HEADING)
    people = counted(deviations.people, "participant has", "participants have")
    yield Paragraph(
        f"On all arms together, {people} a deviation. That excludes {deviations.excluded:,} from "
        "the per-protocol result."
    )
    yield _reasons_table(deviations)


def _arm_row(label: str, counts: DeviationCounts, participants: int) -> list[str]:
    return [
        label,
        fixed(participants),
        count_and_percent(counts.people, participants),
        count_and_percent(counts.excluded, participants),
        fixed(participants - counts.excluded),
    ]


def _reasons_table(deviations: Deviations) -> Table:
    shown = deviations.reasons[:_MOST_REASONS_SHOWN]
    rows = [[counts.reason, fixed(counts.people), fixed(counts.excluded)] for counts in shown]
    caption = "The reasons are for all arms together, and one person may have several."
    if len(shown) < len(deviations.reasons):
        caption += (
            f" These are the {len(shown)} commonest of {len(deviations.reasons):,}; the report's "
            "data file has them all."
        )
    return Table(["Reason", "People", "Excluded by it"], rows, caption)

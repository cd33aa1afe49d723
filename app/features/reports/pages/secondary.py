"""The sections on harms and on the other secondary outcomes: by arm, or of all arms together."""

from collections.abc import Iterator, Mapping

from app.common.wording import listed
from app.features.reports.interim_schemas import ClosedReport
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.secondary_tables import (
    NOT_ADJUSTED,
    ONLY_EVENTS_MARK,
    SecondaryResults,
    event_cell,
    note_sentences,
    only_events_warning,
    only_events_warnings,
    secondary_table,
    summary_cell,
    with_role,
    without_empty_columns,
)
from app.stats.design.design import Design
from app.trial.report.secondary import PooledHarm


def only_events_blocks(design: Design, results: SecondaryResults) -> Iterator[Block]:
    for warning in only_events_warnings(design, results):
        yield Paragraph(warning, "warning")


def secondary_section(
    design: Design, results: SecondaryResults, *, safety: bool, basis: str = ""
) -> Iterator[Block]:
    """Show the harms, or else the other outcomes. `basis` says which values they are of."""
    results = with_role(design, results, safety=safety)
    if not results:
        return
    yield Heading("Harms" if safety else "Secondary outcomes")
    text = f"{basis} {NOT_ADJUSTED}".strip()
    if safety:
        text += " A large p-value does not show that a treatment is safe."
    yield Paragraph(text)
    yield secondary_table(design, results, arm_labels(design))
    yield from only_events_blocks(design, results)
    for sentence in note_sentences(design, results):
        yield Paragraph(sentence, "warning")


def deaths_blocks(design: Design, report: ClosedReport) -> Iterator[Block]:
    """Give each arm's deaths by status, which a committee looks for beside the harms."""
    arms = [report.withdrawals[name] for name in design.arms]
    if not any(arm.statuses.died for arm in arms):
        return
    by_arm = [
        f"{arm.statuses.died:,} of {arm.randomized:,} on {label}"
        for arm, label in zip(arms, arm_labels(design), strict=True)
    ]
    if not any(result.safety for result in report.secondary.values()):
        yield Heading("Deaths")
    text = f"As of today, the participants with the status “died” are {listed(by_arm)}."
    if design.stages_ended_by_arms:
        text += (
            " The arms were open at different times, so their participants have not been followed "
            "for equally long."
        )
    yield Paragraph(text)


def pooled_only_events_blocks(harms: Mapping[str, PooledHarm]) -> Iterator[Block]:
    labels = [harm.outcome.name or name for name, harm in harms.items() if _has_only_events(harm)]
    if labels:
        yield Paragraph(only_events_warning(labels), "warning")


def pooled_harms_section(harms: Mapping[str, PooledHarm]) -> Iterator[Block]:
    if not harms:
        return
    rows = []
    for name, harm in harms.items():
        only_events = _has_only_events(harm)
        group = harm.as_group(harm.observed, harm.mean, harm.sd)
        # Silence means no event here, so the values that have come are no base for a share.
        is_told_at_once = harm.outcome.follow_up == "until_told"
        summary = summary_cell(harm.outcome, group, only_events=only_events or is_told_at_once)
        out_of = harm.participants if is_told_at_once else harm.observed
        rows.append(
            [
                harm.outcome.name or name,
                f"{harm.observed:,} / {harm.participants:,}",
                event_cell(harm.with_event, out_of, only_events=only_events),
                ONLY_EVENTS_MARK if only_events else summary,
            ]
        )
    headings = ["Harm", "With a value / randomized", "With the event", "Summary"]
    caption = "The figures are crude, and of those with a value."
    if any(harm.outcome.levels for harm in harms.values()):
        caption += " A median has its quartiles."
    if any(harm.outcome.follow_up == "until_told" for harm in harms.values()):
        caption += " Where events are reported at once, their share is of everyone randomized."
    yield Heading("Harms, on all arms together")
    yield without_empty_columns(Table(headings, rows, caption, words=(0, 3)))


def _has_only_events(harm: PooledHarm) -> bool:
    if harm.outcome.follow_up == "until_told":
        return False
    return 0 < (harm.with_event or 0) == harm.observed < harm.participants

"""The tables that sum up each arm's outcomes: overall, and at each level of a variable."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from app.common.wording import ABSENT, fixed
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.arm_changes import all_controls_caveat
from app.formats.documents.design_settings import value_if_missing
from app.formats.documents.document import Table
from app.formats.documents.outcome_tables import (
    count_and_percent,
    events_table,
    given_values_sentence,
)
from app.stats.design.design import Design
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import EffectEstimate, Interim, Report


class LevelOutcomes(NamedTuple):
    """Each arm's outcomes at one level. Only a variable's first level carries its name."""

    variable: str
    level: str
    arms: Sequence[GroupSummary]


def arms_table(design: Design, result: Report | Interim) -> Table:
    if table := events_table(design, result, arm_labels(design)):
        return table

    arms = [result.arms[name] for name in design.arms]
    effect = result.effects[0]
    kind = design.outcome.kind
    mean_name = cells.mean_name(design)
    # The first release stored no crude means.
    has_crude = any(arm.mean is not None or arm.levels for arm in arms)
    has_standardised = not design.is_scored

    headings = ["Arm", "Participants", "With an outcome"]
    caption = ""
    if has_crude:
        headings.append(kind.words.summary_heading)
    if has_standardised:
        headings.append(f"Standardised {mean_name}")
        caption = (
            f"The standardised {mean_name} is the one expected if everyone had been on that arm."
        )

    given = value_if_missing(design.outcome)
    if given and isinstance(result, Report):
        headings[2] = "With an outcome, or given one"
        caption += given_values_sentence(design, result)
    elif given:
        caption += f" Only the final analysis counts those with no outcome as {given}."

    caption += all_controls_caveat(design)

    rows = []
    for label, arm in zip(arm_labels(design), arms, strict=True):
        row = [label, fixed(arm.enrolled), count_and_percent(arm.observed, arm.enrolled)]
        if has_crude:
            group = arm.as_group(arm.observed, arm.mean, arm.sd)
            row.append(kind.summary(group, partial(cells.mean, effect=effect)))
        if has_standardised:
            row.append(_standardised_mean(design, arm, effect))
        rows.append(row)

    enrolled = sum(arm.enrolled for arm in arms)
    observed = sum(arm.observed for arm in arms)
    totals = ["All", fixed(enrolled), count_and_percent(observed, enrolled)]
    blanks = [""] * (len(headings) - len(totals))
    rows.append(totals + blanks)
    words = (0, 3) if has_crude and cells.has_wordy_levels(design) else (0,)
    return Table(headings, rows, caption.strip(), words=words)


def _standardised_mean(design: Design, arm: ArmSummary, effect: EffectEstimate) -> str:
    # An interim, or an older report, can hold a risk of 0 for an arm that had events.
    if design.outcome.kind.mean_is_risk and arm.standardised_mean == 0 and arm.mean:
        return ABSENT
    return cells.mean_or_risk(design, arm.standardised_mean, effect)


def outcomes_by_level_table(
    design: Design,
    levels: Sequence[LevelOutcomes],
    effect: EffectEstimate,
    heading: str,
    *,
    with_sd: bool,
) -> Table:
    """Give each arm a column, or else a row if its cells are words and would not fit."""
    kind = design.outcome.kind
    labels = arm_labels(design)
    key = kind.counted_summary_key(with_sd=with_sd) + all_controls_caveat(design)
    show_mean = partial(cells.mean, effect=effect)
    a_row_an_arm = cells.has_wordy_levels(design)

    rows = []
    for variable, level, groups in levels:
        summaries = [kind.counted_summary(group, show_mean, with_sd=with_sd) for group in groups]
        if a_row_an_arm:
            rows.append([variable, level, labels[0], summaries[0]])
            rows += [["", "", *pair] for pair in zip(labels[1:], summaries[1:], strict=True)]
        elif len(labels) > cells.MOST_ARMS_SIDE_BY_SIDE:
            rows.append([variable, level, *map(_a_figure_a_line, summaries, groups)])
        else:
            rows.append([variable, level, *summaries])

    if a_row_an_arm:
        return Table([heading, "Level", "Arm", "Outcomes"], rows, key, words=(0, 1, 2, 3))
    return Table([heading, "Level", *labels], rows, key, words=(0, 1))


def _a_figure_a_line(summary: str, group: GroupSummary) -> str:
    summary = summary.replace("; n = ", "\nn=").replace(" (", "\n(")
    if group.observed > 999 or " / " in summary:
        return summary.replace("/ ", "/").replace("/", "/\n")
    return summary

"""The table that sums up each arm: its participants, and what is known of their outcomes."""

from functools import partial

from app.common.wording import ABSENT, fixed
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Table
from app.formats.documents.outcome_tables import count_and_percent, events_table
from app.stats.design.design import Design
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import EffectEstimate, Interim, Report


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
        caption = f"The standardised {mean_name} is what it would be if everyone had had that arm."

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
    return Table(headings, rows, caption)


def _standardised_mean(design: Design, arm: ArmSummary, effect: EffectEstimate) -> str:
    # An interim, or an older report, can hold a risk of 0 for an arm that had events.
    if design.outcome.kind.mean_is_risk and arm.standardised_mean == 0 and arm.mean:
        return ABSENT
    return cells.mean_or_risk(design, arm.standardised_mean, effect)

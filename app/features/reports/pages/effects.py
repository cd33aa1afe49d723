"""The section on the overall result, and the tables of effects that other sections share."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from app.common.wording import ABSENT, fixed, listed, p_figure, significant
from app.features.reports.pages import cells
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.risk_ratios import risk_ratio_blocks
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.findings import interval_name, non_inferiority_sentence, unit_phrase
from app.stats.design.design import Design
from app.stats.outcomes.interface import AveragedOutcome, GroupSummary
from app.stats.results.measure_schemas import ArmSummary, RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report


def result_section(design: Design, report: Report) -> Iterator[Block]:
    estimator = design.analysis.estimator.replace("_", "-")
    analyses = {f"As planned ({estimator})": report.effects}
    caption = f"{direction_sentence(design)}{adjustment_sentence(design)} The p-value is two-sided."
    if report.stopping:
        caption += " All but the SE allow for the looks."
    yield Heading("Result")
    yield effect_table(design, analyses, caption, in_bold=[0])
    yield from _non_inferiority_blocks(design, report.effects)
    yield arms_table(design, report)
    ratios = [_without_a_false_zero(ratio, report) for ratio in report.risk_ratios]
    yield from risk_ratio_blocks(design, ratios, numbers_needed=report.numbers_needed_to_treat)


def _without_a_false_zero(ratio: RiskRatio, report: Report) -> RiskRatio:
    """Blank a ratio of 0 for an arm that had events, which releases up to 0.2.0 could store."""
    if ratio.estimate == 0 and any(stratum.arms[ratio.arm].mean for stratum in report.strata):
        return ratio.model_copy(update={"estimate": None, "lower": None, "upper": None})
    return ratio


def effect_table(
    design: Design,
    analyses: Mapping[str, Sequence[EffectEstimate]],
    caption: str = "",
    *,
    in_bold: Sequence[int] = (),
) -> Table:
    """Make a table in which each named analysis has a row for each comparison.

    `in_bold` has the positions of the analyses whose rows are set in bold.
    """
    labels = dict(zip(design.arms, arm_labels(design), strict=True))
    several_arms = len(design.arms) > 2
    show_analysis = not several_arms or len(analyses) > 1
    rows: list[list[str]] = []
    bold_rows = []
    for position, (name, effects) in enumerate(analyses.items()):
        for effect in effects:
            lead = []
            if show_analysis:
                lead.append(name if effect is effects[0] else "")
            if several_arms:
                lead.append(labels[effect.arm])
            if position in in_bold:
                bold_rows.append(len(rows))
            rows.append(lead + _effect_figures(effect, design.analysis.alpha))
    lead_headings = []
    figure_headings = [design.measure.words.capitalize(), "SE", interval_name(design), "p"]
    if show_analysis:
        lead_headings.append("Analysis")
    if several_arms:
        lead_headings.append("Arm")
        figure_headings += [f"Simultaneous {interval_name(design)}", "Its p"]
        caption += " The simultaneous intervals and their p-values allow for the number of arms."
    return Table(
        lead_headings + figure_headings,
        rows,
        caption.strip(),
        words=list(range(len(lead_headings))),
        strong=bold_rows,
    )


def _effect_figures(effect: EffectEstimate, alpha: float) -> list[str]:
    shown = cells.effect_cells(effect, alpha)
    figures = [shown.estimate, significant(effect.se), shown.interval, shown.p_value]
    if simultaneous := effect.simultaneous:
        figures.append(cells.effect_interval(effect, simultaneous.lower, simultaneous.upper))
        figures.append(p_figure(simultaneous.p_value, alpha=alpha))
    return figures


def _non_inferiority_blocks(design: Design, effects: Sequence[EffectEstimate]) -> Iterator[Block]:
    margin = design.analysis.margin
    if not margin:
        return
    if len(effects) == 1:
        yield Paragraph(non_inferiority_sentence(design, effects[0]))
        return
    one_sided_alpha = design.analysis.alpha / 2
    rows = []
    for label, effect in zip(arm_labels(design)[1:], effects, strict=True):
        if test := effect.non_inferiority:
            p_value = p_figure(test.p_value, alpha=one_sided_alpha)
            rows.append([label, _non_inferiority_verdict(test.non_inferior), p_value])
    yield Table(
        ["Arm", "Non-inferiority", "One-sided p"],
        rows,
        "It is shown where the simultaneous interval rules out that the arm is worse than "
        f"{design.labels[0]} by {margin:g}. Compare each p with {one_sided_alpha:g}.",
        words=(0, 1),
    )


def _non_inferiority_verdict(non_inferior: bool | None) -> str:
    if non_inferior is None:
        return "too little is known"
    return "shown" if non_inferior else "not shown"


def direction_sentence(design: Design) -> str:
    """Say which arm's mean is taken from which to give the effect."""
    labels = arm_labels(design)
    control = labels[0]
    treatment = labels[1] if len(labels) == 2 else "the arm"
    mean = design.outcome.kind.words.mean_explained
    unit = unit_phrase(design, ", in ")
    return f"The effect is the {mean} on {treatment} less that on {control}{unit}."


def adjustment_sentence(design: Design) -> str:
    """Give a sentence to add to a caption, if the effect is adjusted for any variable."""
    variables = adjusted_for(design) if design.analysis.estimator == "regression" else []
    return f" It is adjusted for {listed(variables)}." if variables else ""


def arms_table(design: Design, result: Report | Interim) -> Table:
    """Make the table of each arm's participants, outcomes, and crude and standardised means."""
    arms = [result.arms[name] for name in design.arms]
    effect = result.effects[0]
    kind = design.outcome.kind
    mean_name = cells.mean_name(design)
    # The first release stored no crude means.
    has_crude = any(arm.mean is not None for arm in arms)
    headings = ["Arm", "Participants", "With an outcome"]
    if has_crude:
        headings.append(kind.words.summary_heading)
    headings.append(f"Standardised {mean_name}")
    rows = []
    for label, arm in zip(arm_labels(design), arms, strict=True):
        row = [label, fixed(arm.enrolled), cells.count_and_percent(arm.observed, arm.enrolled)]
        if has_crude:
            group = GroupSummary(arm.observed, arm.mean, arm.sd)
            row.append(kind.summary(group, partial(cells.mean, effect=effect)))
        row.append(_standardised_mean(design, arm, effect))
        rows.append(row)
    enrolled = sum(arm.enrolled for arm in arms)
    observed = sum(arm.observed for arm in arms)
    totals = ["All", fixed(enrolled), cells.count_and_percent(observed, enrolled)]
    blanks = [""] * (len(headings) - len(totals))
    rows.append(totals + blanks)
    caption = f"The standardised {mean_name} is what it would be if everyone had had that arm."
    return Table(headings, rows, caption)


def _standardised_mean(design: Design, arm: ArmSummary, effect: EffectEstimate) -> str:
    kind = design.outcome.kind
    # An interim, or an older report, can hold a risk of 0 for an arm that had events.
    if kind.mean_is_risk and arm.standardised_mean == 0 and arm.mean:
        return ABSENT
    assert isinstance(kind, AveragedOutcome), "no other type has a standardised mean"
    return kind.mean_in_words(arm.standardised_mean, partial(cells.mean, effect=effect))

"""The section on the overall result, and the tables of effects that other sections share."""

from collections.abc import Iterator, Mapping, Sequence

from app.common.wording import listed, p_figure
from app.features.reports.pages import cells
from app.features.reports.pages.arms import arms_table
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.levels import level_blocks
from app.features.reports.pages.risk_ratios import risk_ratio_blocks
from app.features.reports.pages.survival import survival_blocks
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.effect_wording import EffectWording, margin_of
from app.formats.documents.findings import non_inferiority_sentence
from app.formats.documents.outcome_tables import other_measures_table
from app.stats.design.design import Design
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report


def result_section(design: Design, report: Report) -> Iterator[Block]:
    name = "As planned"
    if not design.is_scored:
        name += f" ({design.analysis.estimator.replace('_', '-')})"
    caption = direction_sentence(design)
    if any(effect.estimate is not None for effect in report.effects):
        caption += adjustment_sentence(design)
    caption += " The p-value is two-sided."
    if report.stopping and any(effect.limits for effect in report.effects):
        caption += " All but the SE allow for the looks."

    yield Heading("Result")
    yield effect_table(design, {name: report.effects}, caption, in_bold=[0])
    yield from _non_inferiority_blocks(design, report.effects)
    yield arms_table(design, report)
    ratios = [_without_a_false_zero(ratio, report) for ratio in report.risk_ratios]
    yield from risk_ratio_blocks(design, ratios, numbers_needed=report.numbers_needed_to_treat)
    yield from outcome_blocks(design, report)


def outcome_blocks(design: Design, result: Report | Interim) -> Iterator[Block]:
    """Show what only some outcomes have: levels, survival curves and other measures."""
    yield from level_blocks(design, result)
    yield from survival_blocks(design, result)
    if table := other_measures_table(design, result, arm_labels(design)):
        yield table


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
            rows.append(lead + _effect_figures(design, effect))
    lead_headings = []
    wording = EffectWording.of(design)
    figure_headings = [wording.heading, wording.se_heading, interval_name(design), "p"]
    if show_analysis:
        lead_headings.append("Analysis")
    if several_arms:
        lead_headings.append("Arm")
        figure_headings += [f"Simultaneous {interval_name(design)}", "Its p"]
        caption += " The simultaneous intervals and their p-values allow for the number of arms."
    if any(effect.favours for effects in analyses.values() for effect in effects):
        caption += " Where there is no estimate, the p-value is that of an exact test."
    return Table(
        lead_headings + figure_headings,
        rows,
        caption.strip(),
        words=list(range(len(lead_headings))),
        strong=bold_rows,
    )


def _effect_figures(design: Design, effect: EffectEstimate) -> list[str]:
    wording = EffectWording.of(design)
    shown = cells.effect_cells(design, effect)
    figures = [shown.estimate, wording.cell(effect.se), shown.interval, shown.p_value]
    if simultaneous := effect.simultaneous:
        margin = margin_of(effect)
        figures.append(wording.interval_cell(simultaneous.lower, simultaneous.upper, margin=margin))
        figures.append(p_figure(simultaneous.p_value, alpha=design.analysis.alpha))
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
    worse = EffectWording.of(design).worse_by_margin(margin, design.labels[0])
    yield Table(
        ["Arm", "Non-inferiority", "One-sided p"],
        rows,
        f"It is shown where the simultaneous interval rules out {worse}. "
        f"Compare each p with {one_sided_alpha:g}.",
        words=(0, 1),
    )


def _non_inferiority_verdict(non_inferior: bool | None) -> str:
    if non_inferior is None:
        return "too little is known"
    return "shown" if non_inferior else "not shown"


def direction_sentence(design: Design) -> str:
    """Say which way round the arms are compared."""
    labels = arm_labels(design)
    control = labels[0]
    treatment = labels[1] if len(labels) == 2 else "the arm"
    wording = EffectWording.of(design)
    unit = wording.unit_after(", in ")
    if not design.compares_means:
        of_what = ", for an outcome of 1" if design.outcome.kind.mean_is_risk else ""
        sentence = (
            f"The effect is the {wording.name}{of_what}{unit}, of {treatment} against {control}; "
            f"{wording.what_is_better}."
        )
    else:
        mean = design.outcome.kind.words.mean_explained
        sentence = f"The effect is the {mean} on {treatment} less that on {control}{unit}."
    if design.is_scored and design.dropped_after:
        sentence += " A dropped arm is compared only with the controls of its own stages."
    return sentence


def adjustment_sentence(design: Design) -> str:
    """Give a sentence to add to a caption, if the effect is adjusted for any variable."""
    variables = adjusted_for(design) if design.analysis.estimator == "regression" else []
    return f" The estimate is adjusted for {listed(variables)}." if variables else ""

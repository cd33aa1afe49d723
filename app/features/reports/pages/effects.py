"""The section on the overall result, and the tables of effects that other sections share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from app.common.wording import counted, listed, p_figure
from app.features.reports.pages import cells
from app.features.reports.pages.arm_periods import ArmPeriods, have_own_controls, outcomes_by_period
from app.features.reports.pages.arms import arms_table
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.levels import level_blocks
from app.features.reports.pages.risk_ratios import risk_ratio_blocks
from app.features.reports.pages.survival import curve_blocks
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.effect_wording import EffectWording, margin_of
from app.formats.documents.final_tests import early_final_tests, later_data
from app.formats.documents.findings import non_inferiority_sentence
from app.formats.documents.outcome_tables import log_rank_sentence, other_measures_table
from app.formats.documents.secondary_tables import without_empty_columns
from app.stats.design.design import Design
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report
from app.stats.results.side_schemas import PerProtocol

_WITHOUT_READOUTS = "Without the readouts"
_PER_PROTOCOL = "Per protocol"


def result_section(
    design: Design, report: Report, periods: ArmPeriods | None = None
) -> Iterator[Block]:
    name = "As planned"
    if not design.is_scored:
        name += f" ({design.analysis.estimator.replace('_', '-')})"
    caption = direction_sentence(design)
    if any(effect.estimate is not None for effect in report.effects):
        caption += adjustment_sentence(design)
    caption += " The p-value is two-sided."
    beside = side_analyses(report, report.per_protocol)
    if report.stopping and any(effect.limits for effect in report.effects):
        if beside:
            caption += " Only the planned analysis allows for the interim looks; its SE does not."
        else:
            caption += " The result allows for the interim looks; its SE does not."
    if design.comparisons_allowed_for > len(design.treatments):
        caption += f" Alpha is shared as if all {design.analysis.planned_arms} planned arms ran."
    caption += _early_final_test_sentence(design, report, has_other_analyses=bool(beside))
    caption += per_protocol_sentence(design, report.per_protocol)

    yield Heading("Result")
    yield effect_table(
        design,
        {name: report.effects} | beside,
        caption,
        in_bold=[0],
        allowing_for_looks=[0] if report.stopping else [],
    )
    if report.per_protocol:
        yield from margin_blocks(design, report.effects, report.per_protocol)
    else:
        yield from _non_inferiority_blocks(design, report.effects)
    if not have_own_controls(periods):
        yield arms_table(design, report)
    ratios = [_without_a_false_zero(ratio, report) for ratio in report.risk_ratios]
    yield from risk_ratio_blocks(design, ratios, numbers_needed=report.numbers_needed_to_treat)
    yield from outcome_blocks(design, report, periods)


def _early_final_test_sentence(design: Design, report: Report, *, has_other_analyses: bool) -> str:
    """Give a sentence to add to a caption, if some arm's result is that of an earlier look."""
    arms = [
        f"{design.label(arm)} (after stage {test.look.stage})"
        for arm, test in early_final_tests(report).items()
    ]
    if not arms:
        return ""
    others = "; the other rows use all the data" if has_other_analyses else ""
    return f" The planned analysis leaves out the {later_data(design)} for {listed(arms)}{others}."


def side_analyses(
    result: Report | Interim, per_protocol: PerProtocol | None
) -> dict[str, list[EffectEstimate]]:
    """Name the analyses that stand under the main one in its table."""
    analyses = {}
    readouts = result.readouts
    if readouts and any(visit.readout and visit.used for visit in readouts.course):
        analyses[_WITHOUT_READOUTS] = readouts.without
    if per_protocol:
        analyses[_PER_PROTOCOL] = per_protocol.effects
    return analyses


def per_protocol_sentence(design: Design, per_protocol: PerProtocol | None) -> str:
    """Give a sentence to add to a caption, if there is a per-protocol result."""
    if per_protocol is None:
        return ""
    excluded = counted(sum(per_protocol.excluded.values()), "participant")
    left = sum(per_protocol.observed.values())
    basis = f"{left:,} followed" if design.outcome.kind.is_followed else counted(left, "outcome")
    return (
        f" The per-protocol result leaves out {excluded} whom a deviation excludes, and has "
        f"{basis}. It is not protected by randomization, and can be biased either way."
    )


def margin_blocks(
    design: Design,
    effects: Sequence[EffectEstimate],
    per_protocol: PerProtocol,
    *,
    is_interim: bool = False,
) -> Iterator[Block]:
    """Hold the main and the per-protocol results against the margin, if there is one."""
    if not design.analysis.margin:
        return
    analyses = {"As randomized": effects, _PER_PROTOCOL: per_protocol.effects}
    table = _non_inferiority_table(design, analyses)
    if is_interim:
        headings = ["Analysis", "Arm", "Non-inferiority so far", "Nominal one-sided p"]
        caption = f"{table.caption} This makes no allowance for looks, so it decides nothing."
        table = replace(table, headings=headings, caption=caption)
    yield table
    disputed = [
        design.label(main.arm)
        for main, other in zip(effects, per_protocol.effects, strict=True)
        if _is_non_inferior(main) != _is_non_inferior(other)
    ]
    if disputed:
        yield Paragraph(
            f"The two analyses disagree on the non-inferiority of {listed(disputed)}. "
            "Deviations can make arms look alike, so a claim of non-inferiority usually needs "
            "both.",
            "warning",
        )


def _is_non_inferior(effect: EffectEstimate) -> bool:
    return bool(effect.non_inferiority and effect.non_inferiority.non_inferior)


def outcome_blocks(
    design: Design, result: Report | Interim, periods: ArmPeriods | None
) -> Iterator[Block]:
    """Show what only some outcomes have: levels, survival curves and other measures.

    If the arms have controls of their own, each arm's table and plots come last, beside those.
    """
    if not have_own_controls(periods):
        yield from level_blocks(design, result)
        yield from curve_blocks(design, result)
    if sentence := log_rank_sentence(design, result, arm_labels(design)):
        yield Paragraph(sentence)
    if table := other_measures_table(design, result, arm_labels(design)):
        yield table
    if periods and have_own_controls(periods):
        yield from outcomes_by_period(design, result, periods)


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
    allowing_for_looks: Sequence[int] = (),
    p_heading: str = "p",
) -> Table:
    """Make a table in which each named analysis has a row for each comparison.

    `in_bold` has the positions of the analyses whose rows are set in bold, and `allowing_for_looks`
    has those of the analyses that allow for a stopping rule's looks.
    """
    labels = dict(zip(design.arms, arm_labels(design), strict=True))
    several_arms = len(design.arms) > 2
    # A column for these analyses' names would crowd out the arms'.
    in_groups = several_arms and any(
        name in (_WITHOUT_READOUTS, _PER_PROTOCOL) for name in analyses
    )
    show_analysis = not several_arms or (len(analyses) > 1 and not in_groups)
    # Even two arms have them, if alpha is kept for an arm that may be added.
    has_simultaneous = several_arms or any(
        effect.simultaneous for effects in analyses.values() for effect in effects
    )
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
            row = lead + _effect_figures(design, effect)
            if has_simultaneous and not effect.simultaneous:
                row += ["", ""]
            rows.append(row)
    lead_headings = []
    wording = EffectWording.of(design)
    figure_headings = [wording.heading, wording.se_heading, interval_name(design), p_heading]
    if show_analysis:
        lead_headings.append("Analysis")
    if several_arms:
        lead_headings.append("Arm")
    if has_simultaneous:
        figure_headings += [f"Simultaneous {interval_name(design)}", "Adjusted p"]
        caption += _number_of_arms_sentence(analyses, allowing_for_looks)
    if any(effect.favours for effects in analyses.values() for effect in effects):
        adjusted = ", adjusted by Bonferroni's method" if has_simultaneous else ""
        caption += f" Where there is no estimate, the p-value is that of an exact test{adjusted}."
    return Table(
        lead_headings + figure_headings,
        rows,
        caption.strip(),
        words=list(range(len(lead_headings))),
        strong=bold_rows,
        subheadings=list(analyses) if in_groups else [],
    )


def _number_of_arms_sentence(
    analyses: Mapping[str, Sequence[EffectEstimate]], allowing_for_looks: Sequence[int]
) -> str:
    """Give a sentence to add to a caption, which names the method of the simultaneous figures."""
    has_others = any(
        position not in allowing_for_looks and any(effect.simultaneous for effect in effects)
        for position, effects in enumerate(analyses.values())
    )
    if not allowing_for_looks:
        method = "Dunnett's method"
    elif has_others:
        method = "Bonferroni's method where they allow for the looks, and otherwise by Dunnett's"
    else:
        method = "Bonferroni's method"
    return (
        " The simultaneous intervals and adjusted p-values allow for the number of arms, by "
        f"{method}."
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
    if not design.analysis.margin:
        return
    if len(effects) == 1:
        yield Paragraph(non_inferiority_sentence(design, effects[0]))
    else:
        yield without_empty_columns(_non_inferiority_table(design, {"": effects}))


def _non_inferiority_table(
    design: Design, analyses: Mapping[str, Sequence[EffectEstimate]]
) -> Table:
    margin = design.analysis.margin
    assert margin, "the callers have checked"
    one_sided_alpha = design.analysis.alpha / 2
    rows = []
    for name, effects in analyses.items():
        for label, effect in zip(arm_labels(design)[1:], effects, strict=True):
            test = effect.non_inferiority
            verdict = _non_inferiority_verdict(test.non_inferior if test else None)
            p_value = p_figure(test.p_value if test else None, alpha=one_sided_alpha)
            rows.append([name if effect is effects[0] else "", label, verdict, p_value])
    worse = EffectWording.of(design).worse_by_margin(margin, design.labels[0])
    interval = "interval"
    if any(effect.simultaneous for effects in analyses.values() for effect in effects):
        interval = "simultaneous interval"
    return Table(
        ["Analysis", "Arm", "Non-inferiority", "One-sided p"],
        rows,
        f"Non-inferiority is shown where the {interval} rules out {worse}. "
        f"Compare each p with {one_sided_alpha:g}.",
        words=(0, 1, 2),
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
        sentence = f"The effect is the {mean} on {treatment} minus that on {control}{unit}."
    if design.is_scored and design.added_after:
        sentence += " Each arm is compared only with the controls of its own stages."
    elif design.is_scored and design.dropped_after:
        sentence += " A dropped arm is compared only with the controls of its own stages."
    return sentence


def adjustment_sentence(design: Design) -> str:
    """Give a sentence to add to a caption, if the effect is adjusted for any variable."""
    variables = adjusted_for(design) if design.analysis.estimator == "regression" else []
    return f" The estimate is adjusted for {listed(variables)}." if variables else ""

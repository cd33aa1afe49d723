"""The sections on the effect: as a whole."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from app.common.wording import ABSENT, figure, fixed, listed, p_figure, significant
from app.features.reports.pages import cells
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.findings import interval_name, non_inferiority_sentence, unit_phrase
from app.stats.design.design import Design
from app.stats.measures.risk_ratio import RISK_RATIO
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.measure_schemas import ArmSummary, NumberNeeded, PeopleTreated, RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report


def effect_table(
    design: Design,
    analyses: Mapping[str, Sequence[EffectEstimate]],
    caption: str = "",
    strong: Sequence[int] = (),
) -> Table:
    """Each analysis has a row for each comparison. `strong` counts analyses."""
    measure, *inference = cells.effect_headings(design)
    labels = dict(zip(design.arms, cells.arm_labels(design), strict=True))
    several_arms = len(design.arms) > 2
    show_analysis = not several_arms or len(analyses) > 1
    rows: list[list[str]] = []
    bold = []
    for number, (name, effects) in enumerate(analyses.items()):
        for effect in effects:
            lead = []
            if show_analysis:
                lead.append(name if effect is effects[0] else "")
            if several_arms:
                lead.append(labels[effect.arm])
            if number in strong:
                bold.append(len(rows))
            rows.append([*lead, *_effect_figures(effect, design.analysis.alpha)])
    words = ["Analysis"] if show_analysis else []
    if several_arms:
        words.append("Arm")
        inference += [f"Simultaneous {interval_name(design)}", "Its p"]
        caption += " The simultaneous intervals and their p-values allow for the number of arms."
    headings = [*words, measure, "SE", *inference]
    return Table(headings, rows, caption.strip(), words=[*range(len(words))], strong=bold)


def _effect_figures(effect: EffectEstimate, alpha: float) -> list[str]:
    estimate, *inference = cells.effect_cells(effect, alpha)
    if joint := effect.simultaneous:
        inference.append(cells.effect_interval(effect, joint.lower, joint.upper))
        inference.append(p_figure(joint.p_value, alpha=alpha))
    return [estimate, significant(effect.se), *inference]


def non_inferiority_blocks(design: Design, effects: Sequence[EffectEstimate]) -> Iterator[Block]:
    if not (margin := design.analysis.margin):
        return
    if len(effects) == 1:
        yield Paragraph(non_inferiority_sentence(design, effects[0]))
        return
    verdicts = {True: "shown", False: "not shown", None: "too little is known"}
    level = design.analysis.alpha / 2
    rows = [
        [label, verdicts[tested.non_inferior], p_figure(tested.p_value, alpha=level)]
        for label, effect in zip(cells.arm_labels(design)[1:], effects, strict=True)
        if (tested := effect.non_inferiority)
    ]
    yield Table(
        ["Arm", "Non-inferiority", "One-sided p"],
        rows,
        "It is shown where the simultaneous interval rules out that the arm is worse than "
        f"{design.labels[0]} by {margin:g}. Compare each p with {level:g}.",
        words=(0, 1),
    )


def direction(design: Design) -> str:
    control, treatment, *more = cells.arm_labels(design)
    treatment = "the arm" if more else treatment
    what = design.outcome.kind.words.mean_explained
    unit = unit_phrase(design, ", in ")
    return f"The effect is the {what} on {treatment} less that on {control}{unit}."


def adjustment(design: Design) -> str:
    names = adjusted_for(design) if design.analysis.estimator == "regression" else []
    return f" It is adjusted for {listed(names)}." if names else ""


def arms_table(design: Design, result: Report | Interim) -> Table:
    arms = [result.arms[name] for name in design.arms]
    effect = result.effects[0]
    kind = design.outcome.kind
    name = kind.words.mean
    # The first release stored no crude means.
    has_crude = any(arm.mean is not None for arm in arms)
    headings = ["Arm", "Participants", "With an outcome"]
    if has_crude:
        headings.append(kind.words.summary_heading)
    headings.append(f"Standardised {name}")
    rows = []
    for label, arm in zip(cells.arm_labels(design), arms, strict=True):
        row = [label, fixed(arm.enrolled), cells.of_total(arm.observed, arm.enrolled)]
        if has_crude:
            group = GroupSummary(arm.observed, arm.mean, arm.sd)
            row.append(kind.summary(group, partial(cells.mean, effect=effect)))
        rows.append([*row, _standardised(design, arm, effect)])
    enrolled = sum(arm.enrolled for arm in arms)
    observed = sum(arm.observed for arm in arms)
    totals = ["All", fixed(enrolled), cells.of_total(observed, enrolled)]
    rows.append(totals + ["" for _ in headings[len(totals) :]])
    caption = f"The standardised {name} is what it would be if everyone had had that arm."
    return Table(headings, rows, caption)


def _standardised(design: Design, arm: ArmSummary, effect: EffectEstimate) -> str:
    kind = design.outcome.kind
    # An interim, or an older report, can hold a risk of 0 for an arm that had events.
    if kind.mean_is_risk and arm.standardised_mean == 0 and arm.mean:
        return ABSENT
    return kind.mean_in_words(arm.standardised_mean, partial(cells.mean, effect=effect))


def ratio_blocks(
    design: Design,
    ratios: Sequence[RiskRatio],
    name: str = "risk ratio",
    needed: Sequence[NumberNeeded] = (),
) -> Iterator[Block]:
    if not ratios:
        return
    meaning = f"a 1 is a {ratios[0].event} outcome"
    level = interval_name(design)
    if len(ratios) > 1:
        rows = [
            [label, significant(x.estimate), _ratio_interval(x)]
            for label, x in zip(cells.arm_labels(design)[1:], ratios, strict=True)
        ]
        for row, treated in zip(rows, needed, strict=False):
            through = " to infinity" if treated.through_infinity else ""
            ends = f"{_treated(treated.best)}{through} to {_treated(treated.worst)}"
            row += [_treated(treated.estimate), ends if treated.best and treated.worst else ABSENT]
        headings = ["Arm", name.capitalize(), level]
        if needed:
            headings += ["Number needed to treat", level]
        caption = f"Against {design.labels[0]}, where {meaning}. Each interval is the arm's own."
        yield Table(headings, rows, caption, words=(0, 4))
        return
    [ratio] = ratios
    if ratio.estimate is None:
        yield Paragraph(f"The {name} cannot be estimated.")
    else:
        limits = "" if ratio.lower is None else f" ({level} {_ratio_interval(ratio)})"
        yield Paragraph(f"The {name} is {significant(ratio.estimate)}{limits}, where {meaning}.")
    yield from (Paragraph(f"Number needed to treat. {x.finding}") for x in needed)


def _ratio_interval(ratio: RiskRatio) -> str:
    return cells.interval(ratio.lower, ratio.upper, threshold=RISK_RATIO.null_value)


def _treated(found: PeopleTreated | None) -> str:
    return f"{figure(found.people)} ({found.direction})" if found else ABSENT


def result_section(design: Design, report: Report) -> Iterator[Block]:
    yield Heading("Result")
    estimator = design.analysis.estimator.replace("_", "-")
    looks = " All but the SE allow for the looks." if report.stopping else ""
    rows = {f"As planned ({estimator})": report.effects}
    caption = f"{direction(design)}{adjustment(design)} The p-value is two-sided.{looks}"
    yield effect_table(design, rows, caption, [0])
    yield from non_inferiority_blocks(design, report.effects)
    yield arms_table(design, report)
    ratios = [_unless_contradicted(ratio, report) for ratio in report.risk_ratios]
    yield from ratio_blocks(design, ratios, needed=report.numbers_needed_to_treat)


def _unless_contradicted(ratio: RiskRatio, report: Report) -> RiskRatio:
    """Releases up to 0.2.0 could store a ratio of 0 for an arm that had events."""
    if ratio.estimate == 0 and any(x.arms[ratio.arm].mean for x in report.strata):
        return ratio.model_copy(update={"estimate": None, "lower": None, "upper": None})
    return ratio

"""The sections on the effect: overall, by stratum, and after looks at the data."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from app.common.wording import counted, fixed, listed, p_figure, significant
from app.features.reports.findings import interval_name, non_inferiority_sentence
from app.features.reports.pages import cells
from app.features.reports.pages.forest_plot import forest_plots
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report, StratumResult


def effect_table(
    design: Design,
    analyses: Mapping[str, Sequence[EffectEstimate]],
    caption: str = "",
    strong: Sequence[int] = (),
) -> Table:
    """Each analysis has a row for each comparison. `strong` counts analyses."""
    measure, *inference = cells.effect_headings(design)
    labels, several = (
        dict(zip(design.arms, cells.arm_labels(design), strict=True)),
        len(design.arms) > 2,
    )
    named = not several or len(analyses) > 1
    rows, bold = list[list[str]](), list[int]()
    for number, (name, effects) in enumerate(analyses.items()):
        for effect in effects:
            estimate, *rest = cells.effect_cells(effect)
            lead = [name * (effect is effects[0])] * named + [labels[effect.arm]] * several
            if joint := effect.simultaneous:
                rest += [cells.interval(joint.lower, joint.upper), p_figure(joint.p_value)]
            bold += [len(rows)] * (number in strong)
            rows.append([*lead, estimate, significant(effect.se), *rest])
    words = ["Analysis"] * named + ["Arm"] * several
    if several:
        inference += [f"Simultaneous {interval_name(design)}", "Its p"]
        caption += " The simultaneous intervals and their p-values allow for the number of arms."
    headings = [*words, measure, "SE", *inference]
    return Table(headings, rows, caption.strip(), words=[*range(len(words))], strong=bold)


def non_inferiority_blocks(design: Design, effects: Sequence[EffectEstimate]) -> Iterator[Block]:
    if not (margin := design.analysis.margin):
        return
    if len(effects) == 1:
        yield Paragraph(non_inferiority_sentence(design, effects[0]))
        return
    verdicts = {True: "shown", False: "not shown", None: "too little is known"}
    rows = [
        [label, verdicts[tested.non_inferior], p_figure(tested.p_value)]
        for label, effect in zip(cells.arm_labels(design)[1:], effects, strict=True)
        if (tested := effect.non_inferiority)
    ]
    yield Table(
        ["Arm", "Non-inferiority", "One-sided p"],
        rows,
        "It is shown where the simultaneous interval rules out that the arm is worse than "
        f"{design.arms[0]} by {margin:g}. Compare each p with {design.analysis.alpha / 2:g}.",
        words=(0, 1),
    )


def direction(design: Design) -> str:
    control, treatment, *more = cells.arm_labels(design)
    treatment = "the arm" if more else treatment
    what = "risk, the chance of a 1," if design.binary else "mean"
    return f"The effect is the {what} on {treatment} less that on {control}."


def adjustment(design: Design) -> str:
    if design.analysis.estimator != "regression":
        return ""
    names = [*design.factors, *(x for x in sorted(design.baseline) if x not in design.factors)]
    names += ["the stage"] * (len(design.stages) > 1)
    return f" It is adjusted for {listed(names)}." if names else ""


def arms_table(design: Design, result: Report | Interim) -> Table:
    rows = []
    for name, label in zip(design.arms, cells.arm_labels(design), strict=True):
        arm = result.arms[name]
        average = cells.mean(arm.standardised_mean, result.effects[0])
        rows.append(
            [label, fixed(arm.enrolled), cells.of_total(arm.observed, arm.enrolled), average]
        )
    return Table(
        ["Arm", "Participants", "With an outcome", f"Standardised {cells.mean_name(design)}"],
        rows,
        f"The standardised {cells.mean_name(design)} is what it would be if everyone had had that "
        "arm: each stratum counts by its size.",
    )


def ratio_sentence(design: Design, ratio: RiskRatio, lead: str = "The risk ratio") -> Paragraph:
    lead += f" of {ratio.arm}" * (len(design.arms) > 2)
    if ratio.estimate is None:
        return Paragraph(f"{lead} cannot be estimated.")
    limits = f" ({interval_name(design)} {cells.interval(ratio.lower, ratio.upper)})"
    return Paragraph(
        f"{lead} is {significant(ratio.estimate)}{limits * (ratio.lower is not None)}, where a 1 "
        f"is a {ratio.event} outcome."
    )


def result_section(design: Design, report: Report) -> Iterator[Block]:
    yield Heading("Result")
    estimator = design.analysis.estimator.replace("_", "-")
    looks = " All but the SE allow for the looks." * bool(report.stopping)
    rows = {f"As planned ({estimator})": report.effects}
    caption = f"{direction(design)}{adjustment(design)} The p-value is two-sided.{looks}"
    yield effect_table(design, rows, caption, [0])
    yield from non_inferiority_blocks(design, report.effects)
    yield arms_table(design, report)
    yield from (ratio_sentence(design, ratio) for ratio in report.risk_ratios)
    for needed in report.numbers_needed_to_treat:
        yield Paragraph(f"Number needed to treat. {needed.finding}")


def strata_section(design: Design, report: Report) -> Iterator[Block]:
    labels = cells.stratum_labels(list(design.strata))
    strata = [
        (label, stratum)
        for label, stratum in zip(labels, report.strata, strict=True)
        if any(arm.enrolled for arm in stratum.arms.values())
    ]
    if len(labels) == 1 or not strata:
        return
    yield Heading("Effect by stratum")
    test = report.heterogeneity
    q = f"Cochran's Q is {fixed(test.statistic, 2)} on {test.degrees_of_freedom} df."
    yield Paragraph(test.finding if test.statistic is None else f"{test.finding} {q}")
    sizes = [cells.size_of(x) for _, x in strata]
    shown = cells.largest(sizes, cells.MOST_STRATA_PLOTTED // min(len(design.treatments), 2))
    caption = "No allowance is made for the number of strata. An arrowhead means off scale."
    caption += " Only the overall effect allows for the looks." * bool(report.stopping)
    caption += cells.some_of(shown, [label for label, _ in strata])
    for at, overall in enumerate(report.effects):
        plotted = [(strata[row][0], strata[row][1].effects[at]) for row in shown]
        for plot in forest_plots(design, plotted, overall) if overall.estimate is not None else ():
            yield Plot(plot, caption + cells.strata_key(list(design.strata)))

    def figures(stratum: StratumResult, arm: str) -> list[str]:
        result = stratum.arms[arm]
        return [
            f"{result.observed:,} / {result.enrolled:,}",
            cells.mean(result.mean, report.effects[0]),
        ]

    headings = [cells.mean_name(design).capitalize()], cells.effect_headings(design)
    yield strata_table(
        design,
        [
            StratumRow(
                label,
                size,
                [figures(stratum, arm) for arm in design.arms],
                list(map(cells.effect_cells, stratum.effects)),
            )
            for (label, stratum), size in zip(strata, sizes, strict=True)
        ],
        *headings,
    )


class StratumRow(NamedTuple):
    label: str
    size: int
    arms: list[list[str]]
    """Each begins with its n / N."""
    effects: list[list[str]]


def strata_table(
    design: Design, strata: list[StratumRow], of_arms: list[str], of_effects: list[str]
) -> Table:
    """Of the strata that have people. Two arms stand side by side, and more have a row each."""
    labels, shown = cells.arm_labels(design), cells.strata_listed(design, [x.size for x in strata])
    empty = len(design.strata) - len(strata)
    caption = (
        "Each arm has its outcomes over its participants (n / N), then the figures of those "
        f"outcomes.{cells.strata_key(list(design.strata))}"
        + f" Not shown: {counted(empty, 'stratum', 'strata')} with nobody." * bool(empty)
        + cells.some_of(shown, [x.label for x in strata])
    )
    if of_effects and design.analysis.estimator == "regression":
        caption += " The effects are adjusted, so they need not be the differences of these."
    if len(labels) == 2:
        by_arm = [heading for arm in labels for heading in (f"{arm}\nn / N", *of_arms)]
        rows = [[x.label, *chain(*x.arms, *x.effects)] for x in strata]
        return Table(["Stratum", *by_arm, *of_effects], rows, caption)
    blank = [""] * len(of_effects)
    rows = [
        [
            x.label * (arm == 0),
            label,
            *x.arms[arm],
            *(x.effects[arm - 1] if arm and x.effects else blank),
        ]
        for x in (strata[at] for at in shown)
        for arm, label in enumerate(labels)
    ]
    return Table(["Stratum", "Arm", "n / N", *of_arms, *of_effects], rows, caption, words=(0, 1))

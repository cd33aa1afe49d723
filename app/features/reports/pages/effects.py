"""The sections on the effect: overall, by stratum, and after looks at the data."""

from collections.abc import Iterator, Sequence

from app.common.wording import counted, fixed, percent, significant
from app.features.reports.findings import ADVICE, interval_name
from app.features.reports.pages import cells
from app.features.reports.pages.forest_plot import forest_plots
from app.features.reports.pages.stage_plots import boundary_plot, tests_made
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.design.design import Design
from app.stats.results.measure_schemas import RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Look, Report
from app.stats.stopping.schemas import StoppingResult


def effect_table(
    design: Design, rows: dict[str, EffectEstimate], caption: str = "", strong: Sequence[int] = ()
) -> Table:
    measure, *inference = cells.effect_headings(design)
    lines = []
    for label, effect in rows.items():
        estimate, *rest = cells.effect_cells(effect)
        lines.append([label, estimate, significant(effect.se), *rest])
    return Table(["Analysis", measure, "SE", *inference], lines, caption, strong=strong)


def direction(design: Design) -> str:
    control, treatment = cells.arm_labels(design)
    what = "risk, the chance of a 1," if design.binary else "mean"
    return f"The effect is the {what} on {treatment} less that on {control}."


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
    rows = {f"As planned ({estimator})": report.effects[0]}
    yield effect_table(design, rows, f"{direction(design)} The p-value is two-sided.{looks}", [0])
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
    overall, test = report.effects[0], report.heterogeneity
    q = f"Cochran's Q is {fixed(test.statistic, 2)} on {test.degrees_of_freedom} df."
    yield Paragraph(test.finding if test.statistic is None else f"{test.finding} {q}")
    if overall.estimate is not None:
        caption = "No allowance is made for the number of strata. An arrowhead means off scale."
        caption += " Only the overall effect allows for the looks." * bool(report.stopping)
        sizes = [sum(arm.enrolled for arm in x.arms.values()) for _, x in strata]
        shown = cells.largest(sizes, cells.MOST_STRATA_PLOTTED)
        caption += cells.some_of(shown, [label for label, _ in strata])
        plotted = [(strata[at][0], strata[at][1].effects[0]) for at in shown]
        for plot in forest_plots(design, plotted, overall):
            yield Plot(plot, caption + cells.strata_key(list(design.strata)))
    headings = ["Stratum"]
    for arm in cells.arm_labels(design):
        headings += [f"{arm}\nn / N", cells.mean_name(design).capitalize()]
    rows = []
    for label, stratum in strata:
        row = [label]
        for result in (stratum.arms[name] for name in design.arms):
            row += [f"{result.observed:,} / {result.enrolled:,}", cells.mean(result.mean, overall)]
        rows.append([*row, *cells.effect_cells(stratum.effects[0])])
    yield Table(
        [*headings, *cells.effect_headings(design)],
        rows,
        strata_caption(design, len(rows)),
    )


def strata_caption(design: Design, shown: int) -> str:
    empty = len(design.strata) - shown
    return (
        "Each arm has its outcomes over its participants (n / N), then the figures of those "
        f"outcomes.{cells.strata_key(list(design.strata))}"
        + f" Not shown: {counted(empty, 'stratum', 'strata')} with nobody."
        * bool(empty)
    )


def looks_blocks(
    design: Design, looks: Sequence[Look], final: Sequence[tuple[float, float, float]] = ()
) -> Iterator[Block]:
    if tests := [*tests_made(looks), *final]:
        caption = (
            "A z beyond either boundary shows a difference. Early boundaries can be off scale."
        )
        yield Plot(
            boundary_plot(tests), caption + " The last point is the final test." * len(final)
        )
    rows = [
        [
            str(look.stage),
            fixed(look.outcomes),
            percent(look.fraction, 0),
            fixed(look.z, 2),
            fixed(look.boundary, 2),
            significant(look.alpha_spent, 2),
            cells.interval(look.lower, look.upper),
            cells.chance(look.conditional_power),
            ADVICE[look.recommendation].capitalize(),
        ]
        for look in looks
    ]
    headings = "Stage|Outcomes|Info.|z|Boundary|Alpha spent|Repeated interval|Cond. power|Advice"
    rule, assumed = design.analysis.stopping, "the current trend goes on"
    if rule and rule.futility_effect:
        assumed = f"the true benefit is {rule.futility_effect:g}"
    caption = (
        "Info. is the share of the planned information. Conditional power is the chance of showing "
        f"a benefit once it is all in, assuming that {assumed}. A look with no boundary made no "
        "test."
    )
    if rows:
        yield Table(headings.split("|"), rows, caption, words=(0, 8))


def stopping_section(design: Design, stopping: StoppingResult) -> Iterator[Block]:
    yield Heading("Looks at the data")
    z, boundary, share = stopping.final_z, stopping.final_boundary, stopping.final_fraction
    final = [(share, z, boundary)] if z is not None and boundary is not None else []
    if final:
        yield Paragraph(
            f"The final test has {percent(share, 0)} of the planned information, and a z of "
            f"{fixed(z, 2)} against a boundary of {fixed(boundary, 2)}. Its interval and p-value "
            f"are of the {stopping.inference} kind."
        )
    else:
        yield Paragraph("There were too few outcomes that differ for a final test.")
    yield from looks_blocks(design, stopping.looks, final)
    later = counted(stopping.outcomes_after_stop, "later outcome")
    ways = {
        "With the outcomes known at the stop": stopping.without_pending,
        f"With the {later} too": stopping.with_pending,
        "All outcomes, ignoring the looks": stopping.unadjusted,
    }
    yield effect_table(design, {label: effect for label, effect in ways.items() if effect})

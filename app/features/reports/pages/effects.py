"""The sections on the effect: as a whole."""

from collections.abc import Iterator, Mapping, Sequence

from app.common.wording import ABSENT, figure, fixed, listed, p_figure, percent, significant
from app.features.reports.findings import interval_name, non_inferiority_sentence, unit_phrase
from app.features.reports.pages import cells
from app.formats.documents.design_paragraphs import adjusted_for
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.stats.design.design import Design
from app.stats.results.measure_schemas import NumberNeeded, PeopleTreated, RiskRatio
from app.stats.results.schemas import EffectEstimate, Interim, Report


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
        f"{design.labels[0]} by {margin:g}. Compare each p with {design.analysis.alpha / 2:g}.",
        words=(0, 1),
    )


def direction(design: Design) -> str:
    control, treatment, *more = cells.arm_labels(design)
    treatment = "the arm" if more else treatment
    what = "risk, the chance of a 1," if design.binary else "mean"
    unit = unit_phrase(design, ", in ")
    return f"The effect is the {what} on {treatment} less that on {control}{unit}."


def adjustment(design: Design) -> str:
    names = adjusted_for(design) if design.analysis.estimator == "regression" else []
    return f" It is adjusted for {listed(names)}." if names else ""


def arms_table(design: Design, result: Report | Interim) -> Table:
    arms, effect = [result.arms[name] for name in design.arms], result.effects[0]
    # The first release stored no crude means.
    crude, name = any(arm.mean is not None for arm in arms), cells.mean_name(design)
    rows = [
        [
            label,
            fixed(arm.enrolled),
            cells.of_total(arm.observed, arm.enrolled),
            *[
                cells.events(arm.mean, arm.observed)
                if design.binary
                else cells.mean_and_sd(arm.mean, arm.sd, effect)
            ]
            * crude,
            percent(arm.standardised_mean)
            if design.binary
            else cells.mean(arm.standardised_mean, effect),
        ]
        for label, arm in zip(cells.arm_labels(design), arms, strict=True)
    ]
    enrolled, observed = sum(x.enrolled for x in arms), sum(x.observed for x in arms)
    rows.append(["All", fixed(enrolled), cells.of_total(observed, enrolled), *[""] * (1 + crude)])
    seen = ["Events (risk)" if design.binary else "Mean (SD)"] * crude
    return Table(
        ["Arm", "Participants", "With an outcome", *seen, f"Standardised {name}"],
        rows,
        f"The standardised {name} is what it would be if everyone had had that arm.",
    )


def ratio_blocks(
    design: Design,
    ratios: Sequence[RiskRatio],
    name: str = "risk ratio",
    needed: Sequence[NumberNeeded] = (),
) -> Iterator[Block]:
    if not ratios:
        return
    meaning = f"a 1 is a {ratios[0].event} outcome"
    if len(ratios) > 1:
        rows = [
            [label, significant(x.estimate), cells.interval(x.lower, x.upper)]
            for label, x in zip(cells.arm_labels(design)[1:], ratios, strict=True)
        ]
        for row, treated in zip(rows, needed, strict=False):
            through = " to infinity" * treated.through_infinity
            ends = f"{_treated(treated.best)}{through} to {_treated(treated.worst)}"
            row += [_treated(treated.estimate), ends if treated.best and treated.worst else ABSENT]
        level = interval_name(design)
        headings = [
            "Arm",
            name.capitalize(),
            level,
            *["Number needed to treat", level] * bool(needed),
        ]
        caption = f"Against {design.labels[0]}, where {meaning}. Each interval is the arm's own."
        yield Table(headings, rows, caption, words=(0, 4))
        return
    [ratio] = ratios
    limits = f" ({interval_name(design)} {cells.interval(ratio.lower, ratio.upper)})"
    found = f"is {significant(ratio.estimate)}{limits * (ratio.lower is not None)}, where {meaning}"
    yield Paragraph(f"The {name} {'cannot be estimated' if ratio.estimate is None else found}.")
    yield from (Paragraph(f"Number needed to treat. {x.finding}") for x in needed)


def _treated(found: PeopleTreated | None) -> str:
    return f"{figure(found.people)} ({found.direction})" if found else ABSENT


def result_section(design: Design, report: Report) -> Iterator[Block]:
    yield Heading("Result")
    estimator = design.analysis.estimator.replace("_", "-")
    looks = " All but the SE allow for the looks." * bool(report.stopping)
    rows = {f"As planned ({estimator})": report.effects}
    caption = f"{direction(design)}{adjustment(design)} The p-value is two-sided.{looks}"
    yield effect_table(design, rows, caption, [0])
    yield from non_inferiority_blocks(design, report.effects)
    yield arms_table(design, report)
    yield from ratio_blocks(design, report.risk_ratios, needed=report.numbers_needed_to_treat)

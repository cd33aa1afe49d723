"""The sections on the looks at the data."""

from collections.abc import Iterator, Sequence

from app.common.wording import counted, fixed, percent, significant
from app.features.reports.findings import ADVICE
from app.features.reports.pages import cells
from app.features.reports.pages.effects import effect_table
from app.features.reports.pages.stage_plots import boundary_plot, tests_made
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.stopping.schemas import Look, StoppingResult


def looks_section(design: Design, looks: Sequence[Look]) -> Iterator[Block]:
    """So far."""
    for arm in design.treatments if looks else ():
        yield from _arm_heading(design, arm)
        yield from _looks_blocks(design, [look.each[arm - 1] for look in looks])


def stopping_section(design: Design, stopping: StoppingResult) -> Iterator[Block]:
    yield Heading("Looks at the data")
    if stopping.comparisons:
        advice = (f"stage {x.stage}, {ADVICE[x.recommendation]}" for x in stopping.looks)
        yield Paragraph(
            f"Each arm has looks of its own, with 1/{len(design.treatments)} of the alpha."
            + f" The advice for the whole trial was: {'; '.join(advice)}." * bool(stopping.looks)
        )
    for arm, own in enumerate(stopping.each, 1):
        yield from _arm_heading(design, arm)
        yield from _ending_blocks(design, own)
    if stopping.comparisons:
        yield Heading("All arms, with and without the looks", 3)
    later = counted(stopping.outcomes_after_stop, "later outcome")
    ways: dict[str, list[EffectEstimate | None]] = {
        "With the outcomes known at the stop": [x.without_pending for x in stopping.each],
        f"With the {later} too": [x.with_pending for x in stopping.each],
        "All outcomes, ignoring the looks": [x.unadjusted for x in stopping.each],
    }
    yield effect_table(
        design, {way: [x for x in found if x] for way, found in ways.items() if any(found)}
    )


def _arm_heading(design: Design, arm: int) -> Iterator[Block]:
    if len(labels := cells.arm_labels(design)) > 2:
        yield Heading(f"{labels[arm]} against {labels[0]}", 3)


def _ending_blocks(design: Design, stopping: StoppingResult) -> Iterator[Block]:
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
    yield from _looks_blocks(design, stopping.looks, final)


def _looks_blocks(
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
        f"{'non-inferiority' if design.analysis.margin else 'a benefit'} once it is all in, "
        f"assuming that {assumed}. A look with no boundary made no test."
    )
    if rows and looks[0].arm:
        caption = f"The looks at {looks[0].arm}. {caption}"
    if rows:
        yield Table(headings.split("|"), rows, caption, words=(0, 8))

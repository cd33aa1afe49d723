"""The sections on the looks at the data."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from app.common.wording import counted, decimals_to_tell_apart, fixed, percent, significant
from app.features.reports.pages import cells
from app.features.reports.pages.effects import effect_table
from app.features.reports.pages.stage_plots import boundary_plot, tests_made
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.formats.documents.findings import ADVICE
from app.formats.documents.forecast_thresholds import LEAST_SHARE, shown_conditional_power
from app.stats.core.schemas import EffectEstimate
from app.stats.design.design import Design
from app.stats.stopping.schemas import Look, StoppingResult
from app.trial.report.schemas import InterimCounts

_MOST_UNTESTED_LISTED = 3


def harm_warnings(design: Design, looks: Sequence[Look]) -> Iterator[Block]:
    """With several arms, the advice for the whole trial can be to carry on regardless."""
    next_stage = len(looks) and looks[-1].stage + 1
    if len(design.arms) == 2 or not 0 < next_stage <= len(design.stages):
        return
    for arm in design.open_arms(next_stage)[1:]:
        own = (look.each[arm - 1] for look in looks)
        if stages := [look.stage for look in own if look.recommendation == "stop_for_harm"]:
            yield Paragraph(
                f"{design.labels[arm]} was shown to be worse than {design.labels[0]} at "
                f"{cells.stages_phrase(stages)}, and had not been dropped. The service goes on "
                "assigning an arm until an amendment drops it, or the trial is paused or stopped.",
                "warning",
            )


def looks_section(
    design: Design, looks: Sequence[Look], interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    """So far."""
    for arm in design.treatments if looks else ():
        yield from _arm_heading(design, arm)
        yield from _looks_blocks(design, [look.each[arm - 1] for look in looks], interims)


def stopping_section(
    design: Design, stopping: StoppingResult, interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    yield Heading("Looks at the data")
    if stopping.comparisons:
        advice = (
            f"{ADVICE[kind]} at {cells.stages_phrase([look.stage for look in same])}"
            for kind, same in groupby(stopping.looks, lambda look: look.recommendation)
        )
        lead = f"Each arm has looks of its own, with 1/{len(design.treatments)} of the alpha."
        if stopping.looks:
            lead += f" The advice for the whole trial was: {'; '.join(advice)}."
        yield Paragraph(lead)
    for arm, own in enumerate(stopping.each, 1):
        yield from _arm_heading(design, arm)
        yield from _ending_blocks(design, own, interims)
    if stopping.comparisons:
        how = "with and without" if any(x.with_pending for x in stopping.each) else "ignoring"
        yield Heading(f"All arms, {how} the looks", 3)
    later = counted(stopping.outcomes_after_stop, "later outcome")
    ways: dict[str, list[EffectEstimate | None]] = {
        "With the outcomes known at the deciding look": [x.without_pending for x in stopping.each],
        f"With the {later} too": [x.with_pending for x in stopping.each],
        "All outcomes, ignoring the looks": [x.unadjusted for x in stopping.each],
    }
    yield effect_table(
        design, {way: [x for x in found if x] for way, found in ways.items() if any(found)}
    )


def _arm_heading(design: Design, arm: int) -> Iterator[Block]:
    if len(labels := cells.arm_labels(design)) > 2:
        yield Heading(f"{labels[arm]} against {labels[0]}", 3)


def _ending_blocks(
    design: Design, stopping: StoppingResult, interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    z, boundary, share = stopping.final_z, stopping.final_boundary, stopping.final_fraction
    final = [(share, z, boundary)] if z is not None and boundary is not None else []
    if final:
        shown_z, shown_boundary = _z_and_boundary(z, boundary)
        yield Paragraph(
            f"The final test has {percent(share, 0)} of the planned information, and a z of "
            f"{shown_z} against a boundary of {shown_boundary}. Its interval and p-value "
            f"are of the {stopping.inference} kind."
        )
    else:
        yield Paragraph("There were too few outcomes that differ for a final test.")
    yield from _looks_blocks(design, stopping.looks, interims, final)


def _looks_blocks(
    design: Design,
    looks: Sequence[Look],
    interims: Sequence[InterimCounts],
    final: Sequence[tuple[float, float, float]] = (),
) -> Iterator[Block]:
    if tests := [*tests_made(looks), *final]:
        caption = (
            "A z beyond either boundary shows a difference. Early boundaries can be off scale."
        )
        if final:
            caption += " The last point is the final test."
        yield Plot(boundary_plot(tests), caption)
    untested = [look for look in looks if look.boundary is None]
    if len(untested) > _MOST_UNTESTED_LISTED:
        looks = [look for look in looks if look.boundary is not None]
        stages = cells.stages_phrase([look.stage for look in untested])
        yield Paragraph(f"No test was made at {stages}, and no alpha was spent on them.")
    if not looks:
        return
    rows = [
        [
            str(look.stage),
            _outcomes(design, look, interims),
            significant(look.information and look.information**-0.5),
            percent(look.boundary and look.fraction, 0),
            *_z_and_boundary(look.z, look.boundary),
            "< 0.0001" if 0 < look.alpha_spent < 1e-4 else significant(look.alpha_spent, 2),
            cells.interval(look.lower, look.upper),
            cells.chance(None if _is_dropped(design, look) else shown_conditional_power(look)),
            _advice(design, look),
        ]
        for look in looks
    ]
    headings = "Stage|Outcomes|SE|Info.|z|Boundary|Alpha spent|Repeated interval|Cond. power|Advice"
    rule, assumed = design.analysis.stopping, "the current trend goes on"
    if rule and rule.futility_effect:
        assumed = f"the true benefit is {rule.futility_effect:g}"
    caption = (
        "Info. is the share of the planned information at a test. Conditional power is the chance "
        f"of showing {'non-inferiority' if design.analysis.margin else 'a benefit'} once it is all "
        f"in, if {assumed}; it is given from {percent(LEAST_SHARE, 0)} on."
    )
    if any("used" in row[1] for row in rows):
        caption += " A look uses only the strata in which the arms can be compared."
    if any(a.boundary and not b.boundary for a, b in pairwise(looks)):
        caption += (
            " No test is made until the share has grown, and an extension raises the plan that it "
            "is a share of."
        )
    if any(_is_dropped(design, look) for look in looks):
        caption += (
            " Once the arm is dropped, its comparison gains only pending outcomes and later "
            "controls, and Info. follows the progress of the whole trial."
        )
    if arm := looks[0].arm:
        caption = f"The outcomes are those of {design.label(arm)} and {design.labels[0]}. {caption}"
    yield Table(headings.split("|"), rows, caption, words=(0, 1, 9))


def _z_and_boundary(z: float | None, boundary: float | None) -> tuple[str, str]:
    decimals = 2 if z is None or boundary is None else decimals_to_tell_apart(abs(z), boundary)
    return fixed(z, decimals), fixed(boundary, decimals)


def _is_dropped(design: Design, look: Look) -> bool:
    return look.stage >= design.dropped_after.get(str(look.arm), look.stage + 1)


def _advice(design: Design, look: Look) -> str:
    if look.boundary is None:
        return "No test"
    if _is_dropped(design, look):
        return "Dropped, and past its boundary" if look.crossed else "Dropped"
    return ADVICE[look.recommendation].capitalize()


def _outcomes(design: Design, look: Look, interims: Sequence[InterimCounts]) -> str:
    """A report that the first release stored has only the count of those used."""
    pair, used = (design.arms[0], look.arm or design.arms[1]), f"{look.outcomes:,} used"
    for interim in interims[look.stage - 1 : look.stage]:
        known = sum(interim.observed[arm] for arm in pair)
        return fixed(known) if known == look.outcomes else f"{known:,} ({used})"
    return used

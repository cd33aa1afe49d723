"""The sections on the looks at the data: the stopping rule's test at each interim analysis."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from app.common.wording import counted, decimals_to_tell_apart, fixed, percent, significant
from app.features.reports.pages import cells
from app.features.reports.pages.effects import effect_table
from app.features.reports.pages.labels import arm_labels
from app.features.reports.pages.stage_plots import BoundaryTest, boundary_plot
from app.formats.documents.design_paragraphs import counts_information_in_events
from app.formats.documents.document import Block, Heading, Paragraph, Plot, Table
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.findings import ADVICE
from app.formats.documents.forecast_thresholds import (
    share_for_conditional_power,
    shown_conditional_power,
)
from app.stats.design.design import Design
from app.stats.stopping.conclusion import spent_all_alpha
from app.stats.stopping.looks import arm_looks
from app.stats.stopping.reasons import is_dropped
from app.stats.stopping.schemas import Look, StoppingResult
from app.trial.report.schemas import InterimCounts

_MOST_UNTESTED_LISTED = 3


def harm_warnings(design: Design, looks: Sequence[Look]) -> Iterator[Block]:
    """Warn of each arm that was shown to be worse than the control, and is still being assigned.

    With several arms, the advice for the whole trial can be to carry on regardless.
    """
    if len(design.arms) == 2 or not looks:
        return
    next_stage = looks[-1].stage + 1
    if next_stage > len(design.stages):
        return
    for arm in design.open_arms(next_stage)[1:]:
        stages = [
            look.stage for look in arm_looks(looks, arm) if look.recommendation == "stop_for_harm"
        ]
        if stages:
            yield Paragraph(
                f"{design.labels[arm]} was shown to be worse than {design.labels[0]} at "
                f"{cells.stages_phrase(stages)}, and had not been dropped. The service goes on "
                "assigning an arm until an amendment drops it, or the trial is paused or stopped.",
                "warning",
            )


def looks_section(
    design: Design, looks: Sequence[Look], interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    """Show each treatment's looks so far, for an interim report."""
    for arm in design.treatments:
        if own_looks := arm_looks(looks, arm):
            yield from _arm_heading(design, arm)
            yield from _boundary_blocks(design, own_looks)
            yield from _looks_table_blocks(design, own_looks, interims)


def stopping_section(
    design: Design, stopping: StoppingResult, interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    """Show each treatment's looks and its final test, for the final report."""
    several_arms = bool(stopping.comparisons)
    yield Heading("Looks at the data")
    if several_arms:
        yield Paragraph(_whole_trial_advice(design, stopping.looks))
    elif design.comparisons_allowed_for > 1:
        yield Paragraph(_share_of_alpha(design))
    for arm, comparison in enumerate(stopping.each, 1):
        yield from _arm_heading(design, arm)
        if design.plans_arm_changes and design.arms[arm] in design.dropped_after:
            yield Paragraph(
                "The arm was dropped, so its final test spends only the alpha of its own share of "
                "the information."
            )
        yield from _ending_blocks(design, comparison, interims)
    if all(comparison.unadjusted.estimate is None for comparison in stopping.each):
        return
    if several_arms:
        was_stopped = any(comparison.with_pending for comparison in stopping.each)
        how = "with and without" if was_stopped else "ignoring"
        yield Heading(f"All arms, {how} the looks", 3)
    yield _other_analyses_table(design, stopping)


def _share_of_alpha(design: Design) -> str:
    text = f"Each arm has looks of its own, with 1/{design.comparisons_allowed_for} of the alpha."
    if never_added := design.comparisons_allowed_for - len(design.treatments):
        arms = counted(never_added, "planned arm that was", "planned arms that were")
        text += f" The rest was kept for {arms} never added."
    return text


def _whole_trial_advice(design: Design, looks: Sequence[Look]) -> str:
    text = _share_of_alpha(design)
    advice = []
    for recommendation, run_of_looks in groupby(looks, lambda look: look.recommendation):
        stages = cells.stages_phrase([look.stage for look in run_of_looks])
        advice.append(f"{ADVICE[recommendation]} at {stages}")
    if advice:
        text += f" The advice for the whole trial was: {'; '.join(advice)}."
    return text


def _other_analyses_table(design: Design, stopping: StoppingResult) -> Table:
    """Show the effect without and with the outcomes after the stop, and ignoring the looks."""
    outcomes = "outcomes"
    later_outcomes = counted(stopping.outcomes_after_stop, "later outcome")
    if design.outcome.kind.is_followed:
        outcomes = "follow-up"
        later_outcomes = "later follow-up"
    without_pending = [arm.without_pending for arm in stopping.each if arm.without_pending]
    with_pending = [arm.with_pending for arm in stopping.each if arm.with_pending]
    analyses = {}
    if without_pending:
        analyses[f"With the {outcomes} known at the deciding look"] = without_pending
    if with_pending:
        analyses[f"With the {later_outcomes} too"] = with_pending
    allowing_for_looks = range(len(analyses))
    analyses[f"All {outcomes}, ignoring the looks"] = [arm.unadjusted for arm in stopping.each]
    return effect_table(design, analyses, allowing_for_looks=allowing_for_looks)


def _arm_heading(design: Design, arm: int) -> Iterator[Block]:
    labels = arm_labels(design)
    if len(labels) > 2:
        yield Heading(f"{labels[arm]} against {labels[0]}", 3)


def _ending_blocks(
    design: Design, stopping: StoppingResult, interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    """Show one comparison's final test, and then its looks."""
    if stopping.final_z is None or stopping.final_boundary is None:
        final_test = None
        if design.is_scored:
            yield Paragraph("There was no estimate with an interval to test against a boundary.")
        else:
            yield Paragraph("There were too few outcomes that differ for a final test.")
    else:
        final_test = BoundaryTest(
            stopping.final_fraction, stopping.final_z, stopping.final_boundary
        )
        z, boundary = _z_and_boundary(final_test.z, final_test.boundary)
        yield Paragraph(
            f"The final test has {percent(final_test.fraction, 0)} of the planned information, and "
            f"a z of {z} against a boundary of {boundary}. Its interval and p-value are of the "
            f"{stopping.inference} kind."
        )
    yield from _boundary_blocks(design, stopping.looks, final_test, _final_point_caption(stopping))
    yield from _looks_table_blocks(design, stopping.looks, interims)


def _final_point_caption(stopping: StoppingResult) -> str:
    """Say how the final test stands to the looks, whose boundaries can be far above its own."""
    caption = "The last point is the final test."
    if not stopping.looks or any(map(spent_all_alpha, stopping.looks)):
        return caption
    if stopping.stage:
        caption += (
            f" It takes the place of the look at stage {stopping.stage}, and adds the data that "
            "came later."
        )
    if stopping.inference == "stagewise":
        caption += (
            " No test follows it, so it spends all the alpha that the earlier looks left, and its "
            "boundary can be well below theirs."
        )
    return caption


def _looks_table_blocks(
    design: Design, looks: Sequence[Look], interims: Sequence[InterimCounts]
) -> Iterator[Block]:
    """Show one comparison's looks as a table."""
    if len(design.arms) > 2:
        # A look from the time when the trial had only one treatment does not name it.
        looks = [look.model_copy(update={"arm": look.arm or design.arms[1]}) for look in looks]
    untested = [look for look in looks if look.boundary is None]
    if len(untested) > _MOST_UNTESTED_LISTED:
        looks = [look for look in looks if look.boundary is not None]
        stages = cells.stages_phrase([look.stage for look in untested])
        yield Paragraph(f"No test was made at {stages}, and no alpha was spent on them.")
    if looks:
        rows = [_look_row(design, look, interims) for look in looks]
        caption = _looks_caption(design, looks, interims)
        headings = _look_headings(design)
        yield Table(headings, rows, caption, words=(0, 1, len(headings) - 1))


def _look_headings(design: Design) -> list[str]:
    counts = ["People", "Events"] if design.outcome.kind.is_followed else ["Outcomes"]
    return [
        "Stage",
        *counts,
        EffectWording.of(design).se_heading,
        "Info.",
        "z",
        "Boundary",
        "Alpha spent",
        "Repeated interval",
        "Cond. power",
        "Advice",
    ]


def _boundary_blocks(
    design: Design,
    looks: Sequence[Look],
    final_test: BoundaryTest | None = None,
    final_caption: str = "",
) -> Iterator[Block]:
    tests = [
        BoundaryTest(look.fraction, look.z, look.boundary)
        for look in looks
        if look.z is not None and look.boundary
    ]
    good_side = "above" if design.benefit_sign > 0 else "below"
    caption = (
        f"A z beyond either boundary shows a difference, and one {good_side} 0 favours the "
        "treatment. Early boundaries can be off scale."
    )
    if final_test:
        tests.append(final_test)
        caption += f" {final_caption}"
    if tests:
        yield Plot(boundary_plot(tests), caption)


def _look_row(design: Design, look: Look, interims: Sequence[InterimCounts]) -> list[str]:
    # Where the information or the boundary is None or 0, that itself is shown.
    se = look.information**-0.5 if look.information else look.information
    fraction_at_test = look.fraction if look.boundary else look.boundary
    z, boundary = _z_and_boundary(look.z, look.boundary)
    conditional_power = None if is_dropped(design, look) else shown_conditional_power(design, look)
    wording = EffectWording.of(design)
    counts = [_outcomes_cell(design, look, interims)]
    if design.outcome.kind.is_followed:
        counts.append(fixed(look.events))
    return [
        str(look.stage),
        *counts,
        wording.cell(se),
        percent(fraction_at_test, 0),
        z,
        boundary,
        "< 0.0001" if 0 < look.alpha_spent < 1e-4 else significant(look.alpha_spent, 2),
        wording.interval_cell(look.lower, look.upper, margin=design.analysis.margin),
        cells.chance(conditional_power),
        _advice_cell(design, look),
    ]


def _looks_caption(design: Design, looks: Sequence[Look], interims: Sequence[InterimCounts]) -> str:
    aim = "non-inferiority" if design.analysis.margin else "a benefit"
    rule = design.analysis.stopping
    wording = EffectWording.of(design)
    if rule and rule.futility_effect:
        effect = design.measure.words if design.measure.is_ratio else "benefit"
        assumption = f"the true {effect} is {wording.amount(rule.futility_effect)}"
    else:
        assumption = "the current trend goes on"
    planned = "planned information"
    if counts_information_in_events(design):
        planned = f"{design.outcome.planned_events:,} planned events, on all arms,"
        if design.plans_arm_changes:
            planned = "events planned for this comparison"
    caption = (
        f"Info. is the share of the {planned} at a test. Conditional power is the chance "
        f"of showing {aim} at the planned end, if {assumption}."
    )
    if least_share := share_for_conditional_power(design):
        caption += f" It is given once Info. reaches {percent(least_share, 0)}."
    if not design.compares_means or design.measure.in_risks:
        caption += f" The interval is of the {wording.name}{wording.unit_after(', in ')}."
    if any(_outcomes_known(design, look, interims) != look.outcomes for look in looks):
        caption += " A look uses only the strata in which the arms can be compared."
    if any(earlier.boundary and not later.boundary for earlier, later in pairwise(looks)):
        caption += " No test is made until Info. has grown"
        if not design.stages_ended_by_arms:
            caption += ", and extending the trial raises the planned information"
        caption += "."
    was_dropped = any(is_dropped(design, look) for look in looks)
    if was_dropped and design.plans_arm_changes:
        caption += (
            " Once the arm is dropped, its comparison gains only data on people already enrolled."
        )
    elif was_dropped:
        gains = "pending outcomes and later controls"
        if design.is_scored:
            gains = "data on people already enrolled"
        caption += (
            f" Once the arm is dropped, its comparison gains only {gains}, and Info. follows the "
            "progress of the whole trial."
        )
        if design.is_scored:
            caption += " The counts include the later controls, whom the test leaves out."
    if arm := looks[0].arm:
        counts = "people and events" if design.outcome.kind.is_followed else "outcomes"
        controls = design.labels[0]
        if design.plans_arm_changes and design.stages_ended_by_arms:
            controls = "the controls who were randomized beside it"
        caption = f"The {counts} are those of {design.label(arm)} and {controls}. {caption}"
    return caption


def _z_and_boundary(z: float | None, boundary: float | None) -> tuple[str, str]:
    """Show both, with the decimals that tell whether z has crossed the boundary."""
    decimals = 2 if z is None or boundary is None else decimals_to_tell_apart(abs(z), boundary)
    return fixed(z, decimals), fixed(boundary, decimals)


def _advice_cell(design: Design, look: Look) -> str:
    if look.boundary is None:
        return "No test"
    if is_dropped(design, look):
        return "Dropped, and past its boundary" if look.crossed else "Dropped"
    return ADVICE[look.recommendation].capitalize()


def _outcomes_cell(design: Design, look: Look, interims: Sequence[InterimCounts]) -> str:
    known = _outcomes_known(design, look, interims)
    if known is None:
        return f"{look.outcomes:,} used"
    if known == look.outcomes:
        return fixed(known)
    return f"{known:,} ({look.outcomes:,} used)"


def _outcomes_known(design: Design, look: Look, interims: Sequence[InterimCounts]) -> int | None:
    """Count the outcomes known on the look's two arms, which can be more than the look used.

    Give None for a report that the first release stored, which has no counts of its interims.
    """
    if design.plans_arm_changes:
        return look.outcomes  # It has all that are known of the arm and of its own controls.
    if look.stage > len(interims):
        return None
    observed = interims[look.stage - 1].observed
    control = design.arms[0]
    treatment = look.arm or design.arms[1]
    return observed[control] + observed[treatment]

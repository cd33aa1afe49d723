"""The sections on one interim analysis: its estimates, its advice and its projection."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import sqrt

from app.common.wording import counted, percent, significant
from app.features.reports.pages import cells
from app.features.reports.pages.arm_periods import ArmPeriods, have_own_controls
from app.features.reports.pages.arms import LevelOutcomes, arms_table, outcomes_by_level_table
from app.features.reports.pages.effects import (
    adjustment_sentence,
    direction_sentence,
    effect_table,
    margin_blocks,
    outcome_blocks,
    per_protocol_sentence,
    side_analyses,
)
from app.features.reports.pages.largest import enrolled_in
from app.formats.documents.document import Block, Heading, Paragraph, Table
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.findings import headline_warnings
from app.formats.documents.forecast_thresholds import MIN_SHARE_FOR_FORECAST, can_project
from app.stats.design.design import Design
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.schemas import ArmEstimates, EffectSource, Interim, Projected
from app.stats.results.side_schemas import PerProtocol
from app.trial.interim import InterimSoFar

_NO_RULE = "The design has no stopping rule, so there is no boundary and no advice."
_EFFECT_SOURCES: dict[EffectSource, str] = {
    "keep_power": "which the design keeps its power for",
    "futility_effect": "which the stopping rule assumes",
    "estimate": "the estimate so far, which is itself uncertain",
}


def counts_phrase(design: Design, interim: Interim) -> str:
    """Say how much the interim had to go on, such as "80 participants and 52 outcomes"."""
    kind = design.outcome.kind
    arms = interim.arms.values()
    participants = counted(sum(arm.enrolled for arm in arms), "participant")
    if not kind.is_measured:
        return participants
    if not kind.is_followed:
        return f"{participants} and {counted(sum(arm.observed for arm in arms), 'outcome')}"
    events = sum(arm.events or 0 for arm in arms)
    if planned := design.outcome.planned_events:
        return f"{participants} and {events:,} of the {planned:,} planned events"
    return f"{participants} and {counted(events, 'event')}"


def estimates_section(
    design: Design,
    interim: Interim,
    per_protocol: PerProtocol | None = None,
    periods: ArmPeriods | None = None,
) -> Iterator[Block]:
    is_so_far = isinstance(interim, InterimSoFar)
    caption = (
        f"{direction_sentence(design)}{adjustment_sentence(design)} The interval and p-value do "
        "not allow for repeated looks, so they are no ground for stopping."
        f"{per_protocol_sentence(design, per_protocol)}"
    )
    name = "As the data stand" if is_so_far else f"At the close of stage {interim.stage}"
    if per_protocol and not is_so_far:
        caption += (
            " It has the values that had come by then, with today's corrections and deviations."
        )
    analyses = {name: interim.effects} | side_analyses(interim, per_protocol)
    p_heading = "Nominal p" if is_so_far else "p"
    yield Heading("Estimates")
    yield effect_table(design, analyses, caption, in_bold=[0], p_heading=p_heading)
    if per_protocol:
        yield from margin_blocks(design, interim.effects, per_protocol, is_interim=True)
    if not have_own_controls(periods):
        yield arms_table(design, interim)
    yield from outcome_blocks(design, interim, periods)
    rows = _factor_level_rows(design, interim)
    if len(rows) > 1 and any(arm.observed for arm in interim.arms.values()):
        yield outcomes_by_level_table(design, rows, interim.effects[0], "Factor", with_sd=True)


def _factor_level_rows(design: Design, interim: Interim) -> list[LevelOutcomes]:
    """Sum up each arm's outcomes at each level of each stratification factor."""
    rows = []
    for factor, levels in design.factors.items():
        for level in levels:
            strata = [stratum for stratum in interim.strata if stratum.covariates[factor] == level]
            # The first level's row carries the factor's name, so it stays even with nobody in it.
            is_first = level == levels[0]
            if not is_first and not any(enrolled_in(stratum) for stratum in strata):
                continue
            groups = [_pooled([stratum.arms[arm] for stratum in strata]) for arm in design.arms]
            rows.append(LevelOutcomes(factor if is_first else "", level, groups))
    return rows


def _pooled(parts: Sequence[ArmEstimates]) -> GroupSummary:
    """Pool one arm over several strata. Their SDs have the divisor n, and the result's n - 1."""
    count = sum(part.observed for part in parts)
    if not count:
        return GroupSummary(count)
    if all(part.mean is None for part in parts):
        return _pooled_counts(parts)
    mean = sum(part.observed * (part.mean or 0) for part in parts) / count
    sum_of_squares = sum(
        part.observed * ((part.sd or 0) ** 2 + ((part.mean or 0) - mean) ** 2) for part in parts
    )
    sd = sqrt(sum_of_squares / (count - 1)) if count > 1 else None
    return GroupSummary(count, mean, sd)


def _pooled_counts(parts: Sequence[ArmEstimates]) -> GroupSummary:
    """Pool the strata of an outcome that has levels, or events and days, in place of a mean."""
    levels: Counter[str] = Counter()
    for part in parts:
        levels.update(part.levels or {})
    return GroupSummary(
        observed=sum(part.observed for part in parts),
        events=sum(part.events or 0 for part in parts),
        person_days=sum(part.person_days or 0 for part in parts),
        levels=levels,
    )


def advice_section(design: Design, interim: Interim) -> Iterator[Block]:
    """Give the stopping rule's advice at this interim, or say why there is none."""
    yield Heading("Stopping")
    if interim.stopping:
        for warning in headline_warnings(interim.notes, has_advice=True):
            yield Paragraph(warning, "warning")
        yield Paragraph(f"{interim.stopping.reason} The rule advises; only a person stops a trial.")
    elif design.analysis.stopping:
        yield Paragraph("Enrolment had been stopped, so no look was taken at this stage.")
    else:
        yield Paragraph(_NO_RULE)


def no_test_section(design: Design, *, has_looks: bool) -> Iterator[Block]:
    """Say, in place of any advice, that a report of the data as they stand is no look."""
    yield Heading("Stopping")
    if not design.analysis.stopping:
        yield Paragraph(_NO_RULE)
        return
    earlier = "The rule's earlier looks follow." if has_looks else "The rule has taken no look yet."
    yield Paragraph(
        "This report is not one of the stopping rule's looks, so it has no boundary and no "
        f"advice. {earlier}"
    )


def projection_section(design: Design, interim: Interim) -> Iterator[Block]:
    # A projection of follow-up would rest on a guess of how long the trial will run.
    if design.outcome.kind.is_followed:
        return
    yield Heading("Projected precision and power")
    if not can_project(design, interim):
        yield Paragraph(_why_no_projection(design, interim))
        return
    for note in interim.notes:
        if note.code == "projection-incomplete":
            yield Paragraph(note.detail, "warning")
    yield _projection_table(design, interim)


def _why_no_projection(design: Design, interim: Interim) -> str:
    observed = sum(arm.observed for arm in interim.arms.values())
    if observed < MIN_SHARE_FOR_FORECAST * design.size:
        return (
            "Too little is known yet to project them. That needs the outcomes of "
            f"{percent(MIN_SHARE_FOR_FORECAST, 0)} of the planned participants."
        )
    if design.is_scored and any(effect.estimate is None for effect in interim.effects):
        return "They cannot be projected while an arm's effect has no estimate."
    return "Too many strata have too few outcomes on some arm for a projection to be sound."


def _projection_table(design: Design, interim: Interim) -> Table:
    projected = interim.projected
    wording = EffectWording.of(design)
    has_power = projected.power is not None
    enrolment_is_over = interim.stage >= len(design.stages)

    def row(name: str, variance: float | None, se: float | None, power: float | None) -> list[str]:
        figures = [name, significant(variance), wording.cell(se)]
        if has_power:
            figures.append(cells.chance(power))
        return figures

    plan_name = "As it was" if enrolment_is_over else "This plan"
    rows = [row(plan_name, variance=projected.variance, se=projected.se, power=projected.power)]
    if not enrolment_is_over:
        rows.append(
            row(
                "Equal shares from here on",
                variance=projected.equal_allocation_variance,
                se=projected.equal_allocation_se,
                power=projected.equal_allocation_power,
            )
        )
    se_heading = f"SE, {wording.unit}" if design.measure.in_risks else wording.se_heading
    headings = ["Allocation", "N \N{MULTIPLICATION SIGN} variance within strata", se_heading]
    if has_power:
        headings.append("Power")
    caption = _projection_caption(design, projected, enrolment_is_over=enrolment_is_over)
    return Table(headings, rows, caption)


def _projection_caption(design: Design, projected: Projected, *, enrolment_is_over: bool) -> str:
    if enrolment_is_over:
        caption = "These figures are for the final estimate, with the outcomes still expected."
    else:
        caption = "These figures are for the final estimate, if enrolment goes on as planned."
    if len(design.arms) > 2:
        caption += " The variance is the mean over the comparisons."
    if design.measure.is_ratio:
        caption += f" The variance and the SE are of the logarithm of the {design.measure.words}."
    if projected.effect_source:
        wording = EffectWording.of(design)
        effect = wording.cell(projected.effect) + wording.unit_after(" ")
        caption += (
            f" The power is for an effect of {effect}, "
            f"{_EFFECT_SOURCES[projected.effect_source]}. It is that of one test at the end, not "
            "conditional on the results so far."
        )
        if design.analysis.margin:
            caption += " It is the power to show non-inferiority."
    return caption

"""The tables that only some types of outcome have, for the reports' pages and the terminal.

Each is None where the result has nothing for it. `labels` are the arms' names as they are shown.
"""

from collections.abc import Sequence

from app.common.wording import (
    ABSENT,
    decimals_for,
    fixed,
    listed,
    p_figure,
    p_phrase,
    percent,
    significant,
)
from app.formats.documents.arm_changes import all_controls_caveat
from app.formats.documents.design_settings import value_if_missing
from app.formats.documents.document import Table
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.effect_wording import EffectWording
from app.stats.design.design import Design
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.assumptions import DAYS_A_MONTH, DAYS_A_YEAR
from app.stats.outcomes.interface import GroupSummary
from app.stats.results.measure_schemas import ArmSummary
from app.stats.results.schemas import Interim, Report
from app.stats.results.survival_schemas import SurvivalCurve

# Medians are given in months too, if the longest has this many days.
_LEAST_DAYS_FOR_MONTHS = 90
_NOT_REACHED = "not reached"


def count_and_percent(count: int, total: int) -> str:
    return f"{count:,} ({percent(count / total)})" if total else fixed(count)


def summary_in_words(outcome: OutcomeSpec, group: GroupSummary) -> str:
    """Sum up an outcome that comes once, for a table that has several types of outcome."""
    if not group.observed:
        return ABSENT
    if outcome.kind.has_scale:
        # The mean gets the decimals that show its SD to three digits.
        if not group.sd or not 1e-5 < group.sd < 1e9:
            return f"mean {significant(group.mean, 4)}"
        decimals = decimals_for(group.sd, 3)
        return f"mean {fixed(group.mean, decimals)} (SD {fixed(group.sd, decimals)})"
    summary = outcome.kind.summary(group, significant)
    return f"median {summary}" if outcome.levels else summary


def given_values_sentence(design: Design, result: Report | Interim) -> str:
    """Give a sentence to add to a caption, if the outcomes include those of `if_missing`."""
    given = value_if_missing(design.outcome)
    if given and isinstance(result, Report):
        return f" Those with no outcome are included, and count as {given}."
    return ""


def events_table(design: Design, result: Report | Interim, labels: Sequence[str]) -> Table | None:
    """Give each arm's events, person-years and rate."""
    if not design.outcome.kind.is_followed:
        return None
    arms = [result.arms[name] for name in design.arms]
    rows = [_events_row(label, [arm]) for label, arm in zip(labels, arms, strict=True)]
    rows.append(_events_row("All", arms))

    caption = "The rates are crude: the events over the person-years."
    if design.measure.needs_horizon:
        caption += " This table counts all follow-up, past the horizon too."
    is_interim_look = isinstance(result, Interim) and result.stage < design.horizon
    if is_interim_look and design.outcome.follow_up == "until_told":
        caption += (
            " An active participant with no event reported is taken to be free of it up to the "
            "interim."
        )
    caption += all_controls_caveat(design)
    headings = ["Arm", "Participants", "Followed", "Events", "Person-years", "Rate a year"]
    return Table(headings, rows, caption)


def _events_row(label: str, arms: Sequence[ArmSummary]) -> list[str]:
    """Give one row for these arms together."""
    enrolled = sum(arm.enrolled for arm in arms)
    events = sum(arm.events or 0 for arm in arms)
    years = sum(arm.person_days or 0 for arm in arms) / DAYS_A_YEAR
    return [
        label,
        fixed(enrolled),
        count_and_percent(sum(arm.observed for arm in arms), enrolled),
        fixed(events),
        fixed(years, 1),
        significant(events / years if years else None),
    ]


def levels_table(design: Design, result: Report | Interim, labels: Sequence[str]) -> Table | None:
    """Give each arm's people at each level of a scale."""
    levels = design.outcome.levels
    arms = [result.arms[name] for name in design.arms]
    if not levels or not any(arm.observed for arm in arms):
        return None
    rows = []
    for level in levels:
        figures = [count_and_percent((arm.levels or {})[level], arm.observed) for arm in arms]
        rows.append([level, *figures])
    caption = "The people at each level, and their share of the arm's known outcomes."
    caption += given_values_sentence(design, result)
    caption += all_controls_caveat(design)
    return Table(["Level", *labels], rows, caption)


def survival_table(design: Design, result: Report | Interim, labels: Sequence[str]) -> Table | None:
    """Give what is read off each arm's Kaplan-Meier curve."""
    curves = {}
    for name, label in zip(design.arms, labels, strict=True):
        if curve := result.arms[name].survival:
            curves[label] = curve
    if not curves:
        return None

    has_horizon = any(curve.risk is not None for curve in curves.values())
    horizon = design.outcome.horizon_days if has_horizon else None
    longest_median = max(curve.median_days or 0 for curve in curves.values())
    has_months = longest_median >= _LEAST_DAYS_FOR_MONTHS
    headings = ["Arm", f"Median, days ({interval_name(design)})"]
    if has_months:
        headings.append(f"Median, months ({interval_name(design)})")
    if horizon:
        headings += [f"Risk by day {horizon:,}", f"Restricted mean to day {horizon:,}, days"]

    rows = []
    for label, curve in curves.items():
        row = [label, _median_cell(curve, in_months=False)]
        if has_months:
            row.append(_median_cell(curve, in_months=True))
        if horizon:
            row += [percent(curve.risk), fixed(curve.restricted_mean_days, 1)]
        rows.append(row)

    caption = "These are read off the Kaplan-Meier curves, and are not adjusted."
    if horizon:
        caption += " The restricted mean is the mean time free of the event."
        if any(curve.risk is None for curve in curves.values()):
            caption += f" A dash: nobody on the arm has been followed to day {horizon:,}."
    caption += all_controls_caveat(design)
    return Table(headings, rows, caption)


def _median_cell(curve: SurvivalCurve, *, in_months: bool) -> str:
    def time(days: float | None) -> str:
        if days is None:
            return _NOT_REACHED
        if in_months:
            return fixed(days / DAYS_A_MONTH, 1)
        return fixed(days, 1).removesuffix(".0")

    if curve.median_lower is None:
        return time(curve.median_days)
    if curve.median_upper is None:
        return f"{time(curve.median_days)} ({time(curve.median_lower)} or more)"
    return f"{time(curve.median_days)} ({time(curve.median_lower)} to {time(curve.median_upper)})"


def log_rank_sentence(
    design: Design, result: Report | Interim, labels: Sequence[str]
) -> str | None:
    tests = []
    for test in result.log_rank:
        if test.p_value is None:
            continue
        p_value = p_phrase(test.p_value, alpha=design.analysis.alpha)
        if len(design.arms) > 2:
            p_value += f" for {labels[design.arm_number(test.arm)]}"
        tests.append(p_value)
    if not tests:
        return None
    return (
        f"The log-rank test against {labels[0]} gives {listed(tests)}. It is not the "
        f"planned test, and is not adjusted.{_no_allowance(design, 'It makes')}"
    )


def other_measures_table(
    design: Design, result: Report | Interim, labels: Sequence[str]
) -> Table | None:
    """Give the same comparisons by the outcome's other measures."""
    if all(effect.estimate is None for effect in result.other_measures):
        return None
    several_arms = len(design.arms) > 2
    rows = []
    for effect in result.other_measures:
        wording = EffectWording.of(design, effect.measure)
        arm = design.arm_number(effect.arm)
        row = [f"{wording.heading} ({wording.what_is_better})" if arm == 1 else ""]
        if several_arms:
            row.append(labels[arm])
        lower, upper = effect.limits or (None, None)
        row.append(wording.cell(effect.shown_estimate))
        row.append(wording.interval_cell(lower, upper, margin=None))
        row.append(p_figure(effect.p_value, alpha=design.analysis.alpha))
        rows.append(row)

    lead_headings = ["Other measure", "Arm"] if several_arms else ["Other measure"]
    caption = (
        "These are not the planned test, though they are estimated in the same way."
        f"{_no_allowance(design, 'They make')}"
    )
    headings = [*lead_headings, "Estimate", interval_name(design), "p"]
    return Table(headings, rows, caption, words=list(range(len(lead_headings))))


def _no_allowance(design: Design, opening: str) -> str:
    """Give a sentence to add, if the planned test allows for something that another does not."""
    ignored = []
    if design.analysis.stopping:
        ignored.append("the looks")
    if design.comparisons_allowed_for > 1:
        ignored.append("the number of arms")
    return f" {opening} no allowance for {listed(ignored, 'or')}." if ignored else ""

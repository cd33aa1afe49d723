"""A time to an event by arm: Kaplan-Meier curves and medians."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any, NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from app.common.wording import fixed
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Block, Plot
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.outcome_tables import survival_table
from app.formats.documents.plots import MUTED, PALETTE, plot_svg
from app.stats.design.design import Design
from app.stats.results.round_days import round_days
from app.stats.results.schemas import Interim, Report
from app.stats.results.survival_schemas import SurvivalCurve

# Curves that all stay above this are turned over, to rise on a scale that shows their gap.
_HIGH_SURVIVAL = 0.7
_LEAST_RISK_ON_THE_AXIS = 0.01
_MOST_ARMS_WITH_BANDS = 2
_LEGEND_ENTRIES_A_ROW = 4
# These keep the arms apart on paper that has no colour.
_LINE_STYLES = ("-", "--", "-.", ":")
# These are in inches.
_CURVES_HEIGHT = 2.5
_ROW_HEIGHT = 0.17


class _ArmCurve(NamedTuple):
    number: int
    label: str
    curve: SurvivalCurve

    @property
    def style(self) -> dict[str, Any]:
        return {"color": PALETTE[self.number], "ls": _LINE_STYLES[self.number % len(_LINE_STYLES)]}

    @property
    def at_risk_by_day(self) -> dict[float, int]:
        return {count.day: count.people for count in self.curve.at_risk}


def curve_blocks(design: Design, result: Report | Interim) -> Iterator[Block]:
    labels = arm_labels(design)
    table = survival_table(design, result, labels)
    if table is None:
        return
    arms = []
    for number, name in enumerate(design.arms):
        if curve := result.arms[name].survival:
            arms.append(_ArmCurve(number, labels[number], curve))

    # With no event at all, the curves would be flat lines on top of each other.
    if any(arm.curve.days for arm in arms):
        yield Plot(_kaplan_meier_plot(design, arms), _caption(design, arms))
    yield table


def _caption(design: Design, arms: Sequence[_ArmCurve]) -> str:
    caption = "Kaplan-Meier curves"
    if len(arms) <= _MOST_ARMS_WITH_BANDS:
        caption += f", each with its pointwise {interval_name(design)}"
    caption += ". Each ends at its arm's longest follow-up."
    if design.allocation.adapts and len(design.stages) > 1:
        caption += " They are weighted for the allocation, and the numbers at risk are not."
    if horizon := _horizon_in_view(design, arms):
        caption += f" The upright line is the horizon, day {horizon:,}."
    return caption


def _last_day(arms: Sequence[_ArmCurve]) -> float:
    return max(1, *(arm.curve.last_day for arm in arms))


def _tick_days(arms: Sequence[_ArmCurve]) -> list[int]:
    """Give the axis's round days, less any for which some arm has no number at risk."""
    days = round_days(_last_day(arms))
    return [day for day in days if all(day in arm.at_risk_by_day for arm in arms)]


def _horizon_in_view(design: Design, arms: Sequence[_ArmCurve]) -> int | None:
    horizon = design.outcome.horizon_days
    return horizon if horizon and horizon <= _last_day(arms) else None


def _kaplan_meier_plot(design: Design, arms: Sequence[_ArmCurve]) -> Markup:
    lowest = min(min(arm.curve.survival, default=1) for arm in arms)
    # An event that is good, such as recovery, is always counted upward.
    rises = lowest > _HIGH_SURVIVAL or design.outcome.better == "shorter"
    has_bands = len(arms) <= _MOST_ARMS_WITH_BANDS
    last_day = _last_day(arms)
    tick_days = _tick_days(arms)
    legend_rows = ceil(len(arms) / _LEGEND_ENTRIES_A_ROW)
    table_height = _ROW_HEIGHT * len(arms)

    def draw(figure: Figure) -> None:
        axes, table_axes = figure.subplots(2, height_ratios=[_CURVES_HEIGHT, table_height])
        for arm in arms:
            _draw_curve(axes, arm, rises=rises, has_band=has_bands)
        if horizon := _horizon_in_view(design, arms):
            axes.axvline(horizon, color=MUTED, lw=0.8)

        top = 1.0
        if rises:
            top = min(1.1 * max(axes.dataLim.ymax, _LEAST_RISK_ON_THE_AXIS), 1)
        axes.set(xlim=(-0.03 * last_day, 1.03 * last_day), ylim=(-0.02 * top, 1.02 * top))
        axes.set_xticks(tick_days, [fixed(day) for day in tick_days])
        axes.set_xlabel("Days from randomization")
        axes.set_ylabel("Have had the event" if rises else "Free of the event")
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _position: f"{100 * share:g}%")
        axes.grid(axis="y")

        table_axes.set_xlim(axes.get_xlim())
        _draw_numbers_at_risk(table_axes, arms, tick_days)
        figure.legend(
            [Line2D([], [], **arm.style) for arm in arms],
            [arm.label for arm in arms],
            loc="outside upper center",
            ncols=ceil(len(arms) / legend_rows),
        )

    height = 0.75 + 0.2 * legend_rows + _CURVES_HEIGHT + table_height
    return plot_svg(draw, "Kaplan-Meier curves, with the numbers at risk", height=height)


def _draw_curve(axes: Axes, arm: _ArmCurve, *, rises: bool, has_band: bool) -> None:
    curve = arm.curve
    days = [0, *curve.days, curve.last_day]

    def heights(survival: Sequence[float]) -> list[float]:
        """Start with everyone free of the event, and run on level to the last day."""
        shares = [1, *survival]
        shares.append(shares[-1])
        return [1 - share for share in shares] if rises else shares

    axes.step(days, heights(curve.survival), where="post", **arm.style)
    if has_band:
        lower = heights(curve.lower)
        upper = heights(curve.upper)
        axes.fill_between(days, lower, upper, step="post", fc=arm.style["color"], alpha=0.13)


def _draw_numbers_at_risk(axes: Axes, arms: Sequence[_ArmCurve], days: Sequence[int]) -> None:
    """Write a row for each arm, with each number under its own day on the axis above."""
    for row, arm in enumerate(arms):
        for day in days:
            axes.text(day, row, fixed(arm.at_risk_by_day[day]), ha="center", va="center", size=8)
    axes.set(ylim=(len(arms) - 0.5, -0.5), xticks=[])
    axes.set_yticks(range(len(arms)), [arm.label for arm in arms], size=8)
    axes.tick_params(axis="y", length=0, pad=10)
    axes.spines[:].set_visible(False)
    axes.set_title("Number at risk", size=8, weight="bold", pad=3)

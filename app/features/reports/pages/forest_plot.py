"""The forest plot of one treatment's effect, in each subgroup and overall."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.features.reports.pages.cells import effect_cells
from app.features.reports.pages.labels import LONGEST_PLOT_LABEL, arm_labels
from app.formats.documents.effect_phrases import interval_name
from app.formats.documents.effect_wording import EffectWording
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import INK, MUTED, PALETTE, mark_ratios, plot_svg
from app.stats.design.design import Design
from app.stats.results.schemas import EffectEstimate

_ROWS_A_PLOT = 34
_LONGEST_HEADING = LONGEST_PLOT_LABEL - 4
# The scale makes room for an interval up to this many times as wide as the median one.
_WIDEST_IN_MEDIANS = 2.5


class ForestRow(NamedTuple):
    """One line of the plot. A heading has no effect, and shows its remark in place of numbers."""

    label: str
    effect: EffectEstimate | None
    remark: str = ""


class ForestGroup(NamedTuple):
    """One variable, with a row for each of its levels."""

    heading: str
    remark: str
    rows: Sequence[ForestRow]


class _Point(NamedTuple):
    """An effect as it is plotted: a ratio as its logarithm, and a risk in percentage points."""

    estimate: float | None
    limits: tuple[float, float] | None


class _Scale(NamedTuple):
    low: float
    high: float


def forest_plots(
    design: Design, groups: Sequence[ForestGroup], overall: EffectEstimate, overall_label: str
) -> list[Markup]:
    """Draw as many plots as it takes for each to fit a page.

    They share one scale, and each ends with the overall effect.
    """
    subgroup_points = []
    for group in groups:
        subgroup_points += [_as_plotted(design, row.effect) for row in group.rows if row.effect]
    scale = _common_scale(_as_plotted(design, overall), subgroup_points)
    return [
        _forest_plot(design, rows, overall, overall_label=overall_label, scale=scale, part=part)
        for part, rows in enumerate(_rows_by_plot(groups), 1)
    ]


def _as_plotted(design: Design, effect: EffectEstimate) -> _Point:
    estimate = None
    limits = None
    if effect.estimate is not None:
        estimate = _place(design, effect.estimate)
    if effect.limits:
        limits = (_place(design, effect.limits[0]), _place(design, effect.limits[1]))
    return _Point(estimate, limits)


def _place(design: Design, effect: float) -> float:
    return EffectWording.of(design).scaled(design.measure.as_analysed(effect)) or 0


def _rows_by_plot(groups: Sequence[ForestGroup]) -> list[list[ForestRow]]:
    """Share the groups out among plots, with no group split between two."""
    headings = fitted_labels([group.heading for group in groups], _LONGEST_HEADING)
    plots: list[list[ForestRow]] = [[]]
    for heading, group in zip(headings, groups, strict=True):
        rows = [ForestRow(heading, effect=None, remark=group.remark), *group.rows]
        if len(plots[-1]) + len(rows) > _ROWS_A_PLOT:
            plots.append([])
        plots[-1] += rows
    return plots


def _forest_plot(
    design: Design,
    subgroup_rows: list[ForestRow],
    overall: EffectEstimate,
    *,
    overall_label: str,
    scale: _Scale,
    part: int,
) -> Markup:
    overall_row = ForestRow(overall_label, overall)
    rows = [*subgroup_rows, overall_row]
    labels = arm_labels(design)
    control = labels[0]
    treatment = labels[design.arms.index(overall.arm)]
    has_title = len(labels) > 2
    null_value = f"{design.measure.null_value:g}"
    if design.benefit_sign > 0:
        favours = f"Below {null_value} favours {control}; above {null_value} favours {treatment}"
    else:
        favours = f"Below {null_value} favours {treatment}; above {null_value} favours {control}"
    axis_title = f"{EffectWording.of(design).heading}, with {interval_name(design)}"
    if design.measure.is_ratio:
        axis_title += " (log scale)"

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for position, row in enumerate(rows):
            if row.effect:
                point = _as_plotted(design, row.effect)
                _draw_effect(axes, position, point, scale, is_overall=row is overall_row)
        axes.axvline(0, color=MUTED, lw=0.8)
        axes.axvline(_as_plotted(design, overall).estimate or 0, color=MUTED, lw=0.6, ls=":")
        axes.set(xlim=scale, ylim=(len(rows) - 0.4, -0.6))
        if design.measure.is_ratio:
            mark_ratios(axes.xaxis, scale.low, scale.high)
        else:
            axes.locator_params(axis="x", nbins=5)
        _label_rows(design, axes, rows)
        if has_title:
            axes.set_title(f"{treatment} against {control}")
        axes.set_xlabel(f"{axis_title}\n{favours}")

    lines = len(rows) + 1 if has_title else len(rows)
    description = f"Forest plot of the effect of {treatment}, part {part}"
    return plot_svg(draw, description, height=0.8 + 0.19 * lines)


def _label_rows(design: Design, axes: Axes, rows: Sequence[ForestRow]) -> None:
    """Put each row's label on the left and its numbers on the right.

    The headings and the last row, which is the overall effect, are in bold.
    """
    positions = range(len(rows))
    axes.set_yticks(positions, [row.label for row in rows])
    right_side = axes.secondary_yaxis("right")
    right_side.set_ticks(positions, [_right_hand_text(design, row) for row in rows])
    for side in axes, right_side:
        side.tick_params(axis="y", length=0, labelsize=8, pad=7)
        side.spines[["left", "right"]].set_visible(False)
        for row, text in zip(rows, side.get_yticklabels(), strict=True):
            is_bold = row is rows[-1] or row.effect is None
            text.set_fontweight("bold" if is_bold else "normal")


def _right_hand_text(design: Design, row: ForestRow) -> str:
    if row.effect is None:
        return row.remark
    if row.effect.estimate is None:
        return "no estimate"
    shown = effect_cells(design, row.effect)
    interval = shown.interval if row.effect.limits else "no interval"
    return f"{shown.estimate} ({interval})"


def _draw_effect(
    axes: Axes, position: int, effect: _Point, scale: _Scale, *, is_overall: bool
) -> None:
    """Draw an estimate and its interval, with an arrowhead where that runs off the scale."""
    colour = INK if is_overall else PALETTE[0]
    if effect.limits:
        lower, upper = effect.limits
        left = max(lower, scale.low)
        right = min(upper, scale.high)
        axes.plot((left, right), (position, position), color=colour)
        if left != lower:
            axes.plot(left, position, marker="<", color=colour, clip_on=False)
        if right != upper:
            axes.plot(right, position, marker=">", color=colour, clip_on=False)
    if effect.estimate is not None:
        axes.plot(effect.estimate, position, marker="D" if is_overall else "s", color=colour)


def _common_scale(overall: _Point, subgroup_effects: Sequence[_Point]) -> _Scale:
    """Find a scale that holds 0, every estimate and the whole of the overall interval.

    Other intervals may run off it, so that one tiny stratum's does not flatten all the rest.
    """
    effects = [overall, *subgroup_effects]
    widths = [effect.limits[1] - effect.limits[0] for effect in effects if effect.limits]
    reach = _WIDEST_IN_MEDIANS * median(widths or [0]) / 2
    points = [0.0]
    if overall.limits:
        points += overall.limits
    for effect in effects:
        estimate = effect.estimate
        if estimate is not None:
            lower, upper = effect.limits or (estimate, estimate)
            points += [estimate, max(lower, estimate - reach), min(upper, estimate + reach)]
    margin = 0.05 * (max(points) - min(points)) or 1
    return _Scale(min(points) - margin, max(points) + margin)

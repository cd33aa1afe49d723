"""The effect in each subgroup and overall."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.features.reports.pages.cells import LONGEST_IN_A_PLOT, arm_labels, effect_cells
from app.formats.documents.findings import interval_name
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import INK, MUTED, PALETTE, plot_svg
from app.stats.design.design import Design
from app.stats.results.schemas import EffectEstimate

_ROWS_A_PLOT = 34
_WIDEST_IN_MEDIANS = 2.5


class ForestRow(NamedTuple):
    label: str
    effect: EffectEstimate | None
    """None for the heading of a group of rows."""
    remark: str = ""


def forest_plots(
    design: Design, groups: Sequence[Sequence[ForestRow]], overall: EffectEstimate
) -> list[Markup]:
    """As many as it takes for each to fit a page, on one scale and each with the overall effect."""
    span = _span([overall, *(row.effect for group in groups for row in group if row.effect)])
    headings = fitted_labels([group[0].label for group in groups], LONGEST_IN_A_PLOT - 4)
    parts: list[list[ForestRow]] = [[]]
    for heading, (first, *rest) in zip(headings, groups, strict=True):
        if len(parts[-1]) + len(rest) >= _ROWS_A_PLOT:
            parts.append([])
        parts[-1] += [first._replace(label=heading), *rest]
    return [_forest(design, rows, overall, span, at) for at, rows in enumerate(parts, 1)]


def _forest(
    design: Design,
    rows: list[ForestRow],
    overall: EffectEstimate,
    span: tuple[float, float],
    part: int,
) -> Markup:
    rows, labels = [*rows, ForestRow("Overall", overall)], arm_labels(design)
    treatment = labels[design.arms.index(overall.arm)]

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        for at, row in enumerate(rows):
            if row.effect:
                _draw_effect(panel, at, row.effect, span, is_overall=row is rows[-1])
        panel.axvline(design.measure.null_value, color=MUTED, lw=0.8)
        panel.axvline(overall.estimate or 0, color=MUTED, lw=0.6, ls=":")
        panel.set(xlim=span, ylim=(len(rows) - 0.4, -0.6))
        panel.locator_params(axis="x", nbins=5)
        panel.set_yticks(range(len(rows)), [row.label for row in rows])
        numbers = panel.secondary_yaxis("right")
        numbers.set_ticks(
            range(len(rows)), [_numbers(x.effect) if x.effect else x.remark for x in rows]
        )
        for side in panel, numbers:
            side.tick_params(axis="y", length=0, labelsize=8, pad=7)
            side.spines[["left", "right"]].set_visible(False)
            for row, text in zip(rows, side.get_yticklabels(), strict=True):
                text.set_fontweight("bold" if row is rows[-1] or not row.effect else "normal")
        left, right = [labels[0], treatment][:: design.benefit_sign]
        if len(labels) > 2:
            panel.set_title(f"{treatment} against {labels[0]}")
        panel.set_xlabel(
            f"{design.measure.words.capitalize()}, with {interval_name(design)}\n"
            f"Below 0 favours {left}; above 0 favours {right}"
        )

    height = 0.8 + 0.19 * (len(rows) + (len(labels) > 2))
    return plot_svg(draw, f"Forest plot of the effect of {treatment}, part {part}", height=height)


def _draw_effect(
    panel: Axes, row: int, effect: EffectEstimate, span: tuple[float, float], *, is_overall: bool
) -> None:
    colour = INK if is_overall else PALETTE[0]
    if effect.limits:
        ends = max(effect.limits[0], span[0]), min(effect.limits[1], span[1])
        panel.plot(ends, (row, row), color=colour)
        for end, limit, arrow in zip(ends, effect.limits, "<>", strict=True):
            if end != limit:
                panel.plot(end, row, marker=arrow, color=colour, clip_on=False)
    if effect.estimate is not None:
        panel.plot(effect.estimate, row, marker="D" if is_overall else "s", color=colour)


def _numbers(effect: EffectEstimate) -> str:
    estimate, limits, _ = effect_cells(effect)
    if effect.estimate is None:
        return "no estimate"
    return f"{estimate} ({limits if effect.limits else 'no interval'})"


def _span(effects: Sequence[EffectEstimate]) -> tuple[float, float]:
    """One tiny stratum's huge interval must not flatten all the others."""
    widths = [limits[1] - limits[0] for effect in effects if (limits := effect.limits)]
    reach = _WIDEST_IN_MEDIANS * median(widths or [0]) / 2
    points = [0.0, *(effects[0].limits or ())]
    for effect in effects:
        if (at := effect.estimate) is not None:
            lower, upper = effect.limits or (at, at)
            points += [at, max(lower, at - reach), min(upper, at + reach)]
    margin = 0.05 * (max(points) - min(points)) or 1
    return min(points) - margin, max(points) + margin

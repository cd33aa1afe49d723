"""The plots of what happened stage by stage: allocation, delays and looks at the data."""

from collections.abc import Callable, Sequence
from math import ceil, isnan
from typing import Any, NamedTuple

from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from app.features.reports.pages.labels import LONGEST_PLOT_LABEL
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import INK, MUTED, PALETTE, plot_svg, series_style

_MOST_LINES = 6
# The first two styles mean the arms, so those of the strata start after them.
_FIRST_STRATUM_STYLE = 2
_PANELS_A_ROW = 3
_LEGEND_ENTRIES_A_ROW = 4
_TITLE_CHARACTERS_A_ROW = 60
_MOST_LARGE_MARKERS_A_ROW = 24
_HIGHEST_BOUNDARY_SHOWN = 8

Curves = Sequence[Sequence[float]]


class Series(NamedTuple):
    """One stratum's probability of the treatment, at each stage."""

    label: str
    probabilities: Sequence[float]


class Panel(NamedTuple):
    """One panel of a plot, with a curve for each arm."""

    title: str
    curves: Curves


class BoundaryTest(NamedTuple):
    """One test of the stopping rule, made with `fraction` of the planned information."""

    fraction: float
    z: float
    boundary: float


def two_arm_allocation_plot(strata: Sequence[Series], treatment: str) -> Markup:
    """Plot the treatment's probability: as lines for a few strata, and as a grid for more."""
    stage_count = len(strata[0].probabilities)
    labels = fitted_labels([stratum.label for stratum in strata], LONGEST_PLOT_LABEL)

    def draw_lines(figure: Figure) -> None:
        axes = figure.subplots()
        axes.axhline(0.5, color=MUTED, ls=":", lw=0.8)
        lines = []
        for number, stratum in enumerate(strata):
            style = series_style(_FIRST_STRATUM_STYLE + number)
            lines += axes.plot(range(1, stage_count + 1), stratum.probabilities, **style)
        axes.set(xlabel="Stage", ylabel="Probability", ylim=(0, 1), xlim=(0.7, stage_count + 0.3))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        # A design with no factors has one stratum, which needs no legend.
        if labels != ["everyone"]:
            figure.legend(lines, labels, loc="outside right center")
        _add_stage_ticks_and_grid(axes)

    def draw_grid(figure: Figure) -> None:
        axes = figure.subplots()
        column_edges = [stage + 0.5 for stage in range(stage_count + 1)]
        row_edges = [row - 0.5 for row in range(len(strata) + 1)]
        mesh = axes.pcolormesh(
            column_edges,
            row_edges,
            [stratum.probabilities for stratum in strata],
            cmap=colormaps["PuOr"].resampled(11),
            vmin=0,
            vmax=1,
        )
        axes.set(xlabel="Stage", ylim=(len(strata) - 0.5, -0.5))
        axes.set_yticks(range(len(strata)), labels, size=6.5)
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        figure.colorbar(
            mesh,
            label=f"Probability of {treatment}",
            format=PercentFormatter(1),
            aspect=8 + len(strata) / 2,
        )

    if len(strata) <= _MOST_LINES:
        return plot_svg(draw_lines, "Allocation by stage", height=2.2)
    return plot_svg(draw_grid, "Allocation by stage", height=1.2 + 0.11 * len(strata))


def several_arm_allocation_plot(panels: Sequence[Panel], arms: Sequence[str]) -> Markup:
    """Plot every arm's probability, in a panel for each stratum."""
    probabilities: list[float] = []
    for panel in panels:
        for curve in panel.curves:
            probabilities += [probability for probability in curve if not isnan(probability)]
    top = min(1.15 * max(probabilities), 1.03)

    def draw_panel(axes: Axes, curves: Curves, marker_size: float) -> None:
        stages = range(1, len(curves[0]) + 1)
        for arm, curve in enumerate(curves):
            axes.plot(stages, curve, ms=marker_size, **series_style(arm))
        axes.set(ylim=(0, top), xlim=(0.7, len(stages) + 0.3))

    return _plot_panels(
        panels,
        arms,
        draw_panel,
        description="Allocation by stage",
        x_label="Stage",
        y_label="Probability",
        more_legend={},
    )


def delay_plot(panels: Sequence[Panel], arms: Sequence[str], first_unseen: int) -> Markup:
    """Plot each arm's delay curve. The part that is assumed is dashed, on a shaded ground."""
    delays = range(len(panels[0].curves[0]))
    last_seen = first_unseen - 1
    has_assumed_part = first_unseen < len(delays)

    def draw_panel(axes: Axes, curves: Curves, marker_size: float) -> None:
        for arm, curve in enumerate(curves):
            style = series_style(arm)
            style["ms"] = marker_size
            axes.plot(delays[last_seen:], curve[last_seen:], ls="--", mfc="white", **style)
            axes.plot(delays[:first_unseen], curve[:first_unseen], **style)
        if has_assumed_part:
            axes.axvspan(first_unseen - 0.5, len(delays), color="#f1f1f1", lw=0, zorder=0)
        axes.set(ylim=(-0.03, 1.05), xlim=(-0.3, len(delays) - 0.7))

    more_legend = {}
    if has_assumed_part:
        dashed = Line2D([], [], color=MUTED, ls="--", marker="o", mfc="white")
        more_legend["Assumed, not yet seen"] = dashed
    return _plot_panels(
        panels,
        arms,
        draw_panel,
        description="Delay curves",
        x_label="Stages after enrolment",
        y_label="Outcomes arrived",
        more_legend=more_legend,
    )


def _plot_panels(
    panels: Sequence[Panel],
    arms: Sequence[str],
    draw_panel: Callable[[Axes, Curves, float], None],
    *,
    description: str,
    x_label: str,
    y_label: str,
    more_legend: dict[str, Line2D],
) -> Markup:
    """Lay the panels out in rows, above one legend of the arms and of `more_legend`."""
    columns = min(len(panels), _PANELS_A_ROW)
    rows = ceil(len(panels) / columns)
    markers_a_row = len(panels[0].curves[0]) * columns
    marker_size = 4.5 if markers_a_row <= _MOST_LARGE_MARKERS_A_ROW else 2.5
    title_width = _TITLE_CHARACTERS_A_ROW // columns
    titles = fitted_labels([panel.title for panel in panels], title_width, 2)
    legend_labels = [*arms, *more_legend]
    legend_lines = [Line2D([], [], **series_style(arm)) for arm in range(len(arms))]
    legend_lines += more_legend.values()
    legend_rows = ceil(len(legend_labels) / _LEGEND_ENTRIES_A_ROW)
    legend_columns = ceil(len(legend_labels) / legend_rows)

    def draw(figure: Figure) -> None:
        for position, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, position + 1)
            draw_panel(axes, panel.curves, marker_size)
            axes.set_title(titles[position], size=8)
            axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
            _add_stage_ticks_and_grid(axes)
            is_first_in_row = position % columns == 0
            is_last_in_column = position + columns >= len(panels)
            if is_first_in_row:
                axes.set_ylabel(y_label)
            if is_last_in_column:
                axes.set_xlabel(x_label)
        figure.legend(legend_lines, legend_labels, loc="outside lower center", ncols=legend_columns)

    return plot_svg(draw, description, height=0.5 + 0.2 * legend_rows + 1.6 * rows)


def boundary_plot(tests: Sequence[BoundaryTest]) -> Markup:
    """Plot each test's z between the upper and lower stopping boundaries."""
    fractions = [test.fraction for test in tests]
    z_values = [test.z for test in tests]
    boundaries = [test.boundary for test in tests]
    # An early boundary can be huge, and may go off scale. The lowest one and every z stay on it.
    highest_boundary = min(max(boundaries), _HIGHEST_BOUNDARY_SHOWN)
    largest_z = max(abs(z) for z in z_values)
    top = 1.12 * max(highest_boundary, min(boundaries), largest_z)
    right = 1.04 * max(1, max(fractions))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.axhline(0, color=MUTED, lw=0.8)
        style: dict[str, Any] = {"color": PALETTE[1], "ls": "--", "marker": "_", "ms": 12}
        axes.plot(fractions, boundaries, label="Boundary", **style)
        axes.plot(fractions, [-boundary for boundary in boundaries], **style)
        axes.plot(fractions, z_values, color=INK, marker="o", label="This trial")
        axes.set(xlim=(0, right), ylim=(-top, top), ylabel="z")
        axes.set_xlabel("Share of the planned information")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside right center")

    return plot_svg(draw, "The looks against the stopping boundaries", height=2.3)


def _add_stage_ticks_and_grid(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.grid(axis="y")

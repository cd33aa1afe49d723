"""What happened stage by stage: allocation, delays and looks at the data."""

from collections.abc import Callable, Sequence
from math import ceil

from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from app.features.reports.pages.cells import LONGEST_IN_A_PLOT
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import INK, MUTED, PALETTE, plot_svg, series_style
from app.stats.results.schemas import Look

Series = tuple[str, Sequence[float]]
Panel = tuple[str, Sequence[Sequence[float]]]
"""A title, and a curve for each arm."""

MOST_LINES = 6
_ARM_STYLES = 2  # The first colours mean the arms, so strata start after them.
_PANELS_A_ROW, _KEYS_A_ROW = 3, 4
_HIGHEST_Z_SHOWN = 8


def allocation_plot(strata: Sequence[Series], arm: str) -> Markup:
    """Lines for a few strata, and a grid of colours for more."""
    stages, name = len(strata[0][1]), f"Probability of {arm}"
    labels = fitted_labels([label for label, _ in strata], LONGEST_IN_A_PLOT)

    def lines(figure: Figure) -> None:
        panel = figure.subplots()
        panel.axhline(0.5, color=MUTED, ls=":", lw=0.8)
        drawn = [
            panel.plot(range(1, stages + 1), chances, **series_style(_ARM_STYLES + number))[0]
            for number, (_, chances) in enumerate(strata)
        ]
        panel.set(xlabel="Stage", ylabel="Probability", ylim=(0, 1), xlim=(0.7, stages + 0.3))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        if labels != ["everyone"]:
            figure.legend(drawn, labels, loc="outside right center")
        _whole_numbers(panel)

    def grid(figure: Figure) -> None:
        panel = figure.subplots()
        cells = panel.pcolormesh(
            [stage + 0.5 for stage in range(stages + 1)],
            [row - 0.5 for row in range(len(strata) + 1)],
            [chances for _, chances in strata],
            cmap=colormaps["PuOr"].resampled(11),
            vmin=0,
            vmax=1,
        )
        panel.set(xlabel="Stage", ylim=(len(strata) - 0.5, -0.5))
        panel.set_yticks(range(len(strata)), labels, size=6.5)
        panel.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
        figure.colorbar(cells, label=name, format=PercentFormatter(1), aspect=8 + len(strata) / 2)

    few = len(strata) <= MOST_LINES
    height = 2.2 if few else 1.2 + 0.11 * len(strata)
    return plot_svg(lines if few else grid, "Allocation by stage", height=height)


def delay_plot(panels: Sequence[Panel], arms: Sequence[str], seen: int) -> Markup:
    """Delays from `seen` on are extrapolated."""
    delays = range(len(panels[0][1][0]))
    guessed = {"Extrapolated": Line2D([], [], color=MUTED, ls="--", marker="o", mfc="white")}

    def draw(panel: Axes, curves: Sequence[Sequence[float]], marker_size: float) -> None:
        for number, curve in enumerate(curves):
            look = series_style(number)
            look["ms"] = marker_size
            panel.plot(delays[seen - 1 :], curve[seen - 1 :], ls="--", mfc="white", **look)
            panel.plot(delays[:seen], curve[:seen], **look)
        if seen < len(delays):
            panel.axvspan(seen - 0.5, len(delays), color="#f1f1f1", lw=0, zorder=0)
        panel.set(ylim=(-0.03, 1.05), xlim=(-0.3, len(delays) - 0.7))

    names = "Delay curves", "Stages after enrolment", "Outcomes arrived"
    return _panels_by_arm(panels, arms, draw, names, guessed if seen < len(delays) else {})


def arm_allocation_plot(panels: Sequence[Panel], arms: Sequence[str]) -> Markup:
    highest = max(x for _, curves in panels for chances in curves for x in chances if x >= 0)

    def draw(panel: Axes, curves: Sequence[Sequence[float]], marker_size: float) -> None:
        stages = range(1, len(curves[0]) + 1)
        for number, chances in enumerate(curves):
            panel.plot(stages, chances, ms=marker_size, **series_style(number))
        panel.set(ylim=(0, min(1.15 * highest, 1.03)), xlim=(0.7, len(stages) + 0.3))

    return _panels_by_arm(panels, arms, draw, ("Allocation by stage", "Stage", "Probability"), {})


def _panels_by_arm(
    panels: Sequence[Panel],
    arms: Sequence[str],
    draw_panel: Callable[[Axes, Sequence[Sequence[float]], float], None],
    names: tuple[str, str, str],
    more_keys: dict[str, Line2D],
) -> Markup:
    """`names` are the plot's and its two axes'."""
    columns = min(len(panels), _PANELS_A_ROW)
    rows, points = ceil(len(panels) / columns), len(panels[0][1][0])
    keys = [(arm, Line2D([], [], **series_style(number))) for number, arm in enumerate(arms)]
    labels, handles = zip(*keys, *more_keys.items(), strict=True)
    titles = fitted_labels([title for title, _ in panels], 60 // columns, 2)
    key_rows = ceil(len(labels) / _KEYS_A_ROW)

    def draw(figure: Figure) -> None:
        for position, (_, curves) in enumerate(panels):
            panel = figure.add_subplot(rows, columns, position + 1)
            draw_panel(panel, curves, 4.5 if points * columns <= 24 else 2.5)
            panel.set_title(titles[position], size=8)
            panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
            _whole_numbers(panel)
            if position % columns == 0:
                panel.set_ylabel(names[2])
            if position + columns >= len(panels):
                panel.set_xlabel(names[1])
        figure.legend(
            handles, labels, loc="outside lower center", ncols=ceil(len(labels) / key_rows)
        )

    return plot_svg(draw, names[0], height=0.5 + 0.2 * key_rows + 1.6 * rows)


def boundary_plot(tests: Sequence[tuple[float, float, float]]) -> Markup:
    """Each test is its share of the information, its z and its boundary."""
    shares, found, boundaries = zip(*tests, strict=True)
    top = 1.12 * max(min(max(boundaries), _HIGHEST_Z_SHOWN), min(boundaries), *map(abs, found))

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        panel.axhline(0, color=MUTED, lw=0.8)
        for sign, label in (1, "Boundary"), (-1, None):
            edge = [sign * boundary for boundary in boundaries]
            panel.plot(shares, edge, color=PALETTE[1], ls="--", marker="_", ms=12, label=label)
        panel.plot(shares, found, color=INK, marker="o", label="This trial")
        panel.set(xlim=(0, 1.04 * max(1, *shares)), ylim=(-top, top), ylabel="z")
        panel.set_xlabel("Share of the planned information")
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside right center")

    return plot_svg(draw, "The looks against the stopping boundaries", height=2.3)


def tests_made(looks: Sequence[Look]) -> list[tuple[float, float, float]]:
    return [(x.fraction, x.z, x.boundary) for x in looks if x.z is not None and x.boundary]


def _whole_numbers(panel: Axes) -> None:
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    panel.grid(axis="y")

"""The plots of one scenario. A design keeps its colour and marker throughout."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from app.features.simulations import effects
from app.features.simulations.wording import power_name, power_of
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import MUTED, plot_svg, series_style
from app.stats.design.design import Design
from app.stats.design.strata import describe_stratum
from app.stats.simulation.schemas import (
    AllocationSpread,
    Estimate,
    PowerCurve,
    SampleSizeResult,
    SimulationResult,
    StratumSpread,
)

MOST_STRATA_SHOWN = 12
_PANELS_A_ROW = 3
_LEGEND_ENTRIES_A_ROW = 4
_Z_95 = 1.96
# Evenly spaced ticks would crowd a log axis whose ends are further apart than this ratio.
_WIDEST_RATIO_FOR_EVEN_TICKS = 4
# These are numbers of characters: across the page, and on one line of a name or a title.
_PAGE_CHARACTERS = 84
_DESIGN_NAME_WIDTH = 34
_ARM_NAME_WIDTH = 20
_PANEL_TITLE_WIDTH = 24


def comparison_plot(results: list[SimulationResult], designs: Mapping[str, Design]) -> Markup:
    """Plot the designs' root mean squared error, failure rate and power.

    Errors on different measures cannot be compared, so such designs have only their power.
    """
    names = fitted_labels([result.design for result in results], _DESIGN_NAME_WIDTH, 2)
    design = designs[results[0].design]
    errors = [
        effects.estimate_as_shown(design, effects.root_mean_squared_error(result))
        for result in results
    ]
    powers = [power_of(result) for result in results]
    failure_rates = [result.failure_rate for result in results if result.failure_rate]
    has_error = effects.have_one_measure(designs.values())
    has_failure_rate = has_error and len(failure_rates) == len(results)

    def draw(figure: Figure) -> None:
        panel_count = 1 + has_error + has_failure_rate
        panels = figure.subplots(1, panel_count, sharey=True, squeeze=False)[0]
        if has_error:
            [title] = fitted_labels([effects.error_heading(design)], _PANEL_TITLE_WIDTH, 3)
            _draw_dots(panels[0], title, errors)
        if has_failure_rate:
            _draw_dots(panels[1], "Failure rate", failure_rates)
        _draw_dots(panels[-1], power_name(results[0]), powers)
        panels_of_shares = panels[1:] if has_error else panels
        for panel in panels_of_shares:
            # PercentFormatter adds zeros, which run together on a narrow panel.
            panel.xaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 9):zg}%")
        panels[0].set_yticks(range(len(results)), names)
        panels[0].set_ylim(len(results) - 0.5, -0.5)

    description = f"The designs compared under {results[0].scenario}"
    return plot_svg(draw, description, height=0.85 + 0.32 * len(results))


def _draw_dots(panel: Axes, title: str, estimates: list[Estimate]) -> None:
    """Draw a row for each design, with its estimate and 95% interval."""
    for row, estimate in enumerate(estimates):
        if estimate.value is not None:
            half_width = _Z_95 * (estimate.se or 0)
            panel.errorbar(estimate.value, row, xerr=half_width, **series_style(row))
    panel.set_title(title)
    panel.margins(x=0.1)
    panel.locator_params(axis="x", nbins=3)
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="y")


def power_plot(
    curves: list[PowerCurve], searches: list[SampleSizeResult], designs: Mapping[str, Design]
) -> Markup:
    """Plot the power by the true effect, and by the trial's size. One of the lists may be empty."""
    by_design = curves or searches
    names = fitted_labels([entry.design for entry in by_design], _PAGE_CHARACTERS, 2)
    names_that_fit_a_row = _PAGE_CHARACTERS // max(len(name) for name in names)
    legend_columns = max(min(names_that_fit_a_row, _PANELS_A_ROW), 1)
    legend_rows = ceil(sum(len(name.splitlines()) for name in names) / legend_columns)
    panel_count = 2 if curves and searches else 1

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, panel_count, sharey=True, squeeze=False)[0]
        if curves:
            _draw_power_curves(panels[0], curves, designs)
        for number, search in enumerate(searches):
            sizes = [point.size for point in search.tried]
            _draw_power_line(panels[-1], number, sizes, [point.power for point in search.tried])
            panels[-1].set_xlabel("Participants")
        if searches:
            panels[-1].axhline(searches[0].target_power, color=MUTED, ls="--", lw=0.8)
        panels[0].set(ylim=(0, 1.02), ylabel="Power")
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
        _add_legend(figure, names, columns=legend_columns)

    return plot_svg(draw, f"Power under {by_design[0].scenario}", height=2.5 + 0.2 * legend_rows)


def _draw_power_curves(
    panel: Axes, curves: list[PowerCurve], designs: Mapping[str, Design]
) -> None:
    for number, curve in enumerate(curves):
        points = sorted(curve.points, key=lambda point: point.effect)
        positions = [effects.as_shown(designs[curve.design], point.effect) for point in points]
        _draw_power_line(panel, number, positions, [point.power for point in points])
    design = designs[curves[0].design]
    if not effects.have_one_measure(designs.values()):
        panel.set_xlabel("True effect, by each design's own measure")
    elif effects.unit(design):
        panel.set_xlabel(f"Treatment minus control, in {effects.unit(design)}")
    elif design.measure.is_ratio:
        panel.set_xlabel(f"True {effects.measure_name(design)} (log scale)")
    else:
        panel.set_xlabel("True effect, treatment minus control")
    if all(each.measure.is_ratio for each in designs.values()):
        _use_ratio_axis(panel)


def _use_ratio_axis(panel: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers and a line at no effect."""
    panel.set_xscale("log")
    panel.axvline(1, color=MUTED, lw=0.6, zorder=0)
    least, most = panel.get_xlim()
    if most / least > _WIDEST_RATIO_FOR_EVEN_TICKS:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        panel.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.xaxis.set_major_formatter(lambda ratio, _: f"{ratio:g}")


def _draw_power_line(
    panel: Axes, design_number: int, positions: Sequence[float], powers: Sequence[Estimate]
) -> None:
    values = [power.value or 0 for power in powers]
    panel.plot(positions, values, ms=3.5, **series_style(design_number))
    panel.grid(visible=True, axis="y")


def allocation_plot(result: SimulationResult, design_number: int) -> Markup:
    """Plot a design's probabilities by stage, in a panel for each of the largest strata."""
    strata = _largest_strata(result)
    # Four panels look better as a square than as three and one.
    columns = 2 if len(strata) == 4 else min(len(strata), _PANELS_A_ROW)
    rows = ceil(len(strata) / columns)
    # A two-arm trial has none of these, and so no legend.
    arm_names = fitted_labels(list(strata[0].arms), _ARM_NAME_WIDTH, 2)
    if titles_omit_factors(result):
        labels = [" / ".join(stratum.covariates.values()) for stratum in strata]
    else:
        labels = [describe_stratum(stratum.covariates) for stratum in strata]
    titles = fitted_labels(labels, _PAGE_CHARACTERS // columns, 4)

    def draw(figure: Figure) -> None:
        for position, stratum in enumerate(strata):
            panel = figure.add_subplot(rows, columns, position + 1)
            _draw_stratum(panel, stratum, design_number)
            panel.set_title(titles[position], fontsize=8)
            is_first_in_row = position % columns == 0
            is_last_in_column = position + columns >= len(strata)
            if is_first_in_row:
                panel.set_ylabel("Probability")
            if is_last_in_column:
                panel.set_xlabel("Stage")
        if arm_names:
            _add_legend(figure, arm_names, columns=min(len(arm_names), _LEGEND_ENTRIES_A_ROW))

    row_height = 1.2 + 0.15 * max(len(title.splitlines()) for title in titles)
    legend_rows = ceil(len(arm_names) / _LEGEND_ENTRIES_A_ROW)
    description = f"Allocation by stage of {result.design} under {result.scenario}"
    return plot_svg(draw, description, height=0.35 + row_height * rows + 0.3 * legend_rows)


def titles_omit_factors(result: SimulationResult) -> bool:
    """Say whether the strata's names are so long that the panels' titles give only the levels."""
    longest = max(len(describe_stratum(stratum.covariates)) for stratum in result.allocation)
    two_lines_of_a_panel = 2 * _PAGE_CHARACTERS // _PANELS_A_ROW
    return longest > two_lines_of_a_panel


def _largest_strata(result: SimulationResult) -> list[StratumSpread]:
    """Give the largest strata that have anybody in them, in the design's order."""
    largest = sorted(result.allocation, key=lambda stratum: -stratum.share)[:MOST_STRATA_SHOWN]
    return [stratum for stratum in result.allocation if stratum in largest and stratum.share]


def _draw_stratum(panel: Axes, stratum: StratumSpread, design_number: int) -> None:
    """Draw each arm in a colour of its own, or the one treatment in the design's colour."""
    if stratum.arms:
        for arm, spreads in enumerate(stratum.arms.values()):
            _draw_spread(panel, spreads, series_style(arm))
    else:
        _draw_spread(panel, stratum.stages, series_style(design_number))
    panel.set(ylim=(0, 1), yticks=(0, 0.5, 1), xlim=(0.8, len(stratum.stages) + 0.2))
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    panel.grid(axis="y")


def _draw_spread(panel: Axes, spreads: list[AllocationSpread], style: dict[str, Any]) -> None:
    """Draw the mean probability at each stage, in a band from its 5th to its 95th percentile."""
    stages = [spread.stage for spread in spreads]
    low = [spread.p05 for spread in spreads]
    high = [spread.p95 for spread in spreads]
    panel.fill_between(stages, low, high, color=style["color"], alpha=0.18, lw=0)
    panel.plot(stages, [spread.mean.value or 0 for spread in spreads], **style)


def _add_legend(figure: Figure, names: list[str], *, columns: int) -> None:
    lines = [Line2D([], [], **series_style(number)) for number in range(len(names))]
    figure.legend(lines, names, loc="outside lower center", ncols=columns)

"""The plots of one scenario. A design keeps its colour and marker throughout."""

from collections.abc import Sequence
from math import ceil

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from app.features.simulations.wording import power_name, power_of
from app.formats.documents.labels import fitted_labels
from app.formats.documents.plots import INK, MUTED, plot_svg, series_style
from app.stats.design.strata import describe
from app.stats.simulation.schemas import Estimate, PowerCurve, SampleSizeResult, SimulationResult

MOST_STRATA_SHOWN = 12
_PANELS_A_ROW = 3
_Z_95 = 1.96
# In characters: across the page, and on a line of a design's name.
_TEXT_WIDTH, _NAME_WIDTH = 84, 34


def comparison_plot(results: list[SimulationResult]) -> Markup:
    """Variance, failures and power side by side, with the oracle where there is one."""
    rates = [result.failure_rate for result in results if result.failure_rate]
    has_failure_rate = len(rates) == len(results)
    names = fitted_labels([result.design for result in results], _NAME_WIDTH, 2)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, 2 + has_failure_rate, sharey=True)
        bounds = [r.oracle.bound if r.oracle else None for r in results]
        _dots(panels[0], "N \N{MULTIPLICATION SIGN} MSE", [r.n_mse for r in results], bounds)
        if has_failure_rate:
            best = [r.oracle.failure_rate if r.oracle else None for r in results]
            _dots(panels[1], "Failure rate", rates, best)
        _dots(panels[-1], power_name(results[0]), list(map(power_of, results)), [])
        for panel in panels[1:]:
            # PercentFormatter adds zeros, which run together on a narrow panel.
            panel.xaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 9):zg}%")
        panels[0].set_yticks(range(len(results)), names)
        panels[0].set_ylim(len(results) - 0.5, -0.5)

    description = f"The designs against the oracle under {results[0].scenario}"
    return plot_svg(draw, description, height=0.7 + 0.32 * len(results))


def power_plot(curves: list[PowerCurve], searches: list[SampleSizeResult]) -> Markup:
    """Power by effect and by size; one of the two lists may be empty."""
    pairings = curves or searches
    names = fitted_labels([pairing.design for pairing in pairings], _TEXT_WIDTH, 2)
    columns = min(_TEXT_WIDTH // max(map(len, names)), _PANELS_A_ROW) or 1
    legend_lines = ceil(sum(len(name.splitlines()) for name in names) / columns)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(1, bool(curves) + bool(searches), sharey=True, squeeze=False)[0]
        for number, curve in enumerate(curves):
            _power_line(panels[0], number, [(p.effect, p.power) for p in curve.points])
            panels[0].set_xlabel("True effect, treatment less control")
        for number, search in enumerate(searches):
            _power_line(panels[-1], number, [(p.size, p.power) for p in search.tried])
            panels[-1].set_xlabel("Participants")
        if searches:
            panels[-1].axhline(searches[0].target_power, color=MUTED, ls="--", lw=0.8)
        panels[0].set(ylim=(0, 1.02), ylabel="Power")
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(
            [Line2D([], [], **series_style(number)) for number in range(len(pairings))],
            names,
            loc="outside lower center",
            ncols=columns,
        )

    return plot_svg(draw, f"Power under {pairings[0].scenario}", height=2.5 + 0.2 * legend_lines)


def spread_plot(result: SimulationResult, number: int) -> Markup:
    """The largest strata of the design with this number, in their own order."""
    largest = sorted(result.allocation, key=lambda stratum: -stratum.share)[:MOST_STRATA_SHOWN]
    strata = [stratum for stratum in result.allocation if stratum in largest and stratum.share]
    columns = 2 if len(strata) == 4 else min(len(strata), _PANELS_A_ROW)
    rows, arms = ceil(len(strata) / columns), fitted_labels([*strata[0].arms], 20, 2)
    by_level = titles_by_level(result)
    labels = [
        " / ".join(s.covariates.values()) if by_level else describe(s.covariates) for s in strata
    ]
    titles = fitted_labels(labels, _TEXT_WIDTH // columns, 4)
    row_height = 1.2 + 0.15 * max(len(title.splitlines()) for title in titles)

    def draw(figure: Figure) -> None:
        for position, stratum in enumerate(strata):
            panel = figure.add_subplot(rows, columns, position + 1)
            stages = [spread.stage for spread in stratum.stages]
            for series, spreads in enumerate(stratum.arms.values() or [stratum.stages]):
                look = series_style(series if arms else number)
                low, high = [s.p05 for s in spreads], [s.p95 for s in spreads]
                panel.fill_between(stages, low, high, color=look["color"], alpha=0.18, lw=0)
                panel.plot(stages, [s.mean.value or 0 for s in spreads], **look)
                if result.oracle:
                    best, colour = [s.oracle or 0 for s in spreads], look["color"] if arms else INK
                    panel.plot(stages, best, color=colour, ls="--", lw=1)
            panel.set(ylim=(0, 1), yticks=(0, 0.5, 1), xlim=(0.8, len(stages) + 0.2))
            panel.set_title(titles[position], fontsize=8)
            panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
            panel.grid(axis="y")
            if position % columns == 0:
                panel.set_ylabel("Probability" if arms else "P(treatment)")
            if position + columns >= len(strata):
                panel.set_xlabel("Stage")
        if arms:
            keys = [Line2D([], [], **series_style(series)) for series in range(len(arms))]
            figure.legend(keys, arms, loc="outside lower center", ncols=min(len(arms), 4))

    description = f"Allocation by stage of {result.design} under {result.scenario}"
    return plot_svg(draw, description, height=0.35 + row_height * rows + 0.3 * ceil(len(arms) / 4))


def titles_by_level(result: SimulationResult) -> bool:
    """Whether the strata's names are so long that the panels leave out the factors."""
    longest = max(len(describe(stratum.covariates)) for stratum in result.allocation)
    return longest > 2 * _TEXT_WIDTH // _PANELS_A_ROW


def _dots(
    panel: Axes, title: str, estimates: list[Estimate], oracles: Sequence[float | None]
) -> None:
    for row, oracle in enumerate(oracles):
        if oracle is not None:
            panel.plot(oracle, row, marker="|", color=INK, ms=14, mew=1.5)
    for row, estimate in enumerate(estimates):
        if estimate.value is not None:
            error = _Z_95 * (estimate.se or 0)
            panel.errorbar(estimate.value, row, xerr=error, **series_style(row))
    panel.set_title(title)
    panel.margins(x=0.1)
    panel.locator_params(axis="x", nbins=3)
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="y")


def _power_line(panel: Axes, number: int, points: Sequence[tuple[float, Estimate]]) -> None:
    powers = [power.value or 0 for _, power in points]
    panel.plot([x for x, _ in points], powers, ms=3.5, **series_style(number))
    panel.grid(visible=True, axis="y")

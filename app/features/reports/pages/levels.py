"""The levels of a scale by arm: as stacked bars (Grotta bars), and as a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from app.common.wording import fixed
from app.features.reports.pages.cells import MOST_ARMS_SIDE_BY_SIDE
from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Block, Plot
from app.formats.documents.labels import fitted_labels
from app.formats.documents.outcome_tables import given_values_sentence, levels_table
from app.formats.documents.plots import INK, MUTED, plot_svg
from app.stats.design.design import Design
from app.stats.results.schemas import Interim, Report

_MOST_LEVELS_IN_THE_KEY = 16
_LONGEST_LEVEL_LABEL = 28
_LEGEND_CHARACTERS_A_ROW = 90
# A legend's patch and the gaps around it take the room of this many characters.
_PATCH_CHARACTERS = 7
_LEAST_SHARE_LABELLED = 0.035
_BAR_HEIGHT = 0.62
# Shades run from 0, which is all but white, to 1. A figure on a darker one than this is white.
_DARK_SHADE = 0.55


def level_blocks(design: Design, result: Report | Interim) -> Iterator[Block]:
    table = levels_table(design, result, arm_labels(design))
    if table is None:
        return
    levels = design.outcome.levels or ()
    counts_by_arm = {}
    for name, label in zip(design.arms, arm_labels(design), strict=True):
        arm = result.arms[name]
        if arm.levels and arm.observed:
            counts = [arm.levels[level] for level in levels]
            counts_by_arm[f"{label}\nn = {arm.observed:,}"] = counts

    plot = _stacked_bars(levels, counts_by_arm, lower_is_better=design.outcome.better == "lower")
    caption = "Each arm's known outcomes by level, in percent. A darker level is worse."
    caption += given_values_sentence(design, result)
    if len(levels) > _MOST_LEVELS_IN_THE_KEY:
        caption += " The key has only some of the levels."
    yield Plot(plot, caption)
    if len(design.arms) > MOST_ARMS_SIDE_BY_SIDE:
        rows = []
        for level, *figures in table.rows:
            rows.append([level, *(figure.replace(" (", "\n(") for figure in figures)])
        table = replace(table, rows=rows)
    yield table


def _stacked_bars(
    levels: Sequence[str], counts_by_arm: dict[str, list[int]], *, lower_is_better: bool
) -> Markup:
    shades = [0.05 + 0.9 * position / (len(levels) - 1) for position in range(len(levels))]
    if not lower_is_better:
        shades.reverse()
    key_step = ceil(len(levels) / _MOST_LEVELS_IN_THE_KEY)
    in_key = [*range(0, len(levels) - 1, key_step), len(levels) - 1]
    labels = fitted_labels([levels[position] for position in in_key], _LONGEST_LEVEL_LABEL)
    entry_width = max(len(label) for label in labels) + _PATCH_CHARACTERS
    legend_rows = ceil(len(labels) / (_LEGEND_CHARACTERS_A_ROW // entry_width))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        edges_above: list[float] = []
        for row, counts in enumerate(counts_by_arm.values()):
            edges = _draw_bar(axes, row, counts, shades)
            # These lines join each cut of the scale to the same cut on the arm above.
            for above, here in zip(edges_above, edges, strict=False):
                heights = (row - 1 + _BAR_HEIGHT / 2, row - _BAR_HEIGHT / 2)
                axes.plot((above, here), heights, color=MUTED, lw=0.5, ls=":")
            edges_above = edges
        axes.set(xlim=(0, 1), ylim=(len(counts_by_arm) - 0.5, -0.5))
        axes.set_yticks(range(len(counts_by_arm)), list(counts_by_arm))
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        colours = [colormaps["Blues"](shades[position]) for position in in_key]
        patches = [Patch(fc=colour, ec=MUTED, lw=0.5) for colour in colours]
        columns = ceil(len(labels) / legend_rows)
        figure.legend(patches, labels, loc="outside upper center", ncols=columns, handlelength=1.2)

    height = 0.45 + 0.2 * legend_rows + 0.48 * len(counts_by_arm)
    return plot_svg(draw, "The levels of the outcome, by arm", height=height)


def _draw_bar(axes: Axes, row: int, counts: Sequence[int], shades: Sequence[float]) -> list[float]:
    """Draw one arm's bar, and give the places where one level ends and the next begins."""
    total = sum(counts)
    left = 0.0
    edges = []
    for count, shade in zip(counts, shades, strict=True):
        share = count / total
        if count:
            colour = colormaps["Blues"](shade)
            axes.barh(row, share, _BAR_HEIGHT, left, fc=colour, ec=MUTED, lw=0.5, clip_on=False)
        if share >= _LEAST_SHARE_LABELLED:
            ink = "white" if shade > _DARK_SHADE else INK
            text = fixed(100 * share)
            axes.text(left + share / 2, row, text, ha="center", va="center", color=ink, size=8)
        left += share
        edges.append(left)
    return edges[:-1]

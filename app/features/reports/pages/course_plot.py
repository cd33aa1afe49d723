"""The plot of each arm's course over the visits, with a panel for each scale."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from math import ceil, nan, sqrt
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from app.features.reports.pages.labels import arm_labels
from app.formats.documents.document import Plot
from app.formats.documents.labels import fitted_labels, shortened
from app.formats.documents.plots import plot_svg, series_style
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY, OutcomeSpec
from app.stats.results.measure_schemas import CrudeSummary
from app.stats.results.readout_schemas import VisitSummary

_PANELS_A_ROW = 2
_LEGEND_ENTRIES_A_ROW = 4
_MOST_LEVELS_MARKED = 8
# Each of these is a number of characters.
_LONGEST_TITLE = 36
_LONGEST_LEVEL = 14
_LONGEST_UNIT = 16
# The arms are set apart by this share of the axis, so that their bars do not hide each other.
_ARM_OFFSET = 0.012
_ARM_OFFSET_AT_A_LONE_VISIT = 0.08
_LEAST_TICK_SPACING = 0.09


class _Visit(NamedTuple):
    name: str
    place: int
    """Its day or, if some visit has no day, its number."""
    arms: list[CrudeSummary]


def course_plot(design: Design, course: Sequence[VisitSummary], remark: str = "") -> Plot:
    """Draw the plot. The `remark` is added to its caption."""
    names = [visit.readout or PRIMARY for visit in course]
    days = [design.outcome_named(name).due_after_days for name in names]
    by_day = None not in days
    visits_by_scale = defaultdict(list)
    for number, (name, day, visit) in enumerate(zip(names, days, course, strict=True), 1):
        place = day if by_day and day is not None else number
        arms = [visit.arms[arm] for arm in design.arms]
        visits_by_scale[_scale_of(design, name)].append(_Visit(name, place, arms))

    panels = sorted(visits_by_scale.values(), key=lambda visits: names.index(visits[-1].name))
    titles = fitted_labels([_title(design, visits) for visits in panels], _LONGEST_TITLE)
    last_place = max(visit.place for visits in panels for visit in visits) or 1
    columns = min(len(panels), _PANELS_A_ROW)
    rows = ceil(len(panels) / columns)
    labels = arm_labels(design)
    legend_rows = ceil(len(labels) / _LEGEND_ENTRIES_A_ROW)

    def draw(figure: Figure) -> None:
        for position, visits in enumerate(panels):
            axes = figure.add_subplot(rows, columns, position + 1)
            _draw_panel(axes, design.outcome_named(visits[-1].name), visits, last_place)
            axes.set_title(titles[position], size=8)
            axes.set_xlabel("Days after randomization" if by_day else "Visit")
        lines = [Line2D([], [], **series_style(arm)) for arm in range(len(labels))]
        legend_columns = ceil(len(labels) / legend_rows)
        figure.legend(lines, labels, loc="outside lower center", ncols=legend_columns)

    caption = "Crude means of those seen at each visit, with one standard error each way."
    if len(panels) > 1:
        caption += " Each scale has a panel of its own, and the outcome is in the last."
    else:
        caption += " The last visit is the outcome."
    if any(design.outcome_named(name).levels for name in names):
        caption += " A mean level takes the levels to be evenly spaced."
    height = 0.7 + 0.2 * legend_rows + 1.6 * rows
    return Plot(
        plot_svg(draw, "Each arm's course over the visits", height=height), caption + remark
    )


def _scale_of(design: Design, name: str) -> Hashable:
    """Give a key that two visits share only if their values are known to be on one scale."""
    outcome = design.outcome_named(name)
    has_own_type = name != PRIMARY and design.outcome.readouts[name].type is not None
    if has_own_type and not (outcome.levels or outcome.unit):
        return name
    levels = tuple(outcome.levels or ())
    return outcome.type, outcome.better, levels, outcome.unit, outcome.min, outcome.max


def _title(design: Design, visits: Sequence[_Visit]) -> str:
    if visits[-1].name == PRIMARY:
        return design.outcome_label(PRIMARY)
    return ", ".join(design.outcome_label(visit.name) for visit in visits)


def _draw_panel(
    axes: Axes, outcome: OutcomeSpec, visits: Sequence[_Visit], last_place: int
) -> None:
    places = np.array([visit.place for visit in visits])
    arm_count = len(visits[0].arms)
    # A lone visit stands in the middle of its panel, wherever the others are.
    is_lone = len(set(places)) == 1
    start = places[0] - 1 if is_lone else 0
    end = places[0] + 1 if is_lone else last_place
    span = end - start
    arm_offset = span * (_ARM_OFFSET_AT_A_LONE_VISIT if is_lone else _ARM_OFFSET)
    for arm in range(arm_count):
        means, errors = np.array([_mean_and_error(outcome, visit.arms[arm]) for visit in visits]).T
        offset = (arm - (arm_count - 1) / 2) * arm_offset
        axes.errorbar(places + offset, means, errors, elinewidth=0.8, **series_style(arm))
    axes.set_xlim(start - 0.06 * span, end + 0.08 * span)
    axes.set_xticks(_spaced_out(places.tolist(), _LEAST_TICK_SPACING * span))
    axes.grid(axis="y")
    if levels := outcome.levels:
        marked = range(0, len(levels), ceil(len(levels) / _MOST_LEVELS_MARKED))
        axes.set_yticks(marked, fitted_labels([levels[level] for level in marked], _LONGEST_LEVEL))
        axes.set(ylabel="Mean level", ylim=(-0.2, len(levels) - 0.8))
    elif outcome.kind.mean_is_risk:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set(ylabel="Share with a yes", ylim=(0, min(axes.get_ylim()[1], 1.03)))
    elif outcome.unit:
        axes.set_ylabel(f"Mean, {shortened(outcome.unit, _LONGEST_UNIT)}")
    else:
        axes.set_ylabel("Mean")


def _spaced_out(places: list[int], least_spacing: float) -> list[int]:
    """Keep the last place, and each earlier one whose label would not run into the next."""
    kept = [places[-1]]
    for place in reversed(places):
        if kept[-1] - place >= least_spacing:
            kept.append(place)
    return kept


def _mean_and_error(outcome: OutcomeSpec, group: CrudeSummary) -> tuple[float, float]:
    """Give the mean and its standard error. A level counts as its position on the scale."""
    if not group.observed:
        return nan, nan
    if outcome.levels and group.levels:
        counts = [group.levels[level] for level in outcome.levels]
        positions = np.repeat(np.arange(len(counts)), counts)
        sd = positions.std(ddof=1) if group.observed > 1 else 0
        return positions.mean(), sd / sqrt(group.observed)
    return group.mean or 0, (group.sd or 0) / sqrt(group.observed)

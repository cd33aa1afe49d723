"""Draws the CONSORT diagram, from randomization on.

Every length is in inches, and heights are measured down from the top of the plot.
"""

from collections.abc import Sequence
from math import ceil
from textwrap import wrap

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from app.features.reports.pages.flow_boxes import Box, arm_boxes
from app.formats.documents.plots import MUTED, PAGE_WIDTH, plot_svg
from app.stats.outcomes.interface import OutcomeType
from app.trial.report.schemas import ArmFlow

_LINE_HEIGHT = 0.165
_PADDING = 0.08
_GAP = 0.24
# This keeps the outermost lines from being cut by the edge of the plot.
_MARGIN = 0.02
_HEADING_LETTERS_AN_INCH = 14
_LETTERS_AN_INCH = 17
_DESCRIPTION = "Flow of participants from randomization on"

# Where each arm is a column.
_MOST_ARMS_IN_COLUMNS = 4
_TOP_BOX_WIDTH = 2.4

# Where each arm is a row, which branches from a line down the left side.
_TRUNK_POSITION = 0.12
_BOX_WIDTHS_IN_A_ROW = (1.85, 2.3, 1.95)
_TALLEST_PLOT = 8.2


def flow_plots(
    kind: OutcomeType,
    labels: Sequence[str],
    flows: Sequence[ArmFlow],
    dropped_after: Sequence[int | None],
) -> list[Markup]:
    """Draw a few arms as columns, and more as rows, on as many plots as it takes.

    `dropped_after` has each arm's last stage, or None for an arm that was not dropped.
    """
    arms = [
        arm_boxes(kind, label, flow, last_stage)
        for label, flow, last_stage in zip(labels, flows, dropped_after, strict=True)
    ]
    top_box = Box(f"Randomized (n = {sum(flow.randomized for flow in flows):,})", [])
    if len(arms) <= _MOST_ARMS_IN_COLUMNS:
        return [_plot_in_columns(top_box, arms)]
    return _plots_in_rows(top_box, arms)


def _plot_in_columns(top_box: Box, arms: list[list[Box]]) -> Markup:
    column_step = (PAGE_WIDTH - 2 * _MARGIN + _GAP / 2) / len(arms)
    width = column_step - _GAP / 2
    centres = [_MARGIN + width / 2 + column_step * arm for arm in range(len(arms))]
    columns = []
    for boxes in arms:
        columns.append([_wrapped(box, width) for box in boxes])
    row_heights = []
    for row in range(len(columns[0])):
        row_heights.append(_tallest([column[row] for column in columns]))
    top_height = _height(top_box)
    plot_height = top_height + sum(row_heights) + _GAP * (len(row_heights) + 0.5)

    def draw(figure: Figure) -> None:
        axes = _canvas(figure, plot_height)
        middle = PAGE_WIDTH / 2
        fork = top_height + _GAP / 2
        _draw_box(axes, top_box, centre=middle, top=0, height=top_height, width=_TOP_BOX_WIDTH)
        axes.plot((middle, middle), (top_height, fork), color=MUTED, lw=0.8)
        axes.plot((centres[0], centres[-1]), (fork, fork), color=MUTED, lw=0.8)
        for centre, boxes in zip(centres, columns, strict=True):
            top = fork
            for box, height in zip(boxes, row_heights, strict=True):
                _draw_arrow(axes, centre, top, down=_GAP)
                _draw_box(axes, box, centre=centre, top=top + _GAP, height=height, width=width)
                top += _GAP + height

    return plot_svg(draw, _DESCRIPTION, height=plot_height)


def _plots_in_rows(top_box: Box, arms: list[list[Box]]) -> list[Markup]:
    rows = []
    for boxes in arms:
        # A trial with no outcome has fewer boxes.
        with_widths = zip(boxes, _BOX_WIDTHS_IN_A_ROW, strict=False)
        rows.append([_wrapped(box, width) for box, width in with_widths])
    tallest_row = max(_tallest(boxes) for boxes in rows) + _GAP / 2
    plot_count = ceil(len(rows) * tallest_row / _TALLEST_PLOT)
    rows_a_plot = ceil(len(rows) / plot_count)
    plots = []
    for first_arm in range(0, len(rows), rows_a_plot):
        box = top_box if first_arm == 0 else Box("Continued", [])
        plots.append(_plot_in_rows(box, rows[first_arm : first_arm + rows_a_plot], first_arm))
    return plots


def _plot_in_rows(top_box: Box, rows: list[list[Box]], first_arm: int) -> Markup:
    row_heights = [_tallest(boxes) for boxes in rows]
    top_height = _height(top_box)
    top_width = _BOX_WIDTHS_IN_A_ROW[0]
    plot_height = top_height + sum(row_heights) + _GAP / 2 * len(rows)
    spare_width = PAGE_WIDTH - _MARGIN - _TRUNK_POSITION - sum(_BOX_WIDTHS_IN_A_ROW)
    arrow_length = spare_width / len(_BOX_WIDTHS_IN_A_ROW)

    def draw(figure: Figure) -> None:
        axes = _canvas(figure, plot_height)
        top_centre = _MARGIN + top_width / 2
        _draw_box(axes, top_box, centre=top_centre, top=0, height=top_height, width=top_width)
        trunk_end = plot_height - row_heights[-1] / 2
        axes.plot((_TRUNK_POSITION, _TRUNK_POSITION), (top_height, trunk_end), color=MUTED, lw=0.8)
        top = top_height
        for boxes, height in zip(rows, row_heights, strict=True):
            left = _TRUNK_POSITION
            top += _GAP / 2
            for box, width in zip(boxes, _BOX_WIDTHS_IN_A_ROW, strict=False):
                _draw_arrow(axes, left, top + height / 2, across=arrow_length)
                centre = left + arrow_length + width / 2
                _draw_box(axes, box, centre=centre, top=top, height=height, width=width)
                left += arrow_length + width
            top += height

    return plot_svg(draw, f"{_DESCRIPTION}, from arm {first_arm + 1}", height=plot_height)


def _wrapped(box: Box, width: float) -> Box:
    """Break a box's text into lines that fit this width."""
    heading = "\n".join(_wrap(box.heading, width, _HEADING_LETTERS_AN_INCH))
    lines = []
    for line in box.lines:
        lines += _wrap(line, width, _LETTERS_AN_INCH)
    return Box(heading, lines)


def _wrap(text: str, width: float, letters_an_inch: int) -> list[str]:
    letters = int((width - 2 * _PADDING) * letters_an_inch)
    # NUL stands in for the spaces of "n = 12", so that a count stays on one line.
    lines = wrap(text.replace("n = ", "n\0=\0"), letters, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _height(box: Box) -> float:
    heading_lines = box.heading.count("\n") + 1
    return _LINE_HEIGHT * (heading_lines + len(box.lines)) + 2 * _PADDING


def _tallest(boxes: Sequence[Box]) -> float:
    return max(_height(box) for box in boxes)


def _canvas(figure: Figure, height: float) -> Axes:
    """Give bare axes that fill the figure, in inches from its top left corner."""
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(height + _MARGIN, -_MARGIN))
    axes.set_axis_off()
    return axes


def _draw_arrow(
    axes: Axes, from_left: float, from_top: float, *, across: float = 0, down: float = 0
) -> None:
    axes.arrow(
        from_left,
        from_top,
        across,
        down,
        color=MUTED,
        lw=0.5,
        head_width=0.05,
        length_includes_head=True,
    )


def _draw_box(
    axes: Axes, box: Box, *, centre: float, top: float, height: float, width: float
) -> None:
    left = centre - width / 2
    heading_lines = box.heading.splitlines()
    axes.add_patch(Rectangle((left, top), width, height, fill=False, ec=MUTED, lw=0.8))
    for row, line in enumerate(heading_lines + box.lines):
        middle = top + _PADDING + _LINE_HEIGHT * (row + 0.5)
        if row < len(heading_lines):
            axes.text(centre, middle, line, va="center", ha="center", size=8.2, weight="bold")
        else:
            axes.text(left + _PADDING, middle, line, va="center", size=7.8)

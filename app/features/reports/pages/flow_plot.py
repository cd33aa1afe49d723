"""Draws the CONSORT diagram.

Every length is in inches, and heights are measured down from the top of the box of those
randomized. Any boxes of screening stand above that.
"""

from collections.abc import Sequence
from math import ceil
from textwrap import wrap
from typing import NamedTuple

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from app.features.reports.pages.flow_boxes import Box, Branch, arm_boxes, screening_boxes
from app.formats.documents.plots import MUTED, PAGE_WIDTH, plot_svg
from app.stats.outcomes.interface import OutcomeType
from app.trial.report.schemas import Screened

_LINE_HEIGHT = 0.165
_PADDING = 0.08
_GAP = 0.24
# This keeps the outermost lines from being cut by the edge of the plot.
_MARGIN = 0.02
_HEADING_LETTERS_AN_INCH = 14
_LETTERS_AN_INCH = 17
_SIDE_BOX_WIDTH = 3.2

# Where each arm is a column.
_MOST_ARMS_IN_COLUMNS = 4
_TOP_BOX_WIDTH = 2.4
_TALLEST_IN_COLUMNS = 9.0

# Where each arm is a row, which branches from a line down the left side.
_TRUNK_POSITION = 0.12
_BOX_WIDTHS_IN_A_ROW = (1.85, 2.3, 1.95)
_TALLEST_PLOT = 8.2


class _Screening(NamedTuple):
    screened: Box
    not_randomized: Box


def flow_plots(
    kind: OutcomeType, branches: Sequence[Branch], screening: Screened | None = None
) -> list[Markup]:
    """Draw a few arms as columns, and more as rows, on as many plots as it takes."""
    arms = [arm_boxes(kind, branch) for branch in branches]
    top_box = Box(f"Randomized (n = {sum(branch.flow.randomized for branch in branches):,})", [])
    above = None
    if screening:
        screened, not_randomized = screening_boxes(screening)
        above = _Screening(screened, _wrapped(not_randomized, _SIDE_BOX_WIDTH))
    if len(arms) <= _MOST_ARMS_IN_COLUMNS and (plot := _plot_in_columns(above, top_box, arms)):
        return [plot]
    return _plots_in_rows(above, top_box, arms)


def _plot_in_columns(
    above: _Screening | None, top_box: Box, arms: list[list[Box]]
) -> Markup | None:
    """Give None if the columns would not fit a page."""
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
    whole_height = _height_above(above) + plot_height
    if whole_height > _TALLEST_IN_COLUMNS:
        return None

    def draw(figure: Figure) -> None:
        axes = _canvas(figure, -_height_above(above), plot_height)
        middle = PAGE_WIDTH / 2
        _draw_screening(axes, above, centre=middle, width=_TOP_BOX_WIDTH)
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

    return plot_svg(draw, _description(above), height=whole_height)


def _plots_in_rows(above: _Screening | None, top_box: Box, arms: list[list[Box]]) -> list[Markup]:
    rows = []
    for boxes in arms:
        # A trial with no outcome has fewer boxes.
        with_widths = zip(_fitted_to_a_row(boxes), _BOX_WIDTHS_IN_A_ROW, strict=False)
        rows.append([_wrapped(box, width) for box, width in with_widths])
    tallest_row = max(_tallest(boxes) for boxes in rows) + _GAP / 2
    plot_count = ceil(len(rows) * tallest_row / (_TALLEST_PLOT - _height_above(above)))
    rows_a_plot = ceil(len(rows) / plot_count)
    plots = []
    for first_arm in range(0, len(rows), rows_a_plot):
        box = top_box if first_arm == 0 else Box("Continued", [])
        shown = rows[first_arm : first_arm + rows_a_plot]
        plots.append(_plot_in_rows(above if first_arm == 0 else None, box, shown, first_arm))
    return plots


def _fitted_to_a_row(boxes: list[Box]) -> list[Box]:
    """Put the per-protocol box, for which a row has no room, into that of the analysis."""
    if len(boxes) <= len(_BOX_WIDTHS_IN_A_ROW):
        return boxes
    *earlier, analysis, per_protocol = boxes
    lines = [*analysis.lines, per_protocol.heading, *per_protocol.lines]
    return [*earlier, Box(analysis.heading, lines)]


def _plot_in_rows(
    above: _Screening | None, top_box: Box, rows: list[list[Box]], first_arm: int
) -> Markup:
    row_heights = [_tallest(boxes) for boxes in rows]
    top_height = _height(top_box)
    top_width = _BOX_WIDTHS_IN_A_ROW[0]
    plot_height = top_height + sum(row_heights) + _GAP / 2 * len(rows)
    spare_width = PAGE_WIDTH - _MARGIN - _TRUNK_POSITION - sum(_BOX_WIDTHS_IN_A_ROW)
    arrow_length = spare_width / len(_BOX_WIDTHS_IN_A_ROW)

    def draw(figure: Figure) -> None:
        axes = _canvas(figure, -_height_above(above), plot_height)
        top_centre = _MARGIN + top_width / 2
        _draw_screening(axes, above, centre=top_centre, width=top_width)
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

    description = f"{_description(above)}, from arm {first_arm + 1}"
    return plot_svg(draw, description, height=_height_above(above) + plot_height)


def _description(above: _Screening | None) -> str:
    return f"Flow of participants from {'screening' if above else 'randomization'} on"


def _height_above(above: _Screening | None) -> float:
    if above is None:
        return 0
    return _height(above.screened) + _height(above.not_randomized) + _GAP


def _draw_screening(axes: Axes, above: _Screening | None, *, centre: float, width: float) -> None:
    """Draw those screened over those randomized, and the others to the right of the arrow."""
    if above is None:
        return
    top = -_height_above(above)
    height = _height(above.screened)
    _draw_box(axes, above.screened, centre=centre, top=top, height=height, width=width)
    arrow_top = top + height
    _draw_arrow(axes, centre, arrow_top, down=-arrow_top)
    _draw_arrow(axes, centre, arrow_top / 2, across=_GAP)
    _draw_box(
        axes,
        above.not_randomized,
        centre=centre + _GAP + _SIDE_BOX_WIDTH / 2,
        top=arrow_top + _GAP / 2,
        height=_height(above.not_randomized),
        width=_SIDE_BOX_WIDTH,
    )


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


def _canvas(figure: Figure, top: float, bottom: float) -> Axes:
    """Give bare axes that fill the figure, in inches from the left and downward."""
    figure.set_layout_engine("none")
    axes = figure.add_axes(
        (0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(bottom + _MARGIN, top - _MARGIN)
    )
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

"""The CONSORT diagram, from randomization on."""

from collections.abc import Sequence
from math import ceil
from textwrap import wrap

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from app.formats.documents.plots import MUTED, PAGE_WIDTH, plot_svg
from app.trial.report.schemas import ArmFlow

Box = list[str]
"""A heading, and the lines under it."""

# In inches.
_LINE, _PADDING, _GAP, _FIRST_WIDTH = 0.165, 0.08, 0.24, 2.4
_SPINE, _WIDTHS_ACROSS, _TALLEST_PLOT = 0.12, (1.85, 2.3, 1.95), 8.2
_MOST_ARMS_DOWNWARD = 4
_DESCRIPTION = "Flow of participants from randomization to analysis"


def flow_plots(
    labels: Sequence[str], flows: Sequence[ArmFlow], dropped: Sequence[int | None]
) -> list[Markup]:
    """A few arms run down the page. More run across it, on as many plots as it takes."""
    arms = list(map(_boxes, labels, flows, dropped))
    first = [f"Randomized (n = {sum(flow.randomized for flow in flows):,})"]
    if len(arms) <= _MOST_ARMS_DOWNWARD:
        return [_downward(first, arms)]
    rows = [list(map(_wrapped, boxes, _WIDTHS_ACROSS)) for boxes in arms]
    tallest = max(_height(box) for boxes in rows for box in boxes) + _GAP / 2
    size = ceil(len(rows) / ceil(len(rows) * tallest / _TALLEST_PLOT))
    return [
        _across(["Continued"] if start else first, rows[start : start + size], start)
        for start in range(0, len(rows), size)
    ]


def _downward(first: Box, arms: list[list[Box]]) -> Markup:
    step = (PAGE_WIDTH - 0.04 + _GAP / 2) / len(arms)
    width = step - _GAP / 2
    columns = [[_wrapped(box, width) for box in boxes] for boxes in arms]
    heights = [max(map(_height, row)) for row in zip(*columns, strict=True)]
    height = _height(first) + sum(heights) + _GAP * (len(heights) + 0.5)

    def draw(figure: Figure) -> None:
        panel = _canvas(figure, height)
        middle, fork = PAGE_WIDTH / 2, _height(first) + _GAP / 2
        centres = [0.02 + width / 2 + step * at for at in range(len(columns))]
        _draw_box(panel, first, middle, 0, _height(first), _FIRST_WIDTH)
        panel.plot((middle, middle), (_height(first), fork), color=MUTED, lw=0.8)
        panel.plot((centres[0], centres[-1]), (fork, fork), color=MUTED, lw=0.8)
        for centre, boxes in zip(centres, columns, strict=True):
            top = fork
            for box, tall in zip(boxes, heights, strict=True):
                _arrow(panel, centre, top, 0, _GAP)
                _draw_box(panel, box, centre, top + _GAP, tall, width)
                top += _GAP + tall

    return plot_svg(draw, _DESCRIPTION, height=height)


def _across(first: Box, rows: list[list[Box]], start: int) -> Markup:
    heights = [max(map(_height, boxes)) for boxes in rows]
    height = _height(first) + sum(heights) + _GAP / 2 * len(rows)
    gap = (PAGE_WIDTH - 0.02 - _SPINE - sum(_WIDTHS_ACROSS)) / len(_WIDTHS_ACROSS)

    def draw(figure: Figure) -> None:
        panel, top = _canvas(figure, height), _height(first)
        _draw_box(panel, first, 0.02 + _WIDTHS_ACROSS[0] / 2, 0, top, _WIDTHS_ACROSS[0])
        panel.plot((_SPINE, _SPINE), (top, height - heights[-1] / 2), color=MUTED, lw=0.8)
        for boxes, tall in zip(rows, heights, strict=True):
            left, top = _SPINE, top + _GAP / 2
            for box, width in zip(boxes, _WIDTHS_ACROSS, strict=True):
                _arrow(panel, left, top + tall / 2, gap, 0)
                _draw_box(panel, box, left + gap + width / 2, top, tall, width)
                left += gap + width
            top += tall

    return plot_svg(draw, f"{_DESCRIPTION}, from arm {start + 1}", height=height)


def _canvas(figure: Figure, height: float) -> Axes:
    figure.set_layout_engine("none")
    panel = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(height + 0.02, -0.02))
    panel.set_axis_off()
    return panel


def _arrow(panel: Axes, *start_and_reach: float) -> None:
    panel.arrow(*start_and_reach, color=MUTED, lw=0.5, head_width=0.05, length_includes_head=True)


def _wrapped(box: Box, width: float) -> Box:
    """A count stays on one line."""

    def lines(text: str, letters_an_inch: float) -> list[str]:
        letters = int((width - 2 * _PADDING) * letters_an_inch)
        wrapped = wrap(text.replace("n = ", "n\0=\0"), letters, break_on_hyphens=False)
        return [line.replace("\0", " ") for line in wrapped]

    return ["\n".join(lines(box[0], 14)), *(part for line in box[1:] for part in lines(line, 17))]


def _boxes(label: str, flow: ArmFlow, dropped_after: int | None) -> list[Box]:
    """Allocation, follow-up and analysis. The counts of each box add up to the one above."""
    statuses, absent = flow.statuses, flow.no_outcome
    allocated = {
        "Second id of one person, left out": flow.duplicates,
        "Imported from another system": flow.imported,
        "Recovered after a restore": flow.recovered,
        "Unblinded in an emergency": flow.unblinded,
    }
    lost = {
        "Withdrew": absent.withdrawn,
        "Lost to follow-up": absent.lost_to_follow_up,
        "Randomized in error": absent.randomized_in_error,
        "No reason recorded": absent.active,
        "Outcome came too late": flow.late_outcome,
    }
    kept = {
        "Withdrew": statuses.withdrawn - absent.withdrawn,
        "Lost to follow-up": statuses.lost_to_follow_up - absent.lost_to_follow_up,
        "Randomized in error": statuses.randomized_in_error - absent.randomized_in_error,
    }
    excluded = {
        "Came after the final test": flow.after_final_test,
        "No outcome to compare it with": flow.not_compared,
    }
    known = flow.participants - sum(lost.values())
    return [
        [
            f"Allocated to {label} (n = {flow.randomized:,})",
            *[f"Arm dropped after stage {dropped_after}"] * (dropped_after is not None),
            *_lines(allocated),
        ],
        [
            f"With an outcome (n = {known:,})",
            f"Without one (n = {flow.participants - known:,})",
            *_lines(lost, "\N{BULLET} "),
            *_lines({f"{why}, but gave an outcome": count for why, count in kept.items()}),
        ],
        [
            f"Analysed (n = {flow.analysed:,})",
            f"Outcome not used (n = {known - flow.analysed:,})",
            *_lines(excluded, "\N{BULLET} "),
        ],
    ]


def _lines(counts: dict[str, int], lead: str = "") -> list[str]:
    return [f"{lead}{reason} (n = {count:,})" for reason, count in counts.items() if count]


def _height(box: Box) -> float:
    return _LINE * (len(box) + box[0].count("\n")) + 2 * _PADDING


def _draw_box(
    panel: Axes, box: Box, centre: float, top: float, height: float, width: float
) -> None:
    left, heading = centre - width / 2, box[0].splitlines()
    panel.add_patch(Rectangle((left, top), width, height, fill=False, ec=MUTED, lw=0.8))
    for row, line in enumerate([*heading, *box[1:]]):
        down = top + _PADDING + _LINE * (row + 0.5)
        if row >= len(heading):
            panel.text(left + _PADDING, down, line, va="center", size=7.8)
        else:
            panel.text(centre, down, line, va="center", ha="center", size=8.2, weight="bold")

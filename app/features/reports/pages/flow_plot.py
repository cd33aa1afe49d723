"""The CONSORT diagram, from randomization on."""

from collections.abc import Sequence

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from app.features.reports.schemas import ArmFlow
from app.formats.documents.plots import MUTED, PAGE_WIDTH, plot_svg

Box = list[str]
"""A heading, and the lines under it."""

# In inches.
_LINE, _PADDING, _GAP, _WIDTH = 0.165, 0.08, 0.24, 3.3


def flow_plot(labels: Sequence[str], flows: Sequence[ArmFlow]) -> Markup:
    columns = [_boxes(label, flow) for label, flow in zip(labels, flows, strict=True)]
    heights = [max(map(_height, pair)) for pair in zip(*columns, strict=True)]
    first = [f"Randomized (n = {sum(flow.randomized for flow in flows):,})"]
    height = _height(first) + sum(heights) + _GAP * (len(heights) + 0.5)

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("none")
        panel = figure.add_axes((0, 0, 1, 1), xlim=(0, PAGE_WIDTH), ylim=(height + 0.02, -0.02))
        panel.set_axis_off()
        middle, fork = PAGE_WIDTH / 2, _height(first) + _GAP / 2
        centres = _WIDTH / 2 + 0.02, PAGE_WIDTH - _WIDTH / 2 - 0.02
        _draw_box(panel, first, middle, 0, _height(first))
        panel.plot((middle, middle), (_height(first), fork), color=MUTED, lw=0.8)
        panel.plot(centres, (fork, fork), color=MUTED, lw=0.8)
        for centre, boxes in zip(centres, columns, strict=True):
            top = fork
            for box, tall in zip(boxes, heights, strict=True):
                panel.arrow(
                    centre, top, 0, _GAP, color=MUTED, lw=0.5, head_width=0.05,
                    length_includes_head=True,
                )  # fmt: skip
                _draw_box(panel, box, centre, top + _GAP, tall)
                top += _GAP + tall

    return plot_svg(draw, "Flow of participants from randomization to analysis", height=height)


def _boxes(label: str, flow: ArmFlow) -> list[Box]:
    statuses, absent = flow.statuses, flow.no_outcome
    allocated = {
        "Imported from another system": flow.imported,
        "Recovered after a restore": flow.recovered,
        "Unblinded in an emergency": flow.unblinded,
    }
    followed = {
        "Withdrew": statuses.withdrawn,
        "Lost to follow-up": statuses.lost_to_follow_up,
        "Randomized in error": statuses.randomized_in_error,
    }
    left_out = {
        "No outcome, withdrew": absent.withdrawn,
        "No outcome, lost to follow-up": absent.lost_to_follow_up,
        "No outcome, randomized in error": absent.randomized_in_error,
        "No outcome, no reason recorded": absent.active,
        "Outcome came after the last stage": flow.late_outcome,
        "Outcome came after the final test": flow.after_final_test,
        "No outcome on the other arm to compare": flow.not_compared,
    }
    duplicates = _lines({"Left out as a second randomization": flow.duplicates})
    return [
        [f"Allocated to {label} (n = {flow.randomized:,})", *_lines(allocated), *duplicates],
        [f"Intention to treat (n = {flow.participants:,})", *_lines(followed, "Kept in: ")],
        [
            f"Analysed (n = {flow.analysed:,})",
            f"Not analysed (n = {flow.participants - flow.analysed:,})",
            *_lines(left_out, "\N{BULLET} "),
        ],
    ]


def _lines(counts: dict[str, int], lead: str = "") -> list[str]:
    return [f"{lead}{reason} (n = {count:,})" for reason, count in counts.items() if count]


def _height(box: Box) -> float:
    return _LINE * len(box) + 2 * _PADDING


def _draw_box(panel: Axes, box: Box, centre: float, top: float, height: float) -> None:
    left = centre - _WIDTH / 2
    panel.add_patch(Rectangle((left, top), _WIDTH, height, fill=False, ec=MUTED, lw=0.8))
    for row, line in enumerate(box):
        down = top + _PADDING + _LINE * (row + 0.5)
        if row:
            panel.text(left + _PADDING, down, line, va="center", size=7.8)
        else:
            panel.text(centre, down, line, va="center", ha="center", size=8.2, weight="bold")

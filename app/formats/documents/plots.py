"""Turns matplotlib figures into SVG, with the same bytes every time and from any thread."""

import re
import threading
import warnings
from collections.abc import Callable
from io import StringIO
from math import ceil, exp, floor, log, log10
from typing import Any

from markupsafe import Markup
from matplotlib import rc_context, style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which stay apart under colour blindness; the markers do so in grey.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = ("o", "s", "^", "D", "v", "P")
INK = "#1a1a1a"
MUTED = "#595959"
FAINT = "#dddddd"
PAGE_WIDTH = 7.0
"""The width in inches of the text on an A4 or Letter page."""

_STYLE: Any = {
    "text.parse_math": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
}
# These round ratios mark a logarithmic axis in each power of ten, from the finest to the coarsest.
_ROUND_RATIOS = (
    (1, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 2, 3, 4, 5, 6, 7, 8, 8.5, 9, 9.5),
    (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8),
    (1, 1.5, 2, 3, 5, 7),
    (1, 2, 5),
    (1,),
)
_LEAST_RATIO_TICKS = 3
_MOST_RATIO_TICKS = 7
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Matplotlib's settings and fonts belong to the whole process.
_DRAWING_LOCK = threading.Lock()


def plot_svg(draw: Callable[[Figure], None], description: str, *, height: float) -> Markup:
    """Give what `draw` puts on a new figure, fit to stand in a page or in a file of its own.

    `description` is for screen readers. Give each plot of a page its own: it also keeps their
    ids apart. Nothing is read as mathtext, so a log axis needs a plain tick formatter.
    """
    svg_file = StringIO()
    settings = _STYLE | {"svg.hashsalt": description}
    with _DRAWING_LOCK, style.context("default"), rc_context(settings), warnings.catch_warnings():
        # The reader's own fonts draw the text; ours only measure it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(PAGE_WIDTH, height), layout="constrained")
        draw(figure)
        figure.savefig(svg_file, format="svg", metadata=_NO_METADATA)
    # The XML declaration goes, and the opening tag is written again with a label.
    opening = Markup('<svg role="img" aria-label="{}"').format(description)
    _, _, rest = svg_file.getvalue().partition("<svg")
    # Every figure gives its groups the same ids, and nothing refers to them.
    rest = re.sub(r'<g id="[^"]*"', "<g", rest)
    return opening + Markup(rest)


def series_style(number: int) -> dict[str, Any]:
    """Give a series its colour and its marker. The first 24 series all differ."""
    return {"color": PALETTE[number % len(PALETTE)], "marker": MARKERS[number % len(MARKERS)]}


def mark_ratios(axis: Axis, low: float, high: float) -> None:
    """Label with round ratios an axis that plots their logarithms, from `low` to `high`."""
    powers = range(floor(log10(exp(low))), ceil(log10(exp(high))) + 1)
    for steps in _ROUND_RATIOS:
        ratios = []
        for power in powers:
            ratios += [step * 10.0**power for step in steps]
        ratios = [ratio for ratio in ratios if low <= log(ratio) <= high]
        if len(ratios) <= _MOST_RATIO_TICKS:
            break
    else:
        stride = ceil(len(ratios) / _MOST_RATIO_TICKS)
        ratios = [ratio for ratio in ratios if round(log10(ratio)) % stride == 0]
    if len(ratios) < _LEAST_RATIO_TICKS:
        # So short an axis is all but linear.
        evenly_spaced = MaxNLocator(5).tick_values(exp(low), exp(high))
        ratios = [ratio for ratio in evenly_spaced if exp(low) <= ratio <= exp(high)]
    axis.set_ticks([log(ratio) for ratio in ratios], [f"{ratio:g}" for ratio in ratios])

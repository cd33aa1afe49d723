"""Turns matplotlib figures into SVG, with the same bytes every time and from any thread."""

import re
import threading
import warnings
from collections.abc import Callable
from io import StringIO
from typing import Any

from markupsafe import Markup
from matplotlib import rc_context, style
from matplotlib.figure import Figure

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

"""The plot of the people and the months that each proposal needs."""

from collections.abc import Sequence

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.features.simulations.proposal_wording import Needs, plotted_designs
from app.formats.documents.plots import INK, MUTED, plot_svg
from app.stats.simulation.proposal_schemas import Proposal

_DESCRIPTION = "The people and the months that each design needs"
# Both are pale, so that a label can run past the end of a short bar. They differ in grey too.
_IF_IT_WORKS = "#8fc1e3"
_IF_NOT = "#e6e6e6"
# Across the plot, the longest bar is 1. Down it, a line of text is 1.
_PANEL_WIDTH = 1.42
_LINES_A_DESIGN = 3.8
_INCHES_A_LINE = 0.235
_GAP = 0.025
# A phone shrinks the plot to under half its size, so the lines have room for larger letters there.
_ON_A_PHONE = Markup(
    '<style>@media screen and (max-width: 32rem) {{ svg[aria-label="{}"] text '
    "{{ font-size: 15px !important; }} }}</style></svg>"
).format(_DESCRIPTION)


def proposals_plot(proposals: Sequence[Proposal]) -> Markup:
    designs = plotted_designs(proposals)
    lines = 1.2 + _LINES_A_DESIGN * len(designs)

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        panel.set_axis_off()
        panel.set(xlim=(-0.01, 2 * _PANEL_WIDTH), ylim=(lines, -0.6))
        for left, title in ((0, "People"), (_PANEL_WIDTH, "Months")):
            panel.text(left, 0, title, va="center", size=11, weight="bold")
            panel.plot([left, left + _PANEL_WIDTH - 0.1], [0.6, 0.6], color=INK, lw=0.8)
        for position, design in enumerate(designs):
            top = 1.5 + _LINES_A_DESIGN * position
            weight = "bold" if position == 0 else "normal"
            panel.text(0, top, design.name, va="center", size=9.5, weight=weight, in_layout=False)
            _draw_needs(panel, design.people, left=0, top=top + 1.1)
            _draw_needs(panel, design.months, left=_PANEL_WIDTH, top=top + 1.1)

    svg = plot_svg(draw, _DESCRIPTION, height=_INCHES_A_LINE * (lines + 1))
    return svg.replace(Markup("</svg>"), _ON_A_PHONE)


def _draw_needs(panel: Axes, needs: Needs, *, left: float, top: float) -> None:
    """Draw two bars in a frame. `top` is the middle of the upper one."""
    bars = ((top, needs.if_it_works, _IF_IT_WORKS), (top + 1, needs.if_not, _IF_NOT))
    for line, bar, colour in bars:
        panel.barh(line, bar.length, height=1, left=left, color=colour, lw=0)
        panel.text(left + _GAP, line, bar.label, va="center")
    most = needs.at_most
    panel.barh(top + 0.5, most.length, height=2, left=left, fill=False, ec=MUTED, lw=0.8)
    panel.text(left + most.length + _GAP, top, most.label, va="center")
    panel.text(left + most.length + _GAP, top + 1, "at most", va="center", color=MUTED)

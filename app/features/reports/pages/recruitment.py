"""Recruitment by date against the plan."""

from datetime import date

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from app.features.reports.pages import cells
from app.formats.documents.document import Plot
from app.formats.documents.plots import MUTED, PALETTE, plot_svg
from app.trial.report.recruitment import LEAST_DAYS_SHOWN, MOST_DAYS_AWAY
from app.trial.report.schemas import Recruitment


def recruitment_plot(found: Recruitment, size: int, until: date, plan: str = "") -> Plot:
    """`plan` says what the planned line is."""

    def number(day: date) -> float:
        return float(date2num(day))  # type: ignore[no-untyped-call]

    now = number(until)
    days, counts = [number(x.day) for x in found.by_day], [x.enrolled for x in found.by_day]
    planned = [number(x.day) for x in found.plan]
    start = max(min([now, *days, *planned]), now - MOST_DAYS_AWAY)
    end = min(max([now, *days, *planned, start + LEAST_DAYS_SHOWN]), now + MOST_DAYS_AWAY)

    def draw(figure: Figure) -> None:
        panel, margin = figure.subplots(), 0.02 * (end - start)
        reached = [0, *counts]
        line = [min([now, *days]), *days, max([now, *days])], [*reached, reached[-1]]
        panel.step(*line, where="post", color=PALETTE[0], label="Enrolled")
        panel.plot(line[0][-1], line[1][-1], "o", color=PALETTE[0], clip_on=False)
        if planned:
            panel.plot(planned, [x.enrolled for x in found.plan], "--", color=MUTED, label="Plan")
        panel.axhline(size, color=MUTED, ls=":", lw=0.9, label="Planned size")
        panel.set(xlim=(start - margin, end + margin), ylim=(0, 1.05 * max(size, *reached)))
        panel.set_ylabel("Participants so far")
        locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        panel.grid(axis="y")
        figure.legend(loc="outside right center")

    caption = "Nobody has enrolled."
    if found.by_day:
        first, last = cells.day(found.by_day[0].day), cells.day(found.by_day[-1].day)
        caption = f"The first enrolment was on {first}, and the latest on {last} (UTC)."
    if found.last_outcome_on:
        caption += f" The latest outcome was recorded on {cells.day(found.last_outcome_on)}."
    return Plot(
        plot_svg(draw, "Recruitment against the plan", height=2.1), f"{caption} {plan}".strip()
    )

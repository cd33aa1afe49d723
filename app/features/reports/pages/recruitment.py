"""The plot of recruitment by date, against the plan."""

from datetime import date

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from app.features.progress.forecast_schemas import Forecast
from app.features.reports.pages import cells
from app.formats.documents.document import Plot
from app.formats.documents.plots import MUTED, PALETTE, plot_svg
from app.trial.report.recruitment import LEAST_DAYS_SHOWN, MOST_DAYS_AWAY
from app.trial.report.schemas import Recruitment


def recruitment_plot(
    recruitment: Recruitment,
    *,
    planned_size: int,
    until: date,
    plan_sentence: str = "",
    forecast: Forecast | None = None,
) -> Plot:
    """Plot the number enrolled by each day. `plan_sentence` says what the planned line is."""
    today = _day_number(until)
    enrolment_days = [_day_number(point.day) for point in recruitment.by_day]
    plan_days = [_day_number(point.day) for point in recruitment.plan]
    fan_days = [_day_number(day) for day in forecast.days_when_full] if forecast else []
    all_days = [today, *enrolment_days, *plan_days, *fan_days]
    start = max(min(all_days), today - MOST_DAYS_AWAY)
    end = min(max(max(all_days), start + LEAST_DAYS_SHOWN), today + MOST_DAYS_AWAY)
    margin = 0.02 * (end - start)

    # The line rises from 0, and runs on level from the latest enrolment until today.
    line_days = [min([today, *enrolment_days]), *enrolment_days, max([today, *enrolment_days])]
    line_counts = [0] + [point.enrolled for point in recruitment.by_day]
    line_counts.append(line_counts[-1])
    top = 1.05 * max(planned_size, max(line_counts))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.step(line_days, line_counts, where="post", color=PALETTE[0], label="Enrolled")
        axes.plot(line_days[-1], line_counts[-1], "o", color=PALETTE[0], clip_on=False)
        if plan_days:
            plan_counts = [point.enrolled for point in recruitment.plan]
            axes.plot(plan_days, plan_counts, "--", color=MUTED, label="Plan")
        if fan_days:
            _draw_forecast(axes, (today, line_counts[-1]), fan_days, planned_size)
        axes.axhline(planned_size, color=MUTED, ls=":", lw=0.9, label="Planned size")
        axes.set(xlim=(start - margin, end + margin), ylim=(0, top))
        axes.set_ylabel("Participants so far")
        _add_ticks_and_grid(axes)
        figure.legend(loc="outside right center")

    caption = f"{_dates_caption(recruitment)} {plan_sentence}".strip()
    return Plot(plot_svg(draw, "Recruitment against the plan", height=2.1), caption)


def _draw_forecast(axes: Axes, now: tuple[float, int], days: list[float], size: int) -> None:
    """Draw a fan from today's count to the interval of the day on which the trial is full."""
    today, enrolled = now
    earliest, expected, latest = days
    color = PALETTE[0]
    axes.plot([today, expected], [enrolled, size], "-.", color=color, lw=0.9, label="Forecast")
    corners = ([today, earliest, latest], [enrolled, size, size])
    axes.fill(*corners, color=color, alpha=0.18, lw=0, label="80% interval")


def _day_number(day: date) -> float:
    """Give a date as the number of days that Matplotlib plots it at."""
    return float(date2num(day))  # type: ignore[no-untyped-call]


def _add_ticks_and_grid(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(formatter)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y")


def _dates_caption(recruitment: Recruitment) -> str:
    if recruitment.by_day:
        first = cells.day(recruitment.by_day[0].day)
        latest = cells.day(recruitment.by_day[-1].day)
        caption = f"The first enrolment was on {first}, and the latest on {latest} (UTC)."
    else:
        caption = "Nobody has enrolled."
    if recruitment.last_outcome_on:
        caption += f" The latest outcome was recorded on {cells.day(recruitment.last_outcome_on)}."
    return caption

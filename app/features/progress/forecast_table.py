"""The forecast as a table, for the dashboard and the reports."""

from collections.abc import Callable
from datetime import date

from app.features.progress.forecast_schemas import Forecast, ForecastDate
from app.formats.documents.document import Table


def forecast_table(forecast: Forecast, format_day: Callable[[date], str]) -> Table:
    answers = {
        "Next interim": forecast.next_interim,
        "Last enrolment": forecast.last_enrolment,
        "Planned events": forecast.planned_events,
    }
    rows = [
        [name, _expected(answer, format_day), _interval(answer, format_day), answer.detail]
        for name, answer in answers.items()
        if answer
    ]
    headings = ["Forecast of", "Expected", "80% interval", "Note"]
    return Table(headings, rows, forecast.basis, words=[0, 1, 2, 3])


def _expected(answer: ForecastDate, format_day: Callable[[date], str]) -> str:
    if answer.expected:
        return format_day(answer.expected)
    return "Probably never" if answer.code == "may-never-come" else "No date"


def _interval(answer: ForecastDate, format_day: Callable[[date], str]) -> str:
    if answer.earliest is None:
        return ""
    if answer.latest is None:
        return f"{format_day(answer.earliest)} or later"
    return f"{format_day(answer.earliest)} to {format_day(answer.latest)}"

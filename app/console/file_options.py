"""How to read a file, as a form asks it and as a refusal then names it."""

from dataclasses import replace

from app.console.fields import Field
from app.formats.tables.mistakes import with_options_as

_MARKS = {"point": "Point, as in 1.5", "comma": "Comma, as in 1,5"}
_ORDERS = {"day_first": "Day first", "month_first": "Month first", "year_first": "Year first"}
FILE_OPTIONS = {
    x.name: replace(x, name=f"read.{x.name}", stands_for=(x.name,), optional=True, folded=True)
    for x in (
        Field("id_column", "Column of ids", hint="Its heading."),
        Field("value_column", "Column of outcomes", hint="Its heading."),
        Field("column", "Other columns", "lines", "What each holds, one a line: site=Hospital"),
        Field("missing", "Missing values", "lines", "Codes that mean a blank, one a line: -99"),
        Field("code", "Codes", "lines", "What each stands for, one a line: COLUMN:CODE=MEANING"),
        Field("where", "Only rows where", "lines", "Such as redcap_event_name=month_6"),
        Field("sheet", "Sheet", hint="If the workbook has several."),
        Field("decimal", "Decimal mark", "choice", options=_MARKS),
        Field("date_order", "Order of dates", "choice", "How 03/04/26 is meant.", _ORDERS),
    )
}


def for_a_form(sentence: str) -> str:
    return with_options_as(sentence, _as_on_the_form)


def _as_on_the_form(name: str, value: str) -> str:
    asked = FILE_OPTIONS.get(name, Field(name, name))
    return f"the option “{asked.label}: {asked.options.get(value, value)}”"

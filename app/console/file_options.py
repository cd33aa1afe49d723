"""How to read a file, as a form asks it and as a refusal then names it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from app.console.blocks import Block, worded_table
from app.console.fields import Field, Values, given
from app.formats.cells.mistakes import excerpt, with_options_as
from app.formats.documents.document import Heading
from app.formats.trial_files.table.unread_columns import ColumnsUsed, read_as_notice

_MARKS = {"point": "Point, as in 1.5", "comma": "Comma, as in 1,5"}
_ORDERS = {"day_first": "Day first", "month_first": "Month first", "year_first": "Year first"}
FILE_OPTIONS = {
    x.name: replace(x, name=f"read.{x.name}", stands_for=(x.name,), optional=True, folded=True)
    for x in (
        Field("column", "Other columns", "lines", "What each holds, one a line: arm=Group"),
        Field("missing", "Missing values", "lines", "Codes that mean a blank, one a line: -99"),
        Field("code", "Codes", "lines", "What each stands for, one a line: COLUMN:CODE=MEANING"),
        Field("where", "Only rows where", "lines", "Such as redcap_event_name=month_6"),
        Field("sheet", "Sheet", hint="If the workbook has several."),
        Field("decimal", "Decimal mark", "choice", options=_MARKS),
        Field("date_order", "Order of dates", "choice", "How 03/04/26 is meant.", _ORDERS),
    )
}

# What a column can serve for. Each of these is chosen from a list of the file's headings.
_USES = {
    "participant": "ids",
    "value": "outcomes",
    "observed_at": "dates measured",
    "review_state": "review states",
    "code": "kit codes",
    "arm": "arms",
    "site": "sites",
    "expires_on": "dates of expiry",
    "status": "statuses",
}
_OTHER_USES = {"where": "which rows count", "form_status": "whether a form is complete"}
_ALWAYS_READ = ("participant", "value", "code", "arm")
_OWN_OPTIONS = {"id_column": "participant", "value_column": "value"}
_NO_COLUMN = "(no column)"
_NO_COLUMN_LABEL = "Read none"


def column_lists(uses: Iterable[str], headings: Sequence[str]) -> list[Field]:
    """Give a list of the file's headings for each use. Before there is a file, there are none."""
    if not headings:
        return []
    fields = [Field("", "The file's columns: choose only those that are not found", "heading")]
    for use in uses:
        options = {heading: excerpt(heading) for heading in headings}
        if use not in _ALWAYS_READ:
            options[_NO_COLUMN] = _NO_COLUMN_LABEL
        fields.append(Field(f"use.{use}", _label(use), "choice", options=options, optional=True))
    return fields


def reading_options(values: Values) -> Values:
    """Give the options of an import that a form's answers stand for."""
    options = given(values, "read.")
    columns = list(options.get("column", ()))
    for use, heading in given(values, "use.").items():
        columns.append(f"{use}=" if heading == _NO_COLUMN else f"{use}={heading}")
    return options | {"column": columns}


def columns_read(columns: ColumnsUsed) -> list[Block]:
    rows = []
    for name, heading in columns.read.items():
        # A second column with the same use has a number after its name.
        use = name.rstrip("_0123456789")
        rows.append([heading, (_USES | _OTHER_USES).get(use, use).capitalize()])
    rows += [[heading, "Not read"] for heading in columns.unread]
    caption = "To read other columns, change the answers."
    return [Heading("The file's columns"), worded_table(["Column", "Read as"], rows, caption)]


def other_notices(notices: Iterable[str], columns: ColumnsUsed | None) -> list[str]:
    """Leave out those that the table of columns gives, and in plainer words."""
    read = columns.read if columns else {}
    in_the_table = {read_as_notice(heading, name) for name, heading in read.items()}
    return [notice for notice in notices if notice not in in_the_table]


def for_a_form(sentence: str) -> str:
    worded = with_options_as(sentence, _as_on_the_form)
    for name, field in FILE_OPTIONS.items():
        worded = worded.replace(f"`{name}`", f"“{field.label}”")
    return worded


def _label(use: str) -> str:
    return f"Column of {_USES[use]}"


def _as_on_the_form(name: str, value: str) -> str:
    use, _, heading = value.partition("=")
    if name in _OWN_OPTIONS:
        return _as_a_list(_OWN_OPTIONS[name], value)
    if name == "column" and use in _USES:
        return _as_a_list(use, heading)
    asked = FILE_OPTIONS.get(name, Field(name, name))
    return f"the option “{asked.label}: {asked.options.get(value, value)}”"


def _as_a_list(use: str, heading: str) -> str:
    if heading == "HEADING":
        return f"the list “{_label(use)}”"
    return f"the list “{_label(use)}” to “{heading or _NO_COLUMN_LABEL}”"

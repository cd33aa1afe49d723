"""The options for reading an uploaded file, as a form asks for them.

The services' messages name these options as the API does, so they are reworded here too.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import get_args

from app.console.blocks import Block, text_table
from app.console.fields import Field, Values, filled_in_under, heading_field
from app.formats.cells.mistakes import excerpt, reword_options
from app.formats.cells.options import TimeUnit
from app.formats.documents.document import Heading
from app.formats.trial_files.export_layout import named_columns
from app.formats.trial_files.table.unread_columns import ColumnsUsed, read_as_notice
from app.stats.design.design import Design

_OPTION_PREFIX = "read."
_COLUMN_CHOICE_PREFIX = "use."

_DECIMAL_MARKS = {"point": "Point, as in 1.5", "comma": "Comma, as in 1,5"}
_DATE_ORDERS = {"day_first": "Day first", "month_first": "Month first", "year_first": "Year first"}
_TIME_UNITS = {unit: unit.capitalize() for unit in get_args(TimeUnit)}
_OPTIONS = (
    Field("column", "Other columns", "lines", "What each holds, one a line: arm=Group"),
    Field("missing", "Missing values", "lines", "Codes that mean a blank, one a line: -99"),
    Field("code", "Codes", "lines", "What each stands for, one a line: COLUMN:CODE=MEANING"),
    Field("where", "Only rows where", "lines", "Such as redcap_event_name=month_6"),
    Field("sheet", "Sheet", hint="If the workbook has several."),
    Field("decimal", "Decimal mark", "choice", options=_DECIMAL_MARKS),
    Field("date_order", "Order of dates", "choice", "How 03/04/26 is meant.", options=_DATE_ORDERS),
    Field("time_unit", "Unit of time", "choice", "If the times are not days.", options=_TIME_UNITS),
)
# Each option's field, under the name that the API gives the option.
OPTION_FIELDS = {
    option.name: replace(
        option,
        name=_OPTION_PREFIX + option.name,
        stands_for=(option.name,),
        optional=True,
        seldom_needed=True,
    )
    for option in _OPTIONS
}

# What a column can be used for. For each of these, the form has a list of the file's headings.
_USES_WITH_A_LIST = {
    "participant": "ids",
    "value": "outcomes",
    "visit": "visits",
    "days": "times from randomization",
    "date": "dates of the event or last contact",
    "event_date": "dates of the event",
    "last_contact": "dates of last contact",
    "observed_at": "dates measured",
    "review_state": "review states",
    "code": "kit codes",
    "arm": "arms",
    "site": "sites",
    "expires_on": "dates of expiry",
    "status": "statuses",
}
_ALL_USES = _USES_WITH_A_LIST | {
    "where": "which rows count",
    "form_status": "whether a form is complete",
}
_REQUIRED_USES = ("participant", "value", "code", "arm")
# The API has an option of its own for the column of each of these uses.
_USE_BY_OPTION = {"id_column": "participant", "value_column": "value"}
_NO_COLUMN = "(no column)"
_NO_COLUMN_LABEL = "Read none"
# A message has this in place of a heading that the reader is to choose.
_ANY_HEADING = "HEADING"


def column_choice_fields(uses: Iterable[str], headings: Sequence[str]) -> list[Field]:
    """Give a list of the file's headings for each use. Before there is a file, there are none."""
    if not headings:
        return []
    fields = [heading_field("The file's columns: choose only those that are not found")]
    for use in uses:
        options = {heading: excerpt(heading) for heading in headings}
        if use not in _REQUIRED_USES:
            options[_NO_COLUMN] = _NO_COLUMN_LABEL
        name = _COLUMN_CHOICE_PREFIX + use
        fields.append(Field(name, _list_label(use), "choice", options=options, optional=True))
    return fields


def reading_options(values: Values) -> Values:
    """Give the options of an import that a form's answers stand for."""
    options = filled_in_under(values, _OPTION_PREFIX)
    columns = list(options.get("column", ()))
    for use, heading in filled_in_under(values, _COLUMN_CHOICE_PREFIX).items():
        columns.append(f"{use}=" if heading == _NO_COLUMN else f"{use}={heading}")
    return options | {"column": columns}


def named_column_uses(design: Design) -> dict[str, str]:
    """Say in words what each column of a readout or a secondary outcome is for, by its name."""
    uses = {}
    for name, columns in named_columns(design).items():
        label = design.outcome_label(name)
        for field, column in columns.items():
            use = _ALL_USES.get(field, field)
            if field == "date" and not design.outcome_named(name).kind.is_followed:
                use = _ALL_USES["observed_at"]
            uses[column] = label if field == "value" else f"{label}: {use}"
    return uses


def columns_section(
    columns: ColumnsUsed, named_uses: Mapping[str, str] | None = None
) -> list[Block]:
    """Give the part of a review that says what each of the file's columns was read as."""
    rows = []
    for name, heading in columns.read.items():
        if named_uses and name in named_uses:
            rows.append([heading, named_uses[name]])
            continue
        # A second column with the same use has a number after its name.
        use = name.rstrip("_0123456789")
        rows.append([heading, _ALL_USES.get(use, use).capitalize()])
    rows += [[heading, "Not read"] for heading in columns.unread]
    caption = "To read other columns, change the answers."
    return [Heading("The file's columns"), text_table(["Column", "Read as"], rows, caption)]


def without_column_notices(notices: Iterable[str], columns: ColumnsUsed | None) -> list[str]:
    """Leave out the notices that `columns_section` gives in plainer words."""
    read = columns.read if columns else {}
    column_notices = {read_as_notice(heading, name) for name, heading in read.items()}
    return [notice for notice in notices if notice not in column_notices]


def name_options_as_on_form(message: str) -> str:
    """Reword a service's message, so that it calls each option by its label on the form."""
    reworded = reword_options(message, _describe_option)
    for name, field in OPTION_FIELDS.items():
        reworded = reworded.replace(f"`{name}`", f"“{field.label}”")
    return reworded


def _describe_option(name: str, value: str) -> str:
    if name in _USE_BY_OPTION:
        return _describe_column_choice(_USE_BY_OPTION[name], heading=value)
    use, _, heading = value.partition("=")
    if name == "column" and use in _USES_WITH_A_LIST:
        return _describe_column_choice(use, heading)
    if name not in OPTION_FIELDS:
        return f"the option “{name}: {value}”"
    field = OPTION_FIELDS[name]
    return f"the option “{field.label}: {field.options.get(value, value)}”"


def _describe_column_choice(use: str, heading: str) -> str:
    if heading == _ANY_HEADING:
        return f"the list “{_list_label(use)}”"
    return f"the list “{_list_label(use)}” to “{heading or _NO_COLUMN_LABEL}”"


def _list_label(use: str) -> str:
    return f"Column of {_USES_WITH_A_LIST[use]}"

"""The columns that a reader looks for, and the options by which the user names their headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.formats.cells.codes import loose_key
from app.formats.cells.mistakes import option_text
from app.formats.cells.options import FileOptions, split_after_name
from app.stats.design.outcome import OutcomeSpec

ID = "participant"
VALUE = "value"
FORM_STATUS = "form_status"
# A labelled REDCap export heads its own columns differently from a raw one.
REDCAP_LABELS = {
    "redcap_event_name": "Event Name",
    "redcap_repeat_instrument": "Repeat Instrument",
    "redcap_repeat_instance": "Repeat Instance",
}
_DEDICATED_OPTIONS = {ID: "id_column", VALUE: "value_column"}
_ID_ALIASES = (
    "id",
    "usubjid",
    "subject",
    "patient",
    "participant_id",
    "record_id",
    "study_id",
    "subject_id",
    "patient_id",
)
_PARTICIPANT_NUMBER_HEADING = re.compile(r"(participant|subject|patient)(no|nr|number|#)\W*|subjid")


@dataclass(frozen=True)
class ColumnSpec:
    """A column to look for: under its name or, failing that, under one of its aliases."""

    name: str
    required: bool = False
    aliases: tuple[str, ...] = ()
    chosen_heading: str | None = None
    """The heading that the user gave. It is empty if the column is not to be read."""
    pattern: re.Pattern[str] | None = None
    """As a last resort, a heading is taken if its `loose_key` fits this."""
    only_if_clear: bool = False
    """If several headings fit the pattern, none is read, and the file is not refused."""
    stand_in: str | None = None
    """A required column may be absent if the file has the column of this name."""
    gives_way: bool = False
    """Unless the user names it, it gets its heading only if no other column wants that."""
    only_if_chosen: bool = False
    """It is read only if the user gives its heading."""
    or_any_of: tuple[str, ...] = ()
    """A required column may be absent if the file has one of these, which hold other outcomes."""
    goes_with: tuple[str, ...] = ()
    """It is looked for only beside one of these columns. The user may give several one heading."""
    ends_form_of: str | None = None
    """Unless the user names it, it is found by its place: it ends this column's REDCap form."""


OUTCOME_FORM_STATUS = ColumnSpec(FORM_STATUS, ends_form_of=VALUE)


def id_column(*, required: bool) -> ColumnSpec:
    pattern = _PARTICIPANT_NUMBER_HEADING if required else None
    return ColumnSpec(ID, required=required, aliases=_ID_ALIASES, pattern=pattern)


def value_columns(outcome: OutcomeSpec) -> list[ColumnSpec]:
    """Give the columns of the outcome and of its form's status.

    The outcome may be headed by its own name, with or without its unit.
    """
    pattern = None
    if outcome.name:
        name = re.escape(loose_key(outcome.name))
        unit = re.escape(loose_key(outcome.unit or ""))
        pattern = re.compile(rf"{name}([(\[,]?{unit}[)\]]?)?")
    value = ColumnSpec(VALUE, required=True, aliases=("outcome",), pattern=pattern)
    return [value, OUTCOME_FORM_STATUS]


def filter_column(heading: str) -> ColumnSpec:
    """Give the column that the option `where` means by this heading."""
    label = REDCAP_LABELS.get(fold(heading))
    aliases = (label,) if label else ()
    return ColumnSpec(heading, required=True, aliases=aliases)


def with_chosen_headings(wanted: Sequence[ColumnSpec], options: FileOptions) -> list[ColumnSpec]:
    """Give the wanted columns, each with any heading that the options choose for it."""
    columns = {column.name: column for column in wanted}
    chosen = {}
    if options.id_column:
        chosen[ID] = options.id_column
    if options.value_column:
        chosen[VALUE] = options.value_column
    mistakes = []
    for position, text in enumerate(options.column):
        problem = _add_choice(text, columns, chosen)
        if problem:
            mistakes.append(Mistake(("column", position), problem))
    refuse_mistakes(mistakes)
    return [
        replace(column, chosen_heading=chosen.get(column.name, column.chosen_heading))
        for column in wanted
    ]


def _add_choice(text: str, columns: dict[str, ColumnSpec], chosen: dict[str, str]) -> str | None:
    """Add one `NAME=HEADING` to `chosen`, and say what is wrong with it, if anything."""
    parts = split_after_name(text, "=", columns)
    if parts is None:
        return f"Write NAME=HEADING, where NAME is one of: {choices(list(columns))}."
    name, heading = parts
    first_heading = chosen.setdefault(name, heading)
    if fold(first_heading) != fold(heading):
        return f"{name!r} is given two headings; give it one."
    column = columns[name]
    if not heading and column.required and not (column.stand_in or column.or_any_of):
        return f"{name!r} cannot be left out; give its heading after the `=`."
    return None


def column_option(name: str, heading: str = "HEADING") -> str:
    """Show how to choose a column's heading. An empty heading leaves the column unread."""
    if name in _DEDICATED_OPTIONS:
        return option_text(_DEDICATED_OPTIONS[name], heading)
    return option_text("column", f"{name}={heading}")

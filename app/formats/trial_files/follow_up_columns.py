"""The headings under which files keep a count or a time to an event, and which of them to read."""

import re
from collections.abc import Iterator
from dataclasses import replace

from app.common.errors import Mistake
from app.common.requests.text import choices
from app.formats.cells.codes import loose_key
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.mistakes import excerpt, mistake_in_file, option_text
from app.formats.trial_files.table.columns import VALUE, ColumnSpec, value_columns
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.outcome import OutcomeSpec
from app.stats.outcomes.followed import FollowedOutcome

VISIT = "visit"
"""In a long file, it names the readout or the outcome that each row is of."""
DAYS = "days"
DATE = "date"
"""It holds the date of the event or, in a row with none, of the last contact."""
EVENT_DATE = "event_date"
LAST_CONTACT = "last_contact"
DATE_COLUMNS = (DATE, EVENT_DATE, LAST_CONTACT)

# Each pattern is for a heading's `loose_key`, which has no spaces, dots, dashes or underscores.
UNIT = r"[(\[,]?(in)?(days?|weeks|wks|months|mths|mos?|years|yrs|hours)[)\]]?"
_EXPOSURE = r"exposure|followup|followed|fu|person|atrisk|observation"
_SPAN = rf"{_EXPOSURE}|duration|survival|surv|os|pfs|tte"
_DAYS_HEADING = re.compile(
    rf"{UNIT}|(time|aval|({_SPAN})(time)?|(event|study)time|timeto[a-z]+)({UNIT})?"
    rf"|(event|study){UNIT}|{UNIT}((of)?({_SPAN})|(to|since|from)[a-z]+)"
)
_EXPOSURE_HEADING = re.compile(rf"({_EXPOSURE})(time)?({UNIT})?|{UNIT}(of)?({_EXPOSURE})")
_CONTACT = r"last(contact|seen|followup|fu|visit|knownalive|alive)"
_DATE_HEADING = re.compile(
    rf"(date|adt|(dateof)?(event|death)or({_CONTACT}|censoring)(date)?|(status|followup)date)"
    r"(\(.*\))?"
)
_LAST_CONTACT_HEADING = re.compile(
    rf"((date(of)?)?{_CONTACT}(date|on)?|censor(ing)?date|lstalvdt)(\(.*\))?"
)
ENROLMENT_HEADING = re.compile(
    r"startdt|randdt|(date(of)?)?(randomi[sz](ation|ed)|enroll?(ment|ed)?|rand|entry)(date|on|at)"
    r"|date(of)?(randomi[sz](ation|ed)|enroll?(ment|ed))"
)
_STATUS_HEADING = r"(vital|event|survival|os)?status|cens(or(ed|ing)?)?|[a-z]*cnsr|alive"
_NAME_OF_A_DEATH = re.compile(r"death|died|mortality|(?<!free)survival")
_NAME_OF_A_COMPOSITE = re.compile(r"\b(or|and|composite|combined)\b|[/+,&]", re.IGNORECASE)
_ENDPOINT_HEADING = re.compile(r"paramcd|param|parameter|endpoint|etype")
OUTCOME_NAME_HEADING = re.compile(rf"{_ENDPOINT_HEADING.pattern}|(outcome|variable|measure)(name)?")

TIME_COLUMNS = (
    ColumnSpec(DAYS, pattern=_DAYS_HEADING),
    ColumnSpec(DATE, pattern=_DATE_HEADING),
    ColumnSpec(LAST_CONTACT, pattern=_LAST_CONTACT_HEADING),
)


def outcome_columns(outcome: OutcomeSpec) -> list[ColumnSpec]:
    """Give the columns that may hold an outcome of this type."""
    kind = outcome.kind
    if not kind.is_measured:
        return []
    value, form_status = value_columns(outcome)
    if not isinstance(kind, FollowedOutcome):
        return [value, form_status]
    columns = [form_status, *TIME_COLUMNS]
    if kind.ends_with_event:
        return [*_event_columns(outcome, value), *columns]
    aliases = (*value.aliases, "count", "events", "n_events", "event_count", "number_of_events")
    return [replace(value, aliases=aliases), *columns]


def _event_columns(outcome: OutcomeSpec, value: ColumnSpec) -> list[ColumnSpec]:
    """Give the two columns that can tell of an event: its status, and its date."""
    statuses = [_STATUS_HEADING]
    events = ["event"]
    name = loose_key(outcome.name or "")
    if name:
        statuses.append(re.escape(name))
        events.append(re.escape(name))
    # A file on relapses, or on "death or admission", may have a column of deaths too.
    is_composite = _NAME_OF_A_COMPOSITE.search(outcome.name or "")
    may_be_death = not name or (_NAME_OF_A_DEATH.search(name) and not is_composite)
    if outcome.better == "longer" and may_be_death:
        statuses.append("dead|died|death")
        events.append("death")
    event = "|".join(events)
    status = replace(
        value,
        aliases=(*value.aliases, "event", "cnsr"),
        pattern=re.compile("|".join(statuses)),
        stand_in=EVENT_DATE,
    )
    date_heading = re.compile(rf"(({event})date|date(of)?({event}))(\(.*\))?")
    return [status, ColumnSpec(EVENT_DATE, pattern=date_heading)]


def choose_time_columns(table: FileTable) -> None:
    """Of a file that has both days and dates, leave unread those that would not count."""
    has_chosen_dates = any(table.chosen_headings.get(name) for name in DATE_COLUMNS)
    if VALUE not in table or (has_chosen_dates and DAYS not in table.chosen_headings):
        table.leave_unread(DAYS)
    # Beside a date of the event, a time is likely to be that of the whole follow-up.
    if EVENT_DATE in table and LAST_CONTACT in table and table.was_guessed(DAYS):
        table.leave_unread(DAYS)


def column_questions(table: FileTable, kind: FollowedOutcome) -> Iterator[Mistake]:
    """Ask about a file whose columns do not settle each person's follow-up."""
    if not any(name in table for name in (DAYS, *DATE_COLUMNS)):
        for_what = "" if table.code_name == VALUE else f" for {table.code_name!r}"
        yield mistake_in_file(
            f"No column says how long each person was followed{for_what}. The headings are: "
            f"{table.all_headings.listed()}. Name the time from randomization with "
            f"{table.column_option(DAYS)}, or the date of the event or last contact with "
            f"{table.column_option(DATE)}."
        )
    if VALUE not in table and LAST_CONTACT not in table and DATE not in table:
        yield mistake_in_file(
            f"The column {table.headings[EVENT_DATE]!r} dates the events, but nothing says how "
            "long the other people were followed. Name the date of their last contact with "
            f"{table.column_option(LAST_CONTACT)}, or a column of statuses with "
            f"{table.column_option(VALUE)}."
        )
    # A column that is named for its outcome leaves no such doubt.
    if not kind.ends_with_event and table.option_name(DAYS) == DAYS:
        yield from _exposure_questions(table)
    if table.option_name(VALUE) == VALUE and not has_column_of_endpoints(table):
        yield from endpoint_questions(table)


def other_event_notices(table: FileTable) -> Iterator[str]:
    """Name the unread columns of dates, since one may hold another part of a composite event."""
    headings = []
    for column in table.unread:
        is_of_enrolment = ENROLMENT_HEADING.fullmatch(loose_key(column.heading))
        if not is_of_enrolment and any(looks_like_a_date(cell) for cell in column.sample):
            headings.append(excerpt(column.name))
    if headings:
        yield (
            f"The events' dates were read from {table.headings[EVENT_DATE]!r}, and not from "
            f"{choices(headings)}. If the outcome is the first of several kinds of event, put "
            "each person's earliest date in one column."
        )


def _exposure_questions(table: FileTable) -> Iterator[Mistake]:
    """Beside a column of exposure, `days` may be the time to the first event."""
    if DAYS not in table or DAYS in table.chosen_headings:
        return
    for column in table.unread:
        if _EXPOSURE_HEADING.fullmatch(loose_key(column.heading)):
            yield mistake_in_file(
                f"Either {table.headings[DAYS]!r} or {column.heading!r} could be the time in which "
                f"the events were counted. Name the right one with {table.column_option(DAYS)}."
            )


def has_column_of_endpoints(table: FileTable) -> bool:
    """Say whether a long file's rows are told apart by their endpoint, rather than their time."""
    heading = loose_key(table.chosen_headings.get(VISIT, ""))
    return OUTCOME_NAME_HEADING.fullmatch(heading) is not None


def endpoint_questions(table: FileTable) -> Iterator[Mistake]:
    """Rows of two endpoints could pass for one person's earlier and later reports."""
    for column in table.unread:
        if _ENDPOINT_HEADING.fullmatch(loose_key(column.heading)) and len(column.sample) > 1:
            endpoints = [excerpt(cell) for cell in column.sample]
            example = option_text("where", f"{column.heading}={endpoints[0]}")
            yield mistake_in_file(
                f"The column {column.heading!r} names several endpoints: {choices(endpoints)}. "
                f"Choose the trial's outcome, as with {example}."
            )
            return

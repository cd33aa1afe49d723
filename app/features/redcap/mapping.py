"""A link's mapping, as a statistician writes it: which REDCap field holds what the trial needs."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from app.common.limits import (
    MAX_BASELINE_VARIABLES,
    MAX_FACTORS,
    MAX_QUESTIONS,
    MAX_READOUTS,
    MAX_SECONDARY_OUTCOMES,
)
from app.common.requests.model import Input, is_absent, is_empty
from app.common.requests.text import Name
from app.common.requests.values import WHOLE
from app.formats.cells.options import ZoneName

# This is the column in which REDCap exports a record's data access group.
GROUP = "redcap_data_access_group"
_MOST_CODES = 2_000
_MOST_ARMS = 100
_MOST_CONDITIONS = 20


def _as_text(value: object) -> object:
    """Turn a code back into text. YAML reads a bare 1 as a number, and a bare true as a flag."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, int) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, float) else _as_text(value)


_Code = Annotated[Name, BeforeValidator(_as_text)]
_Codes = Annotated[
    list[_Code], Field(min_length=1, max_length=_MOST_CODES), BeforeValidator(_as_list)
]


class RedcapField(Input):
    field: Name = Field(
        description=f"Its variable name. One box of a checkbox is `NAME___CODE`, and the record's "
        f"group is `{GROUP}`."
    )
    event: Name | None = Field(None, description="If it is not the mapping's own `event`.")
    events: list[Name] = Field(
        default_factory=list,
        max_length=_MOST_ARMS,
        description="In place of `event`, in a project with several arms: one for each arm. For a "
        "count or a time to an event: every event in which it is reported.",
    )
    instance: Annotated[int, Field(strict=True, ge=1, le=100_000), WHOLE] | None = Field(
        None, description="Which one, if its form or event repeats."
    )
    codes: dict[_Code, _Code | None] = Field(
        default_factory=dict,
        max_length=_MOST_CODES,
        description="What REDCap's codes mean in the trial; null for one that means no answer. A "
        "choice whose label is its meaning needs none.",
    )
    blank: Annotated[Name, BeforeValidator(_number_as_text)] | None = Field(
        None,
        description="What a blank on a complete form means in the trial, for a question that "
        "branching logic hides. For a number, give a number or a missing data code.",
    )
    blank_if: dict[Name, _Codes] = Field(
        default_factory=dict,
        max_length=_MOST_CONDITIONS,
        description="The fields that hide the question, each with the codes that hide it. A blank "
        "has its meaning only if all of them hold one.",
    )


class RedcapOutcome(RedcapField):
    observed_at: Name | None = Field(None, description="A date field in the same event.")
    only_complete: bool = Field(
        True, strict=True, description="Take it only once its form is marked as complete."
    )
    days: Name | None = Field(
        None,
        exclude_if=is_absent,
        description="For a count or a time to an event: the field with the days from "
        "randomization to the event, or else to the last contact.",
    )
    date: Name | None = Field(
        None,
        exclude_if=is_absent,
        description="In place of `days`: the field with the date of the event, or else of the "
        "last contact.",
    )
    event_date: Name | None = Field(
        None,
        exclude_if=is_absent,
        description="For a time to an event, in place of `date`: the field with the event's date.",
    )
    last_contact: Name | None = Field(
        None,
        exclude_if=is_absent,
        description="With `event_date`: the date field that is read while there is no event.",
    )


class WriteBack(Input):
    """The fields that Lagwise fills in. A record with any of them filled is never randomized."""

    arm: RedcapField | None = Field(None, description="In an open trial only.")
    kit: RedcapField | None = None
    sequence: RedcapField | None = Field(None, description="The participant's number.")
    date: RedcapField | None = Field(None, description="That of the randomization.")


class RedcapMapping(Input):
    event: Name | None = Field(None, description="In a longitudinal project: where fields are.")
    events: list[Name] = Field(
        default_factory=list,
        max_length=_MOST_ARMS,
        description="In place of `event`, in a project with several arms: one for each arm.",
    )
    id: RedcapField | None = Field(None, description="Leave out if it is the record's own name.")
    consent: RedcapField | None = Field(
        None, description="It must be yes. Without it, the link only fetches outcomes."
    )
    eligibility: dict[Name, RedcapField] = Field(
        default_factory=dict, max_length=MAX_QUESTIONS, description="For each of the questions."
    )
    site: RedcapField | None = None
    covariates: dict[Name, RedcapField] = Field(
        default_factory=dict,
        max_length=MAX_FACTORS + MAX_BASELINE_VARIABLES,
        description="For each factor and baseline variable, but for the site.",
    )
    outcome: RedcapOutcome | None = None
    readouts: dict[Name, RedcapOutcome] = Field(
        default_factory=dict,
        max_length=MAX_READOUTS,
        exclude_if=is_empty,
        description="For any of the design's readouts, by its name.",
    )
    secondary: dict[Name, RedcapOutcome] = Field(
        default_factory=dict,
        max_length=MAX_SECONDARY_OUTCOMES,
        exclude_if=is_empty,
        description="For any of the design's secondary and safety outcomes, by its name.",
    )
    write_back: WriteBack = WriteBack()
    missing: list[_Code] = Field(
        default_factory=list,
        max_length=_MOST_CODES,
        description="Values that mean no answer, beside the project's own missing data codes.",
    )
    timezone: ZoneName = Field("UTC", description="That of the dates that are read and written.")
    every_minutes: Annotated[int, Field(strict=True, ge=1, le=1_440), WHOLE] = 5


def events_of(part: RedcapField | RedcapMapping) -> tuple[str, ...]:
    """Give the events that this part itself names, which may be none."""
    return (part.event,) if part.event else tuple(part.events)


def time_fields(outcome: RedcapOutcome) -> dict[str, str]:
    """Give the fields that say how long a report's follow-up is, keyed by their settings."""
    fields = {
        "days": outcome.days,
        "date": outcome.date,
        "event_date": outcome.event_date,
        "last_contact": outcome.last_contact,
    }
    return {setting: name for setting, name in fields.items() if name}


def has_write_back(mapping: RedcapMapping) -> bool:
    """Say whether the mapping names any field for Lagwise to fill in."""
    return any(target for _item, target in mapping.write_back)

"""How to read a file: query parameters of an import, and flags of `lagwise analyze`."""

from collections.abc import Iterable, Iterator
from operator import not_
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from app.common.limits import MAX_STAGES, MAX_TEXT_LENGTH
from app.common.requests.model import Input, is_absent
from app.common.requests.text import fold

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day_first", "month_first", "year_first"]
TimeUnit = Literal["hours", "days", "weeks", "months", "years"]

_MOST_REPEATS = 2_000


def _check_zone_name(name: str) -> str:
    try:
        if name != "UTC":
            ZoneInfo(name)
    except (LookupError, ValueError, OSError) as error:
        raise ValueError("Give a time zone such as UTC or Europe/London.") from error
    return name


Text = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]
ZoneName = Annotated[Text, AfterValidator(_check_zone_name)]
_MissingCodes = Annotated[
    list[Text],
    Field(
        max_length=_MOST_REPEATS,
        description="A code that means no outcome, such as `UNK` or `-99`. Blank, `NA` and `N/A` "
        "always do. Repeat for more.",
    ),
]
_ColumnChoices = Annotated[
    list[Text],
    Field(
        max_length=_MOST_REPEATS,
        description="Which heading holds something else: `observed_at=Visit date`, or "
        "`week_6=Pain 6w` for a readout. With nothing "
        "after `=`, that column is not read. Repeat for more.",
    ),
]
_CodeMeanings = Annotated[
    list[Text],
    Field(
        max_length=_MOST_REPEATS,
        description="What a code in the file stands for: `arm:1=aspirin`, `value:Alive=1` "
        "or, for a time to an event, `value:2=event` and `value:1=censored`. In a long file, "
        "`visit:Week 26=primary`. Repeat for more.",
    ),
]
_Sheet = Annotated[
    Text | None, Field(description="The workbook's sheet, if more than one has the columns.")
]
_DateOrderChoice = Annotated[
    DateOrder | None,
    Field(
        description="Whether 03/04/2026 is 3 April (`day_first`) or March 4 (`month_first`). "
        "With `year_first`, 26-04-03 is 3 April 2026."
    ),
]


class TableOptions(Input):
    """Those that any table can need."""

    missing: _MissingCodes = Field([])
    column: _ColumnChoices = Field([])
    code: _CodeMeanings = Field([])
    sheet: _Sheet = None
    date_order: _DateOrderChoice = None


class FileOptions(Input):
    # A repeated import is recognised by the dump of its options, so these must keep their order.
    id_column: Text | None = Field(
        None,
        description="The heading of the column of participant ids, if it is not `participant`.",
    )
    value_column: Text | None = Field(
        None, description="The heading of the column of outcomes, if it is not `value`."
    )
    missing: _MissingCodes = Field([])
    column: _ColumnChoices = Field([])
    code: _CodeMeanings = Field([])
    where: list[Text] = Field(
        [],
        max_length=_MOST_REPEATS,
        description="Take outcomes only from rows that match: `redcap_event_name=month_6`. "
        "Repeat to allow more values, or to test more columns.",
    )
    sheet: _Sheet = None
    decimal: DecimalMark | None = Field(
        None, description="Whether one and a half is 1.5 (`point`) or 1,5 (`comma`)."
    )
    date_order: _DateOrderChoice = None
    timezone: ZoneName | None = Field(
        None,
        description="The time zone of dates and times that state none, such as `Europe/London`. "
        "UTC by default.",
    )
    # It is left out of the dump when absent, so that imports made before it existed are recognised.
    time_unit: TimeUnit | None = Field(
        None,
        exclude_if=is_absent,
        description="For a count or a time to an event: what the column of times is in. It is one "
        "of `hours`, `days`, `weeks`, `months` and `years`.",
    )


class OutcomeOptions(FileOptions):
    """How to read a file of outcomes."""


class ParticipantOptions(FileOptions):
    """How to read a file of a trial's participants, arms and outcomes."""

    stage_end: list[Text] = Field(
        [],
        max_length=MAX_STAGES,
        description="The last day of a stage, such as `2026-06-30`, or the time when it closed. "
        "Repeat for each closed stage, in order. Stages and delays then come from the dates in "
        "`enrolled_at` and `observed_at`.",
    )
    # It is left out of the dump when off, so that imports made before it existed are recognised.
    skip_unrandomized: bool = Field(
        False,
        exclude_if=not_,
        description="Leave out, and count, the people with no arm and no outcome, such as "
        "screen failures.",
    )


def possible_splits(text: str, separator: str) -> Iterator[tuple[str, str]]:
    """Yield each way to cut the text in two, as names may hold the separator too, like `>=65`."""
    for position, character in enumerate(text):
        if character == separator:
            yield text[:position].strip(), text[position + 1 :].strip()


def split_after_name(text: str, separator: str, names: Iterable[str]) -> tuple[str, str] | None:
    """Give the longest of `names` that the text starts with, and what follows the separator."""
    names_by_key = {fold(name): name for name in names}
    longest = None
    for start, rest in possible_splits(text, separator):
        if fold(start) in names_by_key:
            longest = (names_by_key[fold(start)], rest)
    return longest

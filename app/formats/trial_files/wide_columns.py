"""The columns of a wide file, in which each readout and secondary outcome has its own."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import get_close_matches

from app.common.requests.text import choices
from app.formats.cells.codes import loose_key
from app.formats.cells.dates import looks_like_a_date
from app.formats.cells.formula_guard import guard
from app.formats.cells.mistakes import excerpt
from app.formats.trial_files.export_layout import named_columns
from app.formats.trial_files.follow_up_columns import DATE, DAYS, EVENT_DATE, LAST_CONTACT, UNIT
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE, ColumnSpec, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.stats.design.design import Design
from app.stats.design.outcome import PRIMARY, OutcomeSpec
from app.stats.outcomes.followed import FollowedOutcome

# Each pattern is for a heading's `loose_key`. NAME stands for the outcome's name or its label.
_HEADINGS = {
    DAYS: rf"NAME((time|exposure|followup)({UNIT})?|{UNIT})|({UNIT}|time)(to|of)?NAME",
    DATE: r"NAME[(\[,]?date[)\]]?|dateNAME",
    LAST_CONTACT: r"NAME(lastcontact|lastseen)(date)?",
    "observed_at": r"NAME(observedat|(visit|assessment)date)",
    "delay": r"NAME[(\[,]?delay[)\]]?|delayNAME",
}
_DATE_OF = r"dateofNAME"
_LOOKS_LIKE_A_VISIT = re.compile(
    r"(week|wk|month|mo|day|year|yr|visit|period|timepoint|followup|fu)s?[0-9]"
    r"|[0-9](week|wk|month|mo|day|year|yr)|(?<![a-z])[wmdvt][0-9]+$"
)
_TELLS_WHEN = re.compile(
    r"days?|date|delay|observedat|recordedat|late|retracted(value|days)|earlierreports"
)
_LEAST_LIKENESS = 0.8


def spellings(design: Design) -> dict[str, list[str]]:
    """Give the words that name each outcome: its name, and its label unless another has that."""
    columns = named_columns(design)
    labels = {name: outcome.name for name, outcome in design.named_outcomes.items()}
    words: dict[str, list[str]] = {PRIMARY: [design.outcome.name] if design.outcome.name else []}
    for name in design.named_outcomes:
        words[name] = [columns[name][VALUE]]
    uses = Counter(loose_key(word) for own in words.values() for word in own)
    uses.update(loose_key(label) for label in labels.values() if label)
    for name, label in labels.items():
        if label and uses[loose_key(label)] == 1:
            words[name].append(label)
    return words


def own_columns(design: Design, fields: Collection[str]) -> dict[str, dict[str, ColumnSpec]]:
    """Give each readout's and secondary outcome's columns, by the primary outcome's name for each.

    They are those of its value and its time, and any of `fields` that its type has.
    """
    words = spellings(design)
    return {
        name: _columns_of(design.outcome_named(name), names, words[name], fields)
        for name, names in named_columns(design).items()
    }


def _columns_of(
    outcome: OutcomeSpec, names: Mapping[str, str], words: Sequence[str], fields: Collection[str]
) -> dict[str, ColumnSpec]:
    any_word = "(" + "|".join(re.escape(loose_key(word) or word) for word in words) + ")"

    def column(field: str, heading: str | None, goes_with: tuple[str, ...] = ()) -> ColumnSpec:
        return ColumnSpec(
            names[field],
            # A CSV export guards a heading that a spreadsheet would take for a formula.
            aliases=(guard(names[field]),),
            pattern=re.compile(heading.replace("NAME", any_word)) if heading else None,
            goes_with=goes_with,
            ends_form_of=names[VALUE] if field == FORM_STATUS else None,
        )

    unit = re.escape(loose_key(outcome.unit or ""))
    columns = {VALUE: column(VALUE, rf"NAME([(\[,]?{unit}[)\]]?)?")}
    headings = dict(_HEADINGS)
    kind = outcome.kind
    if isinstance(kind, FollowedOutcome) and kind.ends_with_event:
        columns[EVENT_DATE] = column(EVENT_DATE, f"NAMEeventdate|{_DATE_OF}")
    else:
        headings[DATE] += f"|{_DATE_OF}"
    owners = tuple(owner.name for owner in columns.values())
    time_fields = (DAYS, DATE, LAST_CONTACT) if kind.is_followed else (DATE,)
    for field in (*time_fields, "observed_at", FORM_STATUS, *fields):
        if field in names:
            columns[field] = column(field, headings.get(field), goes_with=owners)
    return columns


def is_like_a_name(text: str, words: Mapping[str, Sequence[str]]) -> bool:
    """Say whether the text could be a slip for the name of a readout or a secondary outcome."""
    keys = [loose_key(word) for name, own in words.items() if name != PRIMARY for word in own]
    return bool(get_close_matches(loose_key(excerpt(text)), keys, n=1, cutoff=_LEAST_LIKENESS))


def unread_visit_notices(table: FileTable, design: Design) -> Iterator[str]:
    """Name the unread columns whose headings look like those of a visit or an outcome."""
    words = spellings(design)
    keys = [loose_key(word) for name, own in words.items() if name != PRIMARY for word in own]
    keys_read = [loose_key(heading) for heading in table.headings.values()]
    headings = []
    for column in table.unread:
        key = loose_key(excerpt(column.heading))
        if not column.sample or any(map(looks_like_a_date, column.sample)):
            continue
        if any(_TELLS_WHEN.fullmatch(key.replace(read, "", 1)) for read in keys_read):
            continue
        has_a_name = any(key.startswith(own) or key.endswith(own) for own in keys if len(own) > 2)
        if has_a_name or _LOOKS_LIKE_A_VISIT.search(key) or is_like_a_name(key, words):
            headings.append(excerpt(column.heading))
    if not headings:
        return
    names = [own[0] for name, own in words.items() if name != PRIMARY]
    notice = (
        f"Columns that look like a visit or an outcome, but were not read: {choices(headings)}. To "
        f"read one, set {column_option('NAME', headings[0])}, where NAME is one of {choices(names)}"
    )
    if design.outcome.kind.is_measured:
        notice += f", or is {VALUE!r} for the primary outcome"
    yield f"{notice}."

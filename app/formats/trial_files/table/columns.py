"""Which of a file's columns holds what."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from app.common.errors import Mistake, refuse_mistakes
from app.common.limits import MAX_TEXT_LENGTH
from app.common.requests.text import choices, fold
from app.formats.cells.codes import loosely
from app.formats.cells.mistakes import excerpt, in_file, option
from app.formats.cells.options import FileOptions, named_part
from app.formats.trial_files.table.row_numbers import headed_as_counter
from app.stats.design.specs import OutcomeSpec

ID, VALUE, FORM_STATUS = "participant", "value", "form_status"
_OWN_OPTIONS = {ID: "id_column", VALUE: "value_column"}
# With what pandas and R add to a heading that is repeated.
_FORM_STATUS_HEADING = re.compile(r".+_complete|complete[?.][.\d]*")
_ID_HEADINGS = ("id", "usubjid", "subject", "patient")
_ID_OWNERS = ("participant", "record", "study", "subject", "patient")
_NUMBERED_PEOPLE = re.compile(r"(participant|subject|patient)(no|nr|number|#)\W*|subjid")
# A labelled REDCap export heads its own columns differently from a raw one.
_REDCAP_LABELS = {
    "redcap_event_name": "Event Name",
    "redcap_repeat_instrument": "Repeat Instrument",
    "redcap_repeat_instance": "Repeat Instance",
}


@dataclass(frozen=True)
class ColumnSpec:
    """A column to look for: under its name or, failing that, under one of the others."""

    name: str
    required: bool = False
    others: tuple[str, ...] = ()
    chosen: str | None = None
    """The heading that the user gave. Empty if the column is not to be read."""
    pattern: re.Pattern[str] | None = None
    """The last resort: headings that fit this, once they are written as `loosely` gives them."""
    only_if_clear: bool = False
    """If several headings fit the pattern, none is read, and the file is not refused."""


def id_column(*, required: bool) -> ColumnSpec:
    others = (*_ID_HEADINGS, *(f"{owner}_id" for owner in _ID_OWNERS))
    return ColumnSpec(ID, required, others, pattern=_NUMBERED_PEOPLE if required else None)


_NEXT_FORM_STATUS = ColumnSpec(FORM_STATUS)


def value_columns(outcome: OutcomeSpec) -> list[ColumnSpec]:
    """The outcome may go by its own name, with or without its unit."""
    pattern = None
    if outcome.name:
        name = re.escape(loosely(outcome.name))
        unit = re.escape(loosely(outcome.unit or ""))
        pattern = re.compile(rf"{name}([(\[,]?{unit}[)\]]?)?")
    value = ColumnSpec(VALUE, required=True, others=("outcome",), pattern=pattern)
    return [value, _NEXT_FORM_STATUS]


def with_choices(wanted: Sequence[ColumnSpec], options: FileOptions) -> list[ColumnSpec]:
    """The columns to look for, once the options have had their say."""
    columns = {column.name: column for column in wanted}
    own = {ID: options.id_column, VALUE: options.value_column}
    chosen = {name: heading for name, heading in own.items() if heading}
    mistakes = []
    for position, text in enumerate(options.column):
        name, heading = named_part(text, "=", columns) or (None, "")
        if name is None:
            detail = f"Write NAME=HEADING, where NAME is one of: {choices(list(columns))}."
        elif fold(chosen.setdefault(name, heading)) != fold(heading):
            detail = f"{name!r} is given two headings; give it one."
        elif not heading and columns[name].required:
            detail = f"{name!r} cannot be left out; give its heading after the `=`."
        else:
            continue
        mistakes.append(Mistake(("column", position), detail))
    refuse_mistakes(mistakes)
    return [replace(column, chosen=chosen.get(column.name)) for column in wanted]


def filter_column(heading: str) -> ColumnSpec:
    label = _REDCAP_LABELS.get(fold(heading))
    return ColumnSpec(heading, required=True, others=(label,) if label else ())


def row_marks(headings: "Headings") -> list[str]:
    """The headings by which REDCap tells one person's rows apart."""
    found = (headings.candidates(filter_column(name)) for name in _REDCAP_LABELS)
    return [headings.cells[position] for positions in found for position in positions]


class Headings:
    """One row of a file, tried as its header."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = [cell.strip() for cell in cells]
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._loose: dict[str, list[int]] = defaultdict(list)
        for position, cell in enumerate(self.cells):
            if cell:
                self._exact[fold(cell)].append(position)
                self._loose[loosely(cell)].append(position)

    def has(self, heading: str) -> bool:
        return fold(heading) in self._exact

    def find(self, heading: str) -> list[int]:
        return self._exact.get(fold(heading)) or self._loose.get(loosely(heading), [])

    def candidates(self, column: ColumnSpec) -> list[int]:
        if column.chosen is not None:
            return self.find(column.chosen) if column.chosen else []
        if named := self.find(column.name):
            return named
        found = {position for other in column.others for position in self.find(other)}
        if column.name == ID and self._from_redcap(has_id=bool(found)):
            found.add(0)
        if column.name == ID and len(found) > 1:
            found = {at for at in found if not headed_as_counter(self.cells, at)} or found
        return sorted(found) or self._fitting(column)

    def _fitting(self, column: ColumnSpec) -> list[int]:
        if column.pattern is None:
            return []
        found = []
        for heading, positions in self._loose.items():
            if len(heading) <= MAX_TEXT_LENGTH and column.pattern.fullmatch(heading):
                found += positions
        return [] if column.only_if_clear and len(found) > 1 else sorted(found)

    def _from_redcap(self, *, has_id: bool) -> bool:
        """REDCap puts the id first, whatever its name, and ends each form with its state."""
        marks = (*_REDCAP_LABELS, *_REDCAP_LABELS.values())
        if any(position > 0 for mark in marks for position in self.find(mark)):
            return True
        last = fold(self.cells[-1])
        return not has_id and (last.endswith("_complete") or last == "complete?")

    def form_status_after(self, position: int) -> list[int]:
        """The column, if any, that ends the form which has this column."""
        later = range(position + 1, len(self.cells))
        return [at for at in later if _FORM_STATUS_HEADING.fullmatch(fold(self.cells[at]))][:1]

    def listed(self) -> str:
        return choices([excerpt(cell) for cell in self.cells if cell])


@dataclass
class Match:
    """How well a row serves as the header."""

    headings: Headings
    positions: dict[str, int] = field(default_factory=dict)
    absent: list[ColumnSpec] = field(default_factory=list)
    unclear: list[tuple[ColumnSpec, list[int]]] = field(default_factory=list)

    @classmethod
    def of(cls, cells: Sequence[str], wanted: Sequence[ColumnSpec]) -> "Match":
        match = cls(Headings(cells))
        # A column has one use: the one that the user gave it, or else the one that it is named for.
        for column in sorted(wanted, key=match._claim):
            found = match._candidates(column)
            # A site is the exception, as it is often a factor too.
            if "site" not in map(fold, (column.name, *column.others)):
                found = [at for at in found if at not in match.positions.values()]
            if len(found) == 1:
                match.positions[column.name] = found[0]
            elif found:
                match.unclear.append((column, found))
            elif column.required or column.chosen:
                match.absent.append(column)
        return match

    def _candidates(self, column: ColumnSpec) -> list[int]:
        if column != _NEXT_FORM_STATUS:
            return self.headings.candidates(column)
        value = self.positions.get(VALUE)
        return [] if value is None else self.headings.form_status_after(value)

    def _claim(self, column: ColumnSpec) -> tuple[bool, ...]:
        """Lower is stronger."""
        has, finds = self.headings.has(column.name), self.headings.find(column.name)
        return column == _NEXT_FORM_STATUS, column.chosen is None, not has, not finds

    @property
    def closeness(self) -> tuple[int, int]:
        return len(self.positions) + len(self.unclear), sum(map(bool, self.headings.cells))

    def mistakes(self) -> Iterator[Mistake]:
        for column in self.absent:
            heading = column.chosen or column.name
            problem = f"No column is headed {heading!r}"
            if self.headings.find(heading):
                problem = f"The column {heading!r} has another use, so it is not {column.name!r}"
            yield in_file(
                f"{problem}. The headings are: {self.headings.listed()}. Name the right one with "
                f"{naming(column.name)}."
            )
        for column, found in self.unclear:
            rivals = [f"{excerpt(self.headings.cells[p])} (column {p + 1})" for p in found]
            yield in_file(
                f"More than one column could be {column.name!r}: {choices(rivals)}. Give them "
                f"different headings, and name the right one with {naming(column.name)}."
            )


def naming(name: str, heading: str = "HEADING") -> str:
    if name in _OWN_OPTIONS:
        return option(_OWN_OPTIONS[name], heading)
    return option("column", f"{name}={heading}")

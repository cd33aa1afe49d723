"""What the rows of one REDCap record say, in the trial's terms."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from app.common.errors import InvalidInput, RedcapUnavailable
from app.common.requests.text import choices, fold
from app.features.redcap.client import Answer
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.layout import Layout, MappedColumn
from app.features.redcap.record_rows import UNANSWERED, RecordRows
from app.features.redcap.spelling import spelt_as
from app.formats.cells.codes import code_key, missing_codes
from app.formats.cells.dates import Moment, read_moment
from app.formats.cells.kinds import BadCell
from app.formats.cells.mistakes import excerpt
from app.formats.cells.numbers import Numbers
from app.formats.cells.options import DateOrder, DecimalMark, OutcomeOptions
from app.formats.trial_files.outcomes import read_outcomes
from app.formats.trial_files.table.writers import csv_chunks
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design


class FetchedOutcome(NamedTuple):
    value: float
    moment: Moment | None

    @property
    def observed(self) -> datetime | date | None:
        """A date with no time stays a calendar day, so that it is the same day in every zone."""
        if self.moment is None:
            return None
        return self.moment.day or self.moment.at


@dataclass
class RecordReading:
    """Only what is filled in and sound is here. All else is among `blanks` or `mistakes`."""

    record: str
    participant: str | None = None
    site: str | None = None
    covariates: CovariateValues = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)
    """The fields for consent and eligibility that say no."""
    consents: bool = False
    incomplete_forms: list[str] = field(default_factory=list)
    blanks: list[str] = field(default_factory=list)
    may_be_hidden: list[str] = field(default_factory=list)
    """Those of the blanks that branching logic can account for."""
    mistakes: list[RedcapFinding] = field(default_factory=list)
    unlinked_arm: RedcapFinding | None = None
    """Set if its consent is in an arm of the project that the link does not read."""
    outcome: FetchedOutcome | None = None
    outcome_waits: bool = False
    outcome_mistakes: list[RedcapFinding] = field(default_factory=list)
    written: dict[str, str] = field(default_factory=dict)
    write_events: dict[str, str] = field(default_factory=dict)
    """These two are by the field of `write_back`. One that has no event here is not written."""

    @property
    def has_outcome(self) -> bool:
        """One counts although the link does not say which of its instances to take."""
        codes = [finding.code for finding in self.outcome_mistakes]
        return self.outcome is not None or "instance-not-chosen" in codes


def readings(layout: Layout, design: Design, rows: Sequence[Answer]) -> list[RecordReading]:
    _require_columns(layout, rows)
    by_record = defaultdict(list)
    for row in rows:
        by_record[row[layout.project.id_field]].append(row)
    return [_Record(layout, design, name, own).read() for name, own in by_record.items()]


def _require_columns(layout: Layout, rows: Sequence[Answer]) -> None:
    """REDCap drops a field that the token may not export, and that must not pass for a blank."""
    wanted = {name for x in layout.columns for name in (x.name, x.status_column) if name}
    if lacking := sorted({name for row in rows for name in wanted - row.keys()}):
        raise RedcapUnavailable(
            f"REDCap's export lacks {choices(lacking)}. Give the token's user the right to export "
            "the full data set of these forms, and put them in no data access group."
        )


class _Record:
    def __init__(self, layout: Layout, design: Design, name: str, rows: list[Answer]) -> None:
        self._layout = layout
        self._design = design
        self._rows = RecordRows(layout, rows)
        self._found = RecordReading(name)

    def read(self) -> RecordReading:
        layout, found = self._layout, self._found
        incomplete = [x for x in layout.for_enrolment if not self._rows.is_complete(x)]
        found.incomplete_forms = list(dict.fromkeys(x.variable.form for x in incomplete))
        found.participant = self._value(layout.id) if layout.id else found.record
        found.site = self._value(layout.site) if layout.site else None
        if layout.consent:
            found.consents = self._answer(layout.consent) == "yes"
            if self._rows.arms.isdisjoint(layout.project.arms_of(layout.consent.events)):
                found.unlinked_arm = self._unlinked_arm(layout.consent)
        for column in layout.eligibility.values():
            self._answer(column)
        for name, column in layout.covariates.items():
            if column.allowed is None:
                self._read_number(name, column)
            elif level := self._value(column):
                found.covariates[name] = level
        for what, column in layout.written.items():
            found.written[what] = self._cell(column, found.mistakes) or ""
            if (event := self._event_to_write(column)) is not None:
                found.write_events[what] = event
        if layout.outcome:
            self._read_outcome(layout.outcome)
        return found

    def _unlinked_arm(self, column: MappedColumn) -> RedcapFinding | None:
        """Look for the field's form in an arm of the record's that the link does not read."""
        project = self._layout.project
        with_form = project.arms_of(project.events_with(column.variable.form))
        if unlinked := (self._rows.arms & with_form) - self._layout.linked_arms:
            arm = min(unlinked)
            return RedcapFinding("redcap-arm-not-linked", {"field": column.name, "arm": arm})
        return None

    def _event_to_write(self, column: MappedColumn) -> str | None:
        """Writing to an event of another arm would put the record in that arm too."""
        layout = self._layout
        arms = self._rows.arms
        if len(column.events) == 1 and (not arms or arms & layout.linked_arms):
            return column.events[0]
        if layout.consent:
            arms = self._rows.arms_with_a_value(layout.consent) or arms
        return next((x for x in column.events if layout.project.arm_by_event[x] in arms), None)

    def _cell(self, column: MappedColumn, mistakes: list[RedcapFinding]) -> str | None:
        """Return the field's text, which may be blank, or None if its rows disagree."""
        values = self._rows.values(column)
        if len(values) > 1:
            mistakes.append(RedcapFinding("values-conflict", {"field": column.name}))
            return None
        return values.pop() if values else ""

    def _blank_has_a_meaning(self, column: MappedColumn) -> bool:
        if column.blank is None or not self._rows.is_complete(column):
            return False
        for condition, codes in column.blank_if:
            values = self._rows.values(condition)
            if not (values and values <= codes and self._rows.is_complete(condition)):
                return False
        return True

    def _is_missing(self, cell: str, column: MappedColumn) -> bool:
        if cell in column.codes:
            return column.codes[cell] is None
        return cell == UNANSWERED or fold(cell) in map(fold, self._layout.missing)

    def _note_blank(self, column: MappedColumn) -> None:
        self._found.blanks.append(column.name)
        can_have_a_meaning = column is not self._layout.consent and column is not self._layout.id
        if column.can_be_hidden and can_have_a_meaning and column.blank is None:
            self._found.may_be_hidden.append(column.name)

    def _answer(self, column: MappedColumn) -> str | None:
        answer = self._value(column)
        if answer == "no":
            self._found.refusals.append(column.name)
        return answer

    def _value(self, column: MappedColumn) -> str | None:
        found = self._found
        cell = self._cell(column, found.mistakes)
        if cell is None:
            return None
        if not cell:
            if self._blank_has_a_meaning(column):
                return column.blank
            self._note_blank(column)
            return None
        if self._is_missing(cell, column):
            found.blanks.append(column.name)
            return None
        if cell in column.codes or column.allowed is None:
            return column.codes.get(cell, cell)
        if column.variable.type == "group" and column is self._layout.site:
            if site := self._layout.groups.site_of(cell, column.allowed):
                return site
            found.mistakes.append(_about_cell("group-not-matched", column, cell))
            return None
        if column.variable.choices is None and (name := spelt_as(cell, column.allowed)):
            return name
        found.mistakes.append(_about_cell("value-not-mapped", column, cell))
        return None

    def _read_number(self, name: str, column: MappedColumn) -> None:
        """One that is not known must say so with a missing code, as a blank may be an oversight."""
        found = self._found
        cell = self._cell(column, found.mistakes)
        if cell is None:
            return
        if not cell:
            if self._blank_has_a_meaning(column):
                found.covariates[name] = self._layout.number_for_blank(column)
            else:
                self._note_blank(column)
        elif self._is_missing(cell, column):
            found.covariates[name] = None
        else:
            try:
                read = Numbers((), _decimal_mark(column), None)
                found.covariates[name] = read(column.codes.get(cell) or cell)
            except BadCell:
                found.mistakes.append(_about_cell("not-a-number", column, cell))

    def _read_outcome(self, column: MappedColumn) -> None:
        layout, found = self._layout, self._found
        assert layout.mapping.outcome
        if column.instance is None and self._rows.repeats(column):
            if self._rows.values(column):
                found.outcome_mistakes.append(
                    RedcapFinding("instance-not-chosen", {"field": column.name})
                )
            return
        cell = self._cell(column, found.outcome_mistakes)
        if cell is None or self._is_missing(cell, column):
            return
        value = None
        if not cell:
            if self._blank_has_a_meaning(column):
                value = layout.number_for_blank(column)
            elif unlinked := self._unlinked_arm(column):
                found.outcome_mistakes.append(unlinked)
        elif layout.mapping.outcome.only_complete and not self._rows.is_complete(column):
            found.outcome_waits = True
        elif column.allowed and column.variable.choices and cell not in column.codes:
            found.outcome_mistakes.append(_about_cell("value-not-mapped", column, cell))
        else:
            value = self._outcome_value(column, column.codes.get(cell) or cell)
        if value is None:
            return
        observed = self._outcome_date()
        if not found.outcome_mistakes:
            found.outcome = FetchedOutcome(value, observed)

    def _outcome_value(self, column: MappedColumn, cell: str) -> float | None:
        """Read it as a file of one row, so that a value means the same by either way in."""
        data = b"".join(csv_chunks(["participant", "value"], [["this record", cell]]))
        with suppress(InvalidInput):
            file = read_outcomes(data, self._design, self._file_options(column), read_arms=False)
            if not file.mistakes:
                return file.entries[0].value if file.entries else None
        why = _why_no_outcome(cell, _decimal_mark(column), self._design)
        self._found.outcome_mistakes.append(_about_cell("outcome-unusable", column, cell, why))
        return None

    def _outcome_date(self) -> Moment | None:
        column = self._layout.observed_at
        mistakes = self._found.outcome_mistakes
        if column is None:
            return None
        cell = self._cell(column, mistakes)
        if not cell or code_key(cell) in missing_codes(self._file_options(column)):
            return None
        moment = _moment(cell, ZoneInfo(self._layout.mapping.timezone))
        if moment is None:
            mistakes.append(_about_cell("date-unusable", column, cell))
        return moment

    def _file_options(self, column: MappedColumn) -> OutcomeOptions:
        return OutcomeOptions.model_construct(
            missing=self._layout.missing, decimal=_decimal_mark(column)
        )


def _moment(cell: str, zone: ZoneInfo) -> Moment | None:
    """A date field is exported year first. Free text counts if it can be read in only one way."""
    with suppress(BadCell):
        return read_moment(cell, None, zone)
    moments = set()
    for order in get_args(DateOrder):
        with suppress(BadCell):
            moments.add(read_moment(cell, order, zone))
    return moments.pop() if len(moments) == 1 else None


def _why_no_outcome(cell: str, mark: DecimalMark, design: Design) -> str:
    kind = design.outcome.kind
    if not kind.choices:
        with suppress(BadCell):
            if mistake := kind.value_mistake(Numbers((), mark, None)(cell)):
                return mistake
    return kind.words.cell_advice


def _decimal_mark(column: MappedColumn) -> DecimalMark:
    return "comma" if "comma_decimal" in column.variable.validation else "point"


def _about_cell(code: FindingCode, column: MappedColumn, cell: str, why: str = "") -> RedcapFinding:
    return RedcapFinding(code, {"field": column.name, "value": excerpt(cell)}, explanation=why)

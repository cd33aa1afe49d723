"""Finds which outcomes a file has, and gives each the part of the table that is its own.

A wide file has a column for each outcome, and a long one has a row for each. A file may be both.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from app.common.errors import InvalidInput, Mistake, refuse_mistakes
from app.common.requests.text import choices
from app.formats.cells.kinds import Row
from app.formats.cells.mistakes import excerpt, mistake_in_file, refuse_file
from app.formats.cells.options import FileOptions
from app.formats.trial_files.export_layout import (
    EARLIER_REPORTS,
    PRIMARY_VISIT,
    named_columns,
    visit_column,
)
from app.formats.trial_files.follow_up_columns import (
    DATE,
    DATE_COLUMNS,
    DAYS,
    EVENT_DATE,
    TIME_COLUMNS,
    endpoint_questions,
    has_column_of_endpoints,
    outcome_columns,
)
from app.formats.trial_files.long_rows import VisitReader, has_minus_sign, visit_meanings
from app.formats.trial_files.table.columns import FORM_STATUS, VALUE, ColumnSpec, column_option
from app.formats.trial_files.table.file_table import FileTable
from app.formats.trial_files.table.table_part import TablePart
from app.formats.trial_files.values import value_meanings
from app.formats.trial_files.wide_columns import own_columns, spellings, unread_visit_notices
from app.stats.design.design import Design
from app.stats.design.outcome import NO_DAYS, PRIMARY
from app.stats.outcomes.followed import FollowedOutcome

Codes = Mapping[str, Mapping[str, int]]

_OBSERVED_AT = "observed_at"
_TIMES = (DAYS, *DATE_COLUMNS)
_WHEN = (*_TIMES, _OBSERVED_AT)
_STAGING = ("delay", "late")


@dataclass(frozen=True)
class OutcomeTable:
    """What a file has of one outcome, ready for the readers of a file that has no other."""

    name: str
    design: Design
    table: FileTable
    codes: Mapping[str, int]


def outcome_code_meanings(design: Design) -> dict[str, Sequence[str]]:
    """Give the outcomes' columns that the option `code` applies to, and what a code may mean."""
    meanings = {VALUE: value_meanings(design)}
    if design.named_outcomes:
        meanings[visit_column(design)] = list(visit_meanings(design))
        for name, columns in named_columns(design).items():
            meanings[columns[VALUE]] = value_meanings(design.of_outcome(name))
    return meanings


def primary_columns(design: Design) -> list[ColumnSpec]:
    """Give the primary outcome's columns, which are also those of a long file's values."""
    columns = outcome_columns(design.outcome)
    if not design.named_outcomes:
        return columns
    if not columns:
        return [ColumnSpec(VALUE)]
    value, *others = columns
    return [replace(value, aliases=(*value.aliases, PRIMARY_VISIT)), *others]


def with_labels(design: Design, notices_by_outcome: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """Give each notice once, and say which outcomes it is about unless that is plain."""
    names_by_notice = defaultdict(list)
    for name, notices in notices_by_outcome.items():
        for notice in dict.fromkeys(notices):
            names_by_notice[notice].append(name)
    for notice, names in names_by_notice.items():
        if len(names) == len(notices_by_outcome):
            yield notice
        else:
            labels = [design.outcome_label(name) for name in names]
            yield f"{', '.join(labels)}: {notice}"


class OutcomeTables:
    """A file's `table`, and its `parts`: one for each outcome that it has, the primary first."""

    def __init__(
        self,
        data: bytes,
        design: Design,
        options: FileOptions,
        *,
        wanted: Sequence[ColumnSpec],
        codes: Codes,
        more_fields: Collection[str] = (),
        needs_primary: bool,
        other_uses: Collection[str] = (),
        ignored: str = "",
    ) -> None:
        """`wanted` has the `primary_columns`, and those that are about no outcome.

        Each outcome may have `more_fields` beside its value and its time. The columns named in
        `other_uses` are never an outcome's, whatever they are called.
        """
        self._design = design
        self._codes = codes
        self._notices: list[str] = []
        if design.named_outcomes:
            self._visits = VisitReader(design, codes[visit_column(design)])
            self._own = own_columns(design, more_fields)
            self._words = spellings(design)
            shared = (VALUE, FORM_STATUS, EARLIER_REPORTS, *_WHEN, *_STAGING)
            self._shared = [name for name in shared if name not in other_uses]
            self._wanted = list(wanted) if needs_primary else self._with_any_outcome(wanted)
            self.table = self._load(data, options, ignored)
            self.parts = self._divide()
        else:
            self.table = FileTable(data, wanted, options, ignored)
            self.parts = [OutcomeTable(PRIMARY, design, self.table, codes[VALUE])]
        outcomes = [design.outcome, *design.named_outcomes.values()]
        if options.time_unit and not any(outcome.kind.is_followed for outcome in outcomes):
            raise InvalidInput([Mistake(("time_unit",), NO_DAYS)])

    def _with_any_outcome(self, wanted: Sequence[ColumnSpec]) -> list[ColumnSpec]:
        """Require a column of some outcome, which need not be the primary one."""
        values = [columns[VALUE].name for columns in self._own.values()]
        dates = [
            columns[EVENT_DATE].name for columns in self._own.values() if EVENT_DATE in columns
        ]
        return [
            replace(column, required=True, or_any_of=(*values, *dates))
            if column.name == VALUE
            else column
            for column in wanted
        ]

    def _load(self, data: bytes, options: FileOptions, ignored: str) -> FileTable:
        """Read the table, and read it again if its cells show that it has other columns to find."""
        wanted_names = {column.name for column in self._wanted}
        has_followed = any(self._is_followed(name) for name in self._own)
        times = [*TIME_COLUMNS, ColumnSpec(EVENT_DATE)] if has_followed else []
        times = [column for column in times if column.name not in wanted_names]
        visit = ColumnSpec(self._visits.column, only_if_chosen=True)
        own = [column for columns in self._own.values() for column in columns.values()]
        # The primary outcome's columns must be found as they are in a trial that has no other.
        chosen_times = [replace(column, only_if_chosen=True) for column in times]
        table = FileTable(data, [*chosen_times, *self._wanted, visit, *own], options, ignored)
        refuse_mistakes(self._heading_questions(table))

        heading = table.chosen_headings.get(visit.name)
        has_values = any(any(table.column(name)) for name in self._plain_values(table))
        if heading is None and has_values and not table.is_from_lagwise:
            heading = self._visits.find_heading(table)
        if heading and self._plain_values(table):
            visit = replace(visit, chosen_heading=heading)
        elif not times or not self._borrows_times(table):
            return table
        return FileTable(data, [*times, *self._wanted, visit, *own], options, ignored)

    def _is_followed(self, name: str) -> bool:
        return self._design.outcome_named(name).kind.is_followed

    def _plain_values(self, table: FileTable) -> list[str]:
        """Name the file's columns of values that are not named for an outcome."""
        names = (VALUE, EVENT_DATE) if self._is_followed(PRIMARY) else (VALUE,)
        return [name for name in names if name in table]

    def _has_primary(self, table: FileTable) -> bool:
        return self._design.outcome.kind.is_measured and bool(self._plain_values(table))

    def _wide_outcomes(self, table: FileTable) -> list[str]:
        """Name the outcomes that have a column of their own."""
        return [name for name in self._own if self._has_own(table, name, (VALUE, EVENT_DATE))]

    def _has_own(self, table: FileTable, name: str, fields: Iterable[str]) -> bool:
        columns = self._own[name]
        return any(field in columns and columns[field].name in table for field in fields)

    def _only_outcome(self, table: FileTable) -> str | None:
        """Name the file's one outcome, if it has its own column. Plain columns then go with it."""
        names = self._wide_outcomes(table)
        has_others = len(names) != 1 or self._plain_values(table)
        return None if has_others else names[0]

    def _borrows_times(self, table: FileTable) -> bool:
        name = self._only_outcome(table)
        return name is not None and self._is_followed(name)

    def _heading_questions(self, table: FileTable) -> Iterator[Mistake]:
        """Ask about a column that was taken for one outcome's, and may well not be."""
        headings = table.all_headings
        could_be_primary = []
        if self._design.outcome.kind.is_measured and not self._has_primary(table):
            for column in self._wanted:
                if column.name == VALUE and VALUE not in table.chosen_headings:
                    could_be_primary = [headings.cells[at] for at in headings.candidates(column)]
        for name, columns in self._own.items():
            own_name = columns[VALUE].name
            if own_name not in table or own_name in table.chosen_headings:
                continue
            heading = table.headings[own_name]
            if_so = f"If it is {name!r}, set {column_option(own_name, heading)}."
            if heading in could_be_primary:
                yield mistake_in_file(
                    f"The column {heading!r} could be the primary outcome, or {name!r}. If it is "
                    f"the primary one, set {column_option(VALUE, heading)}. {if_so}"
                )
            elif has_minus_sign(heading) and not any(map(has_minus_sign, self._words[name])):
                yield mistake_in_file(
                    f"The column {heading!r} seems to be of a time before randomization. If so, "
                    f"set {column_option(own_name, '')}. {if_so}"
                )

    def _divide(self) -> list[OutcomeTable]:
        table = self.table
        wide = self._wide_outcomes(table)
        shared = {name: name for name in self._shared}
        parts = {}
        if self._visits.column in table and self._plain_values(table):
            if not has_column_of_endpoints(table):
                refuse_mistakes(endpoint_questions(table))
            for name, rows in self._visits.rows_by_outcome(table).items():
                if name in wide:
                    self._refuse_both_layouts(name, rows[0])
                parts[name] = self._part(name, shared, rows)
        else:
            table.leave_unread(self._visits.column)
            if self._has_primary(table):
                parts[PRIMARY] = self._part(PRIMARY, shared, rows=None)
        for name in wide:
            parts[name] = self._part(name, self._columns_in_wide_file(name), rows=None)
        return [parts[name] for name in (PRIMARY, *self._own) if name in parts]

    def _refuse_both_layouts(self, name: str, row: Row) -> None:
        refuse_file(
            f"{name!r} has a column of its own, and also rows such as row {row.number}. Give it in "
            f"one way, or leave the column unread with "
            f"{column_option(self._own[name][VALUE].name, '')}."
        )

    def _columns_in_wide_file(self, name: str) -> dict[str, str]:
        table = self.table
        columns = {field: column.name for field, column in self._own[name].items()}
        if self._only_outcome(table) != name:
            return columns
        for field, own_name in columns.items():
            is_lacking = own_name not in table and own_name not in table.chosen_headings
            if is_lacking and field in self._shared and field in table:
                columns[field] = field
        return columns

    def _part(self, name: str, columns: Mapping[str, str], rows: list[Row] | None) -> OutcomeTable:
        table = self.table
        columns = dict(columns)
        kind = self._design.outcome_named(name).kind
        if not (isinstance(kind, FollowedOutcome) and kind.ends_with_event):
            columns.pop(EVENT_DATE, None)
            if rows and VALUE not in table:
                refuse_file(
                    f"Row {rows[0].number} is of {name!r}, which needs a value. Name the column of "
                    f"values with {column_option(VALUE)}."
                )
        if not kind.is_followed:
            columns[_OBSERVED_AT] = self._column_of_dates(columns)
            for field in (*_TIMES, EARLIER_REPORTS):
                columns.pop(field, None)
        elif name != PRIMARY and rows is not None:
            columns.pop(EARLIER_REPORTS, None)
        code_name = VALUE if name == PRIMARY else self._own[name][VALUE].name
        part = TablePart(
            table,
            columns=columns,
            hidden=self._outcome_columns(),
            rows=rows,
            code_name=code_name,
            outcome_names=[] if name == PRIMARY or rows is not None else self._words[name],
        )
        return OutcomeTable(
            name, self._design.of_outcome(name), part, self._codes_of(code_name, name)
        )

    def _column_of_dates(self, columns: Mapping[str, str]) -> str:
        """Choose the column that dates an outcome which comes once. It has two names."""
        table = self.table
        names = [columns[field] for field in (_OBSERVED_AT, DATE) if field in columns]
        chosen = [name for name in names if name in table.chosen_headings]
        # One that is named for the outcome comes before a plain one.
        found = sorted((name for name in names if name in table), key=self._shared.__contains__)
        if chosen or found:
            return [*chosen, *found][0]
        # With none in the file, this is the name that a message offers.
        return _OBSERVED_AT if _OBSERVED_AT in names else columns[DATE]

    def _codes_of(self, code_name: str, name: str) -> Mapping[str, int]:
        """Give an outcome's codes. A readout with none has those of the outcome that it is like."""
        design = self._design
        outcome = design.outcome_named(name)
        is_alike = (outcome.type, outcome.levels) == (design.outcome.type, design.outcome.levels)
        if self._codes[code_name] or not (name in design.readouts and is_alike):
            return self._codes[code_name]
        if self._codes[VALUE]:
            self._notices.append(f"The codes given for {VALUE!r} were used for {name!r} too.")
        return self._codes[VALUE]

    def _outcome_columns(self) -> set[str]:
        own = {column.name for columns in self._own.values() for column in columns.values()}
        return own | set(self._shared)

    def finish(self) -> list[str]:
        """Give up the columns that no outcome has read, and give the notices of the layout."""
        if not self._design.named_outcomes:
            return []
        table = self.table
        notices = [*self._notices, *unread_visit_notices(table, self._design)]
        unused = self._outcome_columns()
        for part in self.parts:
            assert isinstance(part.table, TablePart), "the table was divided"
            unused -= part.table.columns_in_use
        is_wide = self._visits.column not in table
        if is_wide and self.parts and self.parts[0].name != PRIMARY:
            notices += self._notices_of_no_primary(unused)
        for name in unused:
            table.leave_unread(name)
        return notices

    def _notices_of_no_primary(self, unused: Collection[str]) -> Iterator[str]:
        """Point out the columns that may be meant for some outcome, but are named for none."""
        table = self.table
        own = self._own[self.parts[0].name]
        for field in (VALUE, *_WHEN):
            if field in unused and any(table.column(field)):
                heading = table.headings[field]
                example = own.get(field if field != _OBSERVED_AT else DATE, own[DATE]).name
                yield (
                    f"The column {heading!r} was not read, as it does not say which outcome it "
                    f"belongs to. Set {column_option(example, heading)} or the like for each."
                )
        unread = [excerpt(column.name) for column in table.unread if column.sample]
        if unread and self._design.outcome.kind.is_measured and VALUE not in table.chosen_headings:
            yield (
                f"No column was read as the primary outcome. If it is among {choices(unread)}, "
                f"name it with {column_option(VALUE)}."
            )

    def dates_sought(self) -> list[str]:
        """Name the columns of dates that the file's outcomes lack."""
        names = []
        for part in self.parts:
            is_dated = any(name in part.table for name in (_OBSERVED_AT, *DATE_COLUMNS))
            if part.design.outcome.kind.is_measured and not is_dated:
                names.append(part.table.option_name(_OBSERVED_AT))
        return list(dict.fromkeys(names))

"""Finding a mapped field's value among the rows that REDCap exports for one record.

A record has a row for each of its events, and another for each instance of a form that repeats.
"""

from app.features.redcap.client import ApiRow
from app.features.redcap.dictionary import box_column
from app.features.redcap.finding import FindingCode, RedcapFinding
from app.features.redcap.layout import Layout, MappedColumn
from app.formats.cells.mistakes import excerpt
from app.trial.trail.chain import Fields

# REDCap's codes for the status of a form, and for a box of a checkbox.
_INCOMPLETE = "0"
_COMPLETE = "2"
_UNTICKED = "0"
_TICKED = "1"
# This stands for a checkbox's missing code. No exported value holds this character.
_UNANSWERED = "\0"


class RecordRows:
    """All the rows of a record or, if it is given the `whole` record, just one of them."""

    def __init__(
        self, layout: Layout, rows: list[ApiRow], *, whole: "RecordRows | None" = None
    ) -> None:
        self._layout = layout
        self._rows = rows
        self._whole = whole or self
        self.arms = layout.project.arms_of(_event_of(row) for row in rows)
        """The arms of the REDCap project that the record is in."""

    def entries(self, column: MappedColumn) -> list["RecordRows"]:
        """Give each event and instance in which this field is read, to be read by itself."""
        return [RecordRows(self._layout, [row], whole=self) for row in self._rows_of(column)]

    @property
    def place(self) -> Fields:
        """Name the event and the instance of one of the `entries`, for a finding."""
        [row] = self._rows
        place = {"event": _event_of(row), "instance": row.get("redcap_repeat_instance", "")}
        return {name: value for name, value in place.items() if value}

    def values(self, column: MappedColumn) -> set[str]:
        """Give what the field holds. There are several values only if its rows disagree."""
        values = {self._value_in(row, column) for row in self._rows_of(column)} - {""}
        # A box that nobody has looked at is exported just as the answer no is.
        is_unticked = column.variable.type == "checkbox" and values == {_UNTICKED}
        if is_unticked and not self.is_complete(column):
            return set()
        return values

    def cell(self, column: MappedColumn, mistakes: list[RedcapFinding]) -> str | None:
        """Give the field's text, which may be blank.

        If its rows disagree, add that to `mistakes` and give None.
        """
        values = self.values(column)
        if len(values) > 1:
            mistakes.append(RedcapFinding("values-conflict", {"field": column.name}))
            return None
        return values.pop() if values else ""

    def counts_as_missing(self, cell: str, column: MappedColumn) -> bool:
        if cell in column.codes:
            return column.codes[cell] is None
        return cell == _UNANSWERED or self._layout.is_missing_code(cell)

    def blank_has_a_meaning(self, column: MappedColumn) -> bool:
        """Say whether a blank in this record means what the mapping's `blank` says."""
        if column.blank is None or not self.is_complete(column):
            return False
        for condition in column.blank_if:
            # The question that hides one entry's field may have been asked in another event.
            rows = self if self._rows_of(condition.column) else self._whole
            values = rows.values(condition.column)
            if not (values and values <= condition.codes and rows.is_complete(condition.column)):
                return False
        return True

    def is_complete(self, column: MappedColumn) -> bool:
        """Say whether the field's form is marked Complete, wherever the field is filled in."""
        status_column = column.status_column
        if status_column is None:
            return True
        rows = self._rows_of(column)
        if filled := [row for row in rows if row[column.name].strip()]:
            rows = filled
        return bool(rows) and all(row[status_column] == _COMPLETE for row in rows)

    def repeats(self, column: MappedColumn) -> bool:
        """Say whether the field's form or event repeats. REDCap numbers even a first instance."""
        return any(row.get("redcap_repeat_instance") for row in self._rows_of(column))

    def arms_with_a_value(self, column: MappedColumn) -> set[str]:
        events = [_event_of(row) for row in self._rows_of(column) if row[column.name].strip()]
        return self._layout.project.arms_of(events)

    def unlinked_arm_finding(self, column: MappedColumn) -> RedcapFinding | None:
        """Look for the field's form in an arm of the record's that the link does not read."""
        project = self._layout.project
        arms_with_form = project.arms_of(project.events_with(column.variable.form))
        unlinked = (self.arms & arms_with_form) - self._layout.linked_arms
        if not unlinked:
            return None
        return RedcapFinding("redcap-arm-not-linked", {"field": column.name, "arm": min(unlinked)})

    def _rows_of(self, column: MappedColumn) -> list[ApiRow]:
        """Give the rows in which this field is read."""
        if column.variable.type == "group":
            return self._rows
        rows = [
            row
            for row in self._rows
            if _event_of(row) in column.events
            and row.get("redcap_repeat_instrument", "") in ("", column.variable.form)
            and _is_mapped_instance(row, column)
            # A form's status is blank on the rows of other forms' instances.
            and (row[str(column.status_column)] or row[column.name])
        ]
        if len(column.events) == 1:
            return rows
        # A record that is in two arms has its form filled in only in one of them.
        touched = [row for row in rows if self._is_touched(row, column)]
        return touched or rows

    def _is_touched(self, row: ApiRow, column: MappedColumn) -> bool:
        """Say whether anyone has set the form's status in this row, or filled in the field."""
        if row[str(column.status_column)] not in ("", _INCOMPLETE):
            return True
        untouched = ("", _UNTICKED) if column.variable.type == "checkbox" else ("",)
        return self._value_in(row, column) not in untouched

    def _value_in(self, row: ApiRow, column: MappedColumn) -> str:
        if column.variable.type == "checkbox" and self._has_missing_code(row, column):
            return _UNANSWERED
        return row[column.name].strip()

    def _has_missing_code(self, row: ApiRow, box: MappedColumn) -> bool:
        """Say whether this box's checkbox has been given a missing code.

        That is exported as one more box that is ticked, with the real boxes all unticked.
        """
        checkbox = box.variable.field
        missing_code_boxes = {box_column(checkbox, code) for code in self._layout.missing_codes}
        for name, value in row.items():
            is_another_box = name != box.name and name.startswith(f"{checkbox}___")
            if not is_another_box or value.strip() != _TICKED:
                continue
            # A box that the dictionary lacks is a code that the project did not list.
            if name in missing_code_boxes or name not in self._layout.project.variables:
                return True
        return False


def cell_finding(
    code: FindingCode, column: MappedColumn, cell: str, *, explanation: str = ""
) -> RedcapFinding:
    """Make a finding that names a field and quotes what it holds."""
    facts = {"field": column.name, "value": excerpt(cell)}
    return RedcapFinding(code, facts, explanation=explanation)


def _event_of(row: ApiRow) -> str:
    return row.get("redcap_event_name", "")


def _is_mapped_instance(row: ApiRow, column: MappedColumn) -> bool:
    instance = row.get("redcap_repeat_instance", "")
    if column.instance is None or (column.borrows_instance and not instance):
        return True
    return str(column.instance) == (instance or "1")

"""A mapping that has been checked: where each of its fields is, and what their values mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from app.common.errors import Mistake, Place
from app.common.requests.text import fold
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.groups import Groups
from app.features.redcap.mapping import RedcapMapping
from app.formats.cells.options import DecimalMark
from app.stats.design.design import Design

CodeMeanings = dict[str, dict[str, str | None]]
"""For each place in the mapping, such as "covariates.sex", what each code is read as."""


def meanings_key(place: Place) -> str:
    return Mistake(place, "").field


class BlankCondition(NamedTuple):
    """A field whose answer can hide another, with the codes that do hide it."""

    column: "MappedColumn"
    codes: set[str]


@dataclass(frozen=True)
class MappedColumn:
    """A column of the export that the link reads or writes."""

    name: str
    variable: RedcapVariable
    events: tuple[str, ...]
    """There is one for each of REDCap's arms, or any number for reports of follow-up. In a project
    that has no events, it is one blank."""
    instance: int | None
    codes: Mapping[str, str | None]
    """What each code means in the trial. None means no answer."""
    allowed: Sequence[str] | None
    """What the field can mean, or None for a number, a date or free text."""
    blank: str | None = None
    """What a blank on a complete form means, if anything."""
    blank_if: Sequence[BlankCondition] = ()
    """A blank has its meaning only if all of these hold."""
    borrows_instance: bool = False
    """Its instance is another field's, and counts only if its own form repeats too."""

    @property
    def can_be_hidden(self) -> bool:
        """Say whether branching logic can leave it blank. A hidden checkbox is only unticked."""
        return self.variable.has_branching_logic and self.variable.type != "checkbox"

    @property
    def status_column(self) -> str | None:
        """Give the column that says whether its form is complete. A group is on no form."""
        return f"{self.variable.form}_complete" if self.variable.form else None

    def shares_a_cell_with(self, other: "MappedColumn") -> bool:
        """Say whether both can read the same field of the same event and instance."""
        if self.name != other.name or set(self.events).isdisjoint(other.events):
            return False
        return self.instance is None or other.instance is None or self.instance == other.instance

    @property
    def decimal_mark(self) -> DecimalMark:
        return "comma" if "comma_decimal" in self.variable.validation else "point"


@dataclass(frozen=True)
class MappedOutcome:
    """The columns of the primary outcome, of a readout or of a secondary outcome."""

    name: str
    """It is the design's own spelling, or `PRIMARY`."""
    design: Design
    """The design as if this outcome were its only one."""
    column: MappedColumn
    only_complete: bool
    observed_at: MappedColumn | None
    report_times: dict[str, MappedColumn]
    """The days or dates of a count or a time to an event, keyed by their settings."""
    value_by_text: dict[str, float | None] = field(default_factory=dict)
    """The cells read so far. Reading one is slow, and most records repeat another's answer."""

    @property
    def columns(self) -> list[MappedColumn]:
        columns = [self.column]
        if self.observed_at:
            columns.append(self.observed_at)
        columns += self.report_times.values()
        return columns


@dataclass(frozen=True)
class Layout:
    """The column for each part of the mapping, or None for a part that the mapping leaves out."""

    project: Project
    mapping: RedcapMapping
    id: MappedColumn | None
    consent: MappedColumn | None
    eligibility: dict[str, MappedColumn]
    site: MappedColumn | None
    covariates: dict[str, MappedColumn]
    outcomes: list[MappedOutcome]
    """Those that the mapping names: the primary one, the readouts, and the secondary ones."""
    write_back: dict[str, MappedColumn]
    """These are keyed by the item that is written: "arm", "kit", "sequence" or "date"."""
    meanings: CodeMeanings
    groups: Groups = field(default_factory=Groups)
    former_eligibility: Sequence[MappedColumn] = ()
    """The fields for questions that an amendment has removed."""
    levels_may_be_unknown: Sequence[str] = ()
    """The covariates with levels for which a missing code means "not known"."""

    @property
    def enrolment_columns(self) -> list[MappedColumn]:
        columns = [column for column in (self.id, self.consent, self.site) if column]
        columns += self.eligibility.values()
        columns += self.covariates.values()
        return columns

    @property
    def columns(self) -> list[MappedColumn]:
        """Give every column that the link uses, with those that only hide another last."""
        mapped = [*self.enrolment_columns, *self.former_eligibility]
        for outcome in self.outcomes:
            mapped += outcome.columns
        mapped += self.write_back.values()
        hiding = []
        for column in mapped:
            hiding += [condition.column for condition in column.blank_if]
        return mapped + hiding

    @property
    def site_is_the_group(self) -> bool:
        return self.site is not None and self.site.variable.type == "group"

    @cached_property
    def linked_arms(self) -> set[str]:
        """Give REDCap's arms in which the link reads consent or outcomes."""
        arms: set[str] = set()
        if self.consent:
            arms |= self.project.arms_of(self.consent.events)
        for outcome in self.outcomes:
            arms |= self.project.arms_of(outcome.column.events)
        return arms

    @cached_property
    def fields_to_export(self) -> list[str]:
        """Give the fields to ask REDCap for. Nothing else of a record ever reaches Lagwise."""
        names = [self.project.id_field]
        for column in self.columns:
            if column.variable.field:
                names.append(column.variable.field)
            if column.status_column:
                names.append(column.status_column)
        return list(dict.fromkeys(names))

    @cached_property
    def missing_codes(self) -> list[str]:
        return [*self.project.missing_codes, *self.mapping.missing]

    def is_missing_code(self, text: str) -> bool:
        return fold(text) in map(fold, self.missing_codes)

    def number_for_blank(self, column: MappedColumn) -> float | None:
        """Give the number that a blank means, or None if the mapping reads it as a missing code."""
        assert column.blank is not None
        if column.allowed is None and self.is_missing_code(column.blank):
            return None
        return float(column.blank)

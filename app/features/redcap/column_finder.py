"""Finding each field of a mapping in the project, with what its codes and its blank mean."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from app.common.errors import Mistake, Place
from app.common.requests.text import choices, fold
from app.features.redcap.code_meanings import FieldCodes
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.layout import BlankCondition, CodeMeanings, MappedColumn, meanings_key
from app.features.redcap.mapping import RedcapField, RedcapMapping, events_of
from app.features.redcap.outcome_codes import outcome_codes
from app.features.redcap.outcome_parts import outcome_parts
from app.features.redcap.placement import (
    why_an_arm_is_left_out,
    why_events_are_wrong,
    why_instance_is_wrong,
)
from app.stats.design.design import Design

EVENT_OR_EVENTS = "Give `event` or `events`, but not both."
_TYPES_WITHOUT_A_VALUE = ("descriptive", "file")
_PARTS_WHOSE_BLANK_MEANS_NOTHING = ("id", "consent", "write_back")


class ColumnFinder:
    """Makes a column of each field that it is asked for, and notes each mistake on the way.

    A `place` is a path in the mapping, such as ("covariates", "sex", "codes").
    """

    def __init__(
        self,
        mapping: RedcapMapping,
        project: Project,
        design: Design,
        stored_meanings: CodeMeanings | None,
    ) -> None:
        self.project = project
        self.is_new_link = stored_meanings is None
        self.meanings: CodeMeanings = {}
        self.mistakes: list[Mistake] = []
        self._mapping = mapping
        self._stored_meanings = stored_meanings
        self._outcome_by_place = {
            part.place: design.outcome_named(part.name) for part in outcome_parts(mapping, design)
        }
        self._columns: dict[Place, MappedColumn] = {}
        # Every field found so far, in order, with those for dates and those that hide others.
        self._uses: dict[Place, MappedColumn] = {}

    def check_arms(self, lead: MappedColumn) -> None:
        for place, column in self._columns.items():
            why = why_an_arm_is_left_out(self.project, column, lead, written=_is_written(place))
            if why:
                self.note((*place, "events"), why)

    def column(
        self, place: Place, source: RedcapField | None, allowed: Sequence[str] | None = None
    ) -> MappedColumn | None:
        """Map one field, with what its codes and its blank mean.

        Give None if the mapping leaves it out, or if the project has no such field.
        """
        if source is None:
            return None
        column = self.locate(place, source)
        if column is None:
            return None
        self._columns[place] = column
        why = why_instance_is_wrong(
            self.project, column, written=_is_written(place), in_reports=self._is_in_reports(place)
        )
        if why:
            self.note((*place, "instance"), why)
        codes = FieldCodes(column.variable, allowed)
        if outcome := self._outcome_by_place.get(place):
            codes = outcome_codes(column.variable, outcome)
        return replace(
            column,
            codes=self._code_meanings(place, source, column.variable, codes),
            allowed=allowed,
            blank=self._blank_meaning(place, source, codes),
            blank_if=self._blank_conditions(place, source, column),
        )

    def locate(self, place: Place, source: RedcapField) -> MappedColumn | None:
        """Find the field in the project, with no meanings for its codes yet."""
        variable = self.project.variables.get(source.field)
        if variable is None or variable.type in _TYPES_WITHOUT_A_VALUE:
            self.note(place, _why_no_such_column(self.project, source.field))
            return None
        if source.event and source.events:
            self.note((*place, "events"), EVENT_OR_EVENTS)
        # A lone blank stands for no event.
        events = events_of(source) or events_of(self._mapping) or ("",)
        in_reports = self._is_in_reports(place)
        if why := why_events_are_wrong(self.project, events, variable, in_reports=in_reports):
            self.note(place, why)
        column = MappedColumn(
            name=source.field,
            variable=variable,
            events=events,
            instance=source.instance,
            codes={},
            allowed=None,
        )
        self._uses[place] = column
        return column

    def has_another_use(self, place: Place, column: MappedColumn) -> bool:
        """Say whether a place that was found earlier reads the same cell as this one.

        One outcome's use is no obstacle to another's, since several may share a date or a scale.
        """
        own_outcome = self._outcome_part_of(place)
        for other_place, other in self._uses.items():
            if other_place == place:
                break
            other_outcome = self._outcome_part_of(other_place)
            if own_outcome and other_outcome and own_outcome != other_outcome:
                continue
            if column.shares_a_cell_with(other):
                return True
        return False

    def _outcome_part_of(self, place: Place) -> Place | None:
        """Give the place of the outcome that this place is within, if there is one."""
        for start in (place[:1], place[:2]):
            if start in self._outcome_by_place:
                return start
        return None

    def _is_in_reports(self, place: Place) -> bool:
        """Say whether this place is part of a count or a time to an event."""
        part = self._outcome_part_of(place)
        return part is not None and self._outcome_by_place[part].kind.is_followed

    def _code_meanings(
        self, place: Place, source: RedcapField, variable: RedcapVariable, codes: FieldCodes
    ) -> dict[str, str | None]:
        """Give what each code means. What the mapping says overrides what is evident."""
        offered = variable.choices
        stated: dict[str, str | None] = {}
        for code, text in source.codes.items():
            code_place = (*place, "codes", code)
            stated[code] = None if text is None else codes.meaning_of(text)
            if self.is_new_link and offered is not None and code not in offered:
                self.note(code_place, _list_of_codes(offered))
            elif text and codes.allowed and stated[code] is None:
                self.note(code_place, f"Give one of {choices(codes.allowed)}, or null.")

        dotted_place = meanings_key(place)
        if self._stored_meanings is not None:
            stored = self._stored_meanings.get(dotted_place, {})
            meanings = codes.evident_in_use(stored) | stated
            for code, stored_meaning in stored.items():
                if code in meanings and meanings[code] != stored_meaning:
                    self.note(place, f"The code {code!r} has changed its meaning in REDCap.")
            meanings |= stored
        else:
            meanings = codes.evident(stated) | stated
            if why := codes.why_unclear(meanings):
                self.note((*place, "codes"), why)
        if meanings:
            self.meanings[dotted_place] = meanings
        return meanings

    def _blank_meaning(self, place: Place, source: RedcapField, codes: FieldCodes) -> str | None:
        """Give what a blank means, in the trial's spelling."""
        blank_place = (*place, "blank")
        if source.blank is None:
            if source.blank_if:
                self.note(blank_place, "Say what a blank means, or remove `blank_if`.")
            return None
        if place[0] in _PARTS_WHOSE_BLANK_MEANS_NOTHING:
            self.note(blank_place, "A blank can have no meaning here. Remove this.")
            return None
        if codes.allowed is None:
            if why := self._why_not_a_number(place, source.blank):
                self.note(blank_place, why)
            return source.blank
        meaning = codes.meaning_of(source.blank)
        if meaning is None:
            self.note(blank_place, f"Give one of {choices(codes.allowed)}.")
        return meaning

    def _why_not_a_number(self, place: Place, text: str) -> str | None:
        """Say why this text is neither a missing data code nor a number that can be used here."""
        missing_codes = [*self.project.missing_codes, *self._mapping.missing]
        if fold(text) in map(fold, missing_codes):
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            return "Give a number, or a missing data code if the value is not known."
        if outcome := self._outcome_by_place.get(place):
            return outcome.kind.value_mistake(number)
        return None

    def _blank_conditions(
        self, place: Place, source: RedcapField, hidden: MappedColumn
    ) -> list[BlankCondition]:
        """Map the fields of `blank_if`, whose answers hide this one."""
        conditions = []
        for name, codes in source.blank_if.items():
            condition_place = (*place, "blank_if", name)
            column = self.locate(condition_place, self._hiding_field(place, name, hidden))
            if column is None:
                continue
            offered = column.variable.choices
            if self.is_new_link and offered is not None and not set(codes) <= offered.keys():
                self.note(condition_place, _list_of_codes(offered))
            conditions.append(BlankCondition(replace(column, borrows_instance=True), set(codes)))
        return conditions

    def _hiding_field(self, place: Place, name: str, hidden: MappedColumn) -> RedcapField:
        """Look for a field in the events of the one that it hides, or else in the mapping's."""
        variable = self.project.variables.get(name)
        if variable is None:
            return RedcapField(field=name)
        in_reports = self._is_in_reports(place)
        if why_events_are_wrong(self.project, hidden.events, variable, in_reports=in_reports):
            return RedcapField(field=name)
        named_events = [event for event in hidden.events if event]
        return RedcapField(field=name, events=named_events, instance=hidden.instance)

    def note(self, place: Place, detail: str) -> None:
        self.mistakes.append(Mistake(place, detail))


def _is_written(place: Place) -> bool:
    return place[0] == "write_back"


def _list_of_codes(offered: Mapping[str, str]) -> str:
    return f"The field's codes are: {choices(list(offered))}."


def _why_no_such_column(project: Project, name: str) -> str:
    variables = project.variables
    if name in variables:
        return f"{name!r} is a {variables[name].type} field, which holds no value."
    boxes = [column for column, variable in variables.items() if variable.field == name]
    if boxes:
        return f"{name!r} is a checkbox. Name one of its boxes: {choices(boxes)}."
    if similar := get_close_matches(name.lower(), variables):
        advice = f"Is it {choices(similar)}?"
    else:
        advice = "Give its variable name, from the codebook."
    return f"The project has no field {name!r}. {advice}"

"""Checking a mapping against the project's dictionary and the trial, to make a `Layout` of it.

All mistakes are reported at once. Each has a place, which is its path in the mapping, such as
("covariates", "sex", "codes").
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from app.common.errors import Mistake, Place, refuse_mistakes
from app.common.requests.text import choices, fold
from app.features.redcap.code_meanings import QUESTION_ANSWERS, FieldCodes
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.layout import BlankCondition, CodeMeanings, Layout, MappedColumn
from app.features.redcap.mapping import (
    GROUP,
    RedcapField,
    RedcapMapping,
    has_write_back,
    time_fields,
)
from app.features.redcap.outcome_codes import outcome_codes
from app.features.redcap.outcome_mapping import outcome_part_mistakes, why_not_a_time_field
from app.features.redcap.placement import (
    why_an_arm_is_left_out,
    why_events_are_wrong,
    why_instance_is_wrong,
)
from app.formats.trial_files.covariates import levels_of
from app.formats.trial_files.export_layout import covariate_names
from app.trial.state import TrialState

_TYPES_WITHOUT_A_VALUE = ("descriptive", "file")
_PARTS_WHOSE_BLANK_CAN_MEAN_SOMETHING = ("eligibility", "covariates", "outcome", "site")
# A text field that Lagwise fills in may have a validation whose name begins with one of these.
_WRITABLE_VALIDATIONS = {"sequence": ("integer", "number"), "date": ("date",)}
_EVENT_OR_EVENTS = "Give `event` or `events`, but not both."


def checked_layout(
    mapping: RedcapMapping,
    project: Project,
    state: TrialState,
    stored_meanings: CodeMeanings | None = None,
) -> Layout:
    """Find each mapped field in the project, or refuse the mapping with all of its mistakes.

    Give `stored_meanings` for a link that is in use. A code must then mean what it did, and a
    choice that was added since holds up only the records that have it.
    """
    checker = _MappingChecker(mapping, project, state, stored_meanings)
    layout = checker.layout()
    refuse_mistakes(mistake.under("mapping") for mistake in checker.mistakes)
    return layout


def practice_mistakes(project: Project, state: TrialState) -> Iterator[Mistake]:
    """Object to a practice trial that is linked to a project in production."""
    if state.protocol.practice and project.in_production:
        detail = (
            "This project is in production, and the trial is for practice, so real people could "
            "get practice assignments. Link a copy of the project that is in development."
        )
        yield Mistake(("token",), detail)


class _MappingChecker:
    """Builds a layout, and notes each mistake that it meets on the way."""

    def __init__(
        self,
        mapping: RedcapMapping,
        project: Project,
        state: TrialState,
        stored_meanings: CodeMeanings | None,
    ) -> None:
        self._mapping = mapping
        self._project = project
        self._state = state
        self._stored_meanings = stored_meanings
        self._is_new_link = stored_meanings is None
        self._columns: dict[Place, MappedColumn] = {}
        self._meanings: CodeMeanings = {}
        # For each (field, event), the first place in the mapping that uses it.
        self._first_use: dict[tuple[str, str], Place] = {}
        self.mistakes: list[Mistake] = []

    def layout(self) -> Layout:
        mapping = self._mapping
        state = self._state
        design = state.design
        self.mistakes += _mistakes_whatever_the_project(mapping, state)

        # What each field can mean. None stands for a number or free text.
        answers = dict.fromkeys(state.protocol.eligibility, QUESTION_ANSWERS)
        sites = list(state.sites.values()) or None
        levels = dict.fromkeys(covariate_names(design)) | levels_of(design)

        # The order matters: of two places that share a field, the later one gets the mistake.
        layout = Layout(
            project=self._project,
            mapping=mapping,
            id=self._column(("id",), mapping.id),
            consent=self._column(("consent",), mapping.consent, QUESTION_ANSWERS),
            eligibility=self._named_columns("eligibility", mapping.eligibility, answers),
            site=self._column(("site",), mapping.site, sites),
            covariates=self._named_columns("covariates", mapping.covariates, levels),
            outcome=self._outcome_column(),
            observed_at=self._outcome_date_column(),
            report_times=self._report_time_columns(),
            write_back=self._write_back_columns(),
            meanings=self._meanings,
        )
        lead = layout.consent or layout.outcome
        if lead:
            self._check_arms(lead)
        return layout

    def _named_columns(
        self,
        part: str,
        sources: Mapping[str, RedcapField],
        allowed_by_name: Mapping[str, Sequence[str] | None],
    ) -> dict[str, MappedColumn]:
        """Map the eligibility questions or the covariates, under the trial's own names for them."""
        unmapped = {fold(name): name for name in allowed_by_name}
        columns = {}
        for typed_name, source in sources.items():
            place = (part, typed_name)
            name = unmapped.pop(fold(typed_name), None)
            if name is None:
                self._note(place, _no_such_name(list(allowed_by_name)))
            elif column := self._column(place, source, allowed_by_name[name]):
                columns[name] = column
        if self._mapping.consent:
            for name in unmapped.values():
                detail = "Say which field holds this; nobody is randomized without it."
                self._note((part, name), detail)
        return columns

    def _outcome_column(self) -> MappedColumn | None:
        kind = self._state.design.outcome.kind
        if not kind.is_measured:
            return None
        place = ("outcome",)
        column = self._column(place, self._mapping.outcome, tuple(kind.choices) or None)
        if column and self._has_another_use(place, column):
            self._note(place, "This field is read at enrolment too. Check the field and its event.")
        elif column and kind.is_followed and column.variable.holds_dates:
            self._note(place, "This field holds dates. Give the one with the status or the count.")
        return column

    def _report_time_columns(self) -> dict[str, MappedColumn]:
        """Map the days or dates of reports, which are read in the outcome's own events."""
        outcome = self._mapping.outcome
        outcome_column = self._columns.get(("outcome",))
        if outcome is None or not self._state.design.outcome.kind.is_followed:
            return {}
        columns = {}
        for setting, name in time_fields(outcome).items():
            place = ("outcome", setting)
            source = RedcapField(field=name, event=outcome.event, events=outcome.events)
            column = self._locate(place, source)
            if column is None or outcome_column is None:
                continue
            if self._has_another_use(place, column):
                self._note(place, "This field has another use in the mapping. Check it.")
            elif why := why_not_a_time_field(self._project, setting, column, outcome_column):
                self._note(place, why)
            columns[setting] = column
        return columns

    def _outcome_date_column(self) -> MappedColumn | None:
        """Map the outcome's date, which is read in the outcome's own events and instance."""
        outcome = self._mapping.outcome
        place = ("outcome", "observed_at")
        if outcome is None or outcome.observed_at is None or self._is_in_reports(place):
            return None
        source = RedcapField(field=outcome.observed_at, event=outcome.event, events=outcome.events)
        column = self._locate(place, source)
        if column is None:
            return None
        form = column.variable.form
        if outcome.instance is None and self._project.repeats(form, column.events):
            self._note(place, f"The form {form!r} repeats here. Give the outcome an `instance`.")
        return replace(column, instance=outcome.instance, borrows_instance=True)

    def _write_back_columns(self) -> dict[str, MappedColumn]:
        columns = {}
        for item, target in self._mapping.write_back:
            place = ("write_back", item)
            allowed = self._state.design.arms if item == "arm" else None
            column = self._column(place, target, allowed)
            if column is None:
                continue
            if self._has_another_use(place, column) or column.name == self._project.id_field:
                self._note(place, "This field has another use. Give Lagwise a field of its own.")
            elif why := _why_unwritable(item, column):
                self._note(place, why)
            columns[item] = column
        return columns

    def _check_arms(self, lead: MappedColumn) -> None:
        for place, column in self._columns.items():
            why = why_an_arm_is_left_out(self._project, column, lead, written=_is_written(place))
            if why:
                self._note((*place, "events"), why)

    def _column(
        self, place: Place, source: RedcapField | None, allowed: Sequence[str] | None = None
    ) -> MappedColumn | None:
        """Map one field, with what its codes and its blank mean.

        Give None if the mapping leaves it out, or if the project has no such field.
        """
        if source is None:
            return None
        column = self._locate(place, source)
        if column is None:
            return None
        self._columns[place] = column
        why = why_instance_is_wrong(
            self._project, column, written=_is_written(place), in_reports=self._is_in_reports(place)
        )
        if why:
            self._note((*place, "instance"), why)
        codes = FieldCodes(column.variable, allowed)
        if place == ("outcome",):
            codes = outcome_codes(column.variable, self._state.design.outcome)
        return replace(
            column,
            codes=self._code_meanings(place, source, column.variable, codes),
            allowed=allowed,
            blank=self._blank_meaning(place, source, codes),
            blank_if=self._blank_conditions(place, source, column),
        )

    def _locate(self, place: Place, source: RedcapField) -> MappedColumn | None:
        """Find the field in the project, with no meanings for its codes yet."""
        variable = self._project.variables.get(source.field)
        if variable is None or variable.type in _TYPES_WITHOUT_A_VALUE:
            self._note(place, _why_no_such_column(self._project, source.field))
            return None
        if source.event and source.events:
            self._note((*place, "events"), _EVENT_OR_EVENTS)
        # A lone blank stands for no event.
        events = _events_of(source) or _events_of(self._mapping) or ("",)
        in_reports = self._is_in_reports(place)
        if why := why_events_are_wrong(self._project, events, variable, in_reports=in_reports):
            self._note(place, why)
        for event in events:
            self._first_use.setdefault((source.field, event), place)
        return MappedColumn(
            name=source.field,
            variable=variable,
            events=events,
            instance=source.instance,
            codes={},
            allowed=None,
        )

    def _is_in_reports(self, place: Place) -> bool:
        """Say whether this place is part of a count or a time to an event."""
        return place[0] == "outcome" and self._state.design.outcome.kind.is_followed

    def _has_another_use(self, place: Place, column: MappedColumn) -> bool:
        return any(self._first_use[column.name, event] != place for event in column.events)

    def _code_meanings(
        self, place: Place, source: RedcapField, variable: RedcapVariable, codes: FieldCodes
    ) -> dict[str, str | None]:
        """Give what each code means. What the mapping says overrides what is evident."""
        offered = variable.choices
        stated: dict[str, str | None] = {}
        for code, text in source.codes.items():
            code_place = (*place, "codes", code)
            stated[code] = None if text is None else codes.meaning_of(text)
            if self._is_new_link and offered is not None and code not in offered:
                self._note(code_place, _list_of_codes(offered))
            elif text and codes.allowed and stated[code] is None:
                self._note(code_place, f"Give one of {choices(codes.allowed)}, or null.")

        dotted_place = Mistake(place, "").field
        if self._stored_meanings is not None:
            stored = self._stored_meanings.get(dotted_place, {})
            meanings = codes.evident_in_use(stored) | stated
            for code, stored_meaning in stored.items():
                if code in meanings and meanings[code] != stored_meaning:
                    self._note(place, f"The code {code!r} has changed its meaning in REDCap.")
            meanings |= stored
        else:
            meanings = codes.evident(stated) | stated
            if why := codes.why_unclear(meanings):
                self._note((*place, "codes"), why)
        if meanings:
            self._meanings[dotted_place] = meanings
        return meanings

    def _blank_meaning(self, place: Place, source: RedcapField, codes: FieldCodes) -> str | None:
        """Give what a blank means, in the trial's spelling."""
        blank_place = (*place, "blank")
        if source.blank is None:
            if source.blank_if:
                self._note(blank_place, "Say what a blank means, or remove `blank_if`.")
            return None
        if place[0] not in _PARTS_WHOSE_BLANK_CAN_MEAN_SOMETHING:
            self._note(blank_place, "A blank can have no meaning here. Remove this.")
            return None
        if codes.allowed is None:
            if why := self._why_not_a_number(place, source.blank):
                self._note(blank_place, why)
            return source.blank
        meaning = codes.meaning_of(source.blank)
        if meaning is None:
            self._note(blank_place, f"Give one of {choices(codes.allowed)}.")
        return meaning

    def _why_not_a_number(self, place: Place, text: str) -> str | None:
        """Say why this text is neither a missing data code nor a number that can be used here."""
        missing_codes = [*self._project.missing_codes, *self._mapping.missing]
        if fold(text) in map(fold, missing_codes):
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            return "Give a number, or a missing data code if the value is not known."
        if place == ("outcome",):
            return self._state.design.outcome.kind.value_mistake(number)
        return None

    def _blank_conditions(
        self, place: Place, source: RedcapField, hidden: MappedColumn
    ) -> list[BlankCondition]:
        """Map the fields of `blank_if`, whose answers hide this one."""
        conditions = []
        for name, codes in source.blank_if.items():
            condition_place = (*place, "blank_if", name)
            column = self._locate(condition_place, self._hiding_field(place, name, hidden))
            if column is None:
                continue
            offered = column.variable.choices
            if self._is_new_link and offered is not None and not set(codes) <= offered.keys():
                self._note(condition_place, _list_of_codes(offered))
            conditions.append(BlankCondition(replace(column, borrows_instance=True), set(codes)))
        return conditions

    def _hiding_field(self, place: Place, name: str, hidden: MappedColumn) -> RedcapField:
        """Look for a field in the events of the one that it hides, or else in the mapping's."""
        variable = self._project.variables.get(name)
        if variable is None:
            return RedcapField(field=name)
        in_reports = self._is_in_reports(place)
        if why_events_are_wrong(self._project, hidden.events, variable, in_reports=in_reports):
            return RedcapField(field=name)
        named_events = [event for event in hidden.events if event]
        return RedcapField(field=name, events=named_events, instance=hidden.instance)

    def _note(self, place: Place, detail: str) -> None:
        self.mistakes.append(Mistake(place, detail))


def _mistakes_whatever_the_project(mapping: RedcapMapping, state: TrialState) -> Iterator[Mistake]:
    """Check what the trial needs of any mapping."""
    protocol = state.protocol
    write_back = mapping.write_back
    kind = state.design.outcome.kind
    if mapping.outcome:
        for mistake in outcome_part_mistakes(mapping.outcome, kind):
            yield mistake.under("outcome")
    if not (mapping.consent or kind.is_measured):
        yield Mistake(("consent",), "The trial only randomizes, so say which field holds this.")
    elif not (mapping.consent or mapping.outcome):
        detail = "Give `consent` to randomize, `outcome` to fetch those, or both."
        yield Mistake(("consent",), detail)
    if mapping.event and mapping.events:
        yield Mistake(("events",), _EVENT_OR_EVENTS)
    if mapping.site and not state.sites:
        yield Mistake(("site",), "The trial has no sites. Remove this, or add the sites first.")
    if mapping.consent and not mapping.site and len(state.sites) > 1:
        yield Mistake(("site",), f"Say which field holds the site. The record's group is {GROUP}.")
    if write_back.arm and protocol.blinded:
        detail = "The trial is blinded, so its arms are never written. Use `kit` or `sequence`."
        yield Mistake(("write_back", "arm"), detail)
    if write_back.kit and not protocol.kits:
        yield Mistake(("write_back", "kit"), "The trial has no kits. Remove this.")
    if mapping.consent and protocol.kits and not write_back.kit:
        yield Mistake(("write_back", "kit"), "Say which field gets the code of the kit to give.")
    elif mapping.consent and not has_write_back(mapping):
        detail = "Give at least one field, so that REDCap shows who has been randomized."
        yield Mistake(("write_back",), detail)


def _is_written(place: Place) -> bool:
    return place[0] == "write_back"


def _events_of(part: RedcapField | RedcapMapping) -> tuple[str, ...]:
    return (part.event,) if part.event else tuple(part.events)


def _list_of_codes(offered: Mapping[str, str]) -> str:
    return f"The field's codes are: {choices(list(offered))}."


def _no_such_name(names: Sequence[str]) -> str:
    advice = f"Use each of these once: {choices(names)}" if names else "Remove it"
    return f"The trial has no such name. {advice}."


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


def _why_unwritable(item: str, column: MappedColumn) -> str | None:
    """Say why the field cannot take this item of `write_back`: an arm, kit, sequence or date."""
    variable = column.variable
    if column.instance:
        return "Lagwise writes only to a form that does not repeat. Remove `instance`."
    if item == "arm" and variable.type in ("radio", "dropdown"):
        arms = column.allowed or ()
        lacking = [arm for arm in arms if arm not in column.codes.values()]
        return f"The field has no choice for {choices(lacking)}." if lacking else None
    suitable = _WRITABLE_VALIDATIONS.get(item, ())
    validation = variable.validation or "any"
    if variable.type == "text" and validation.startswith(("any", *suitable)):
        return None
    alternatives = "".join(f", or as {name}" for name in suitable)
    return f"Give a text field with no validation{alternatives}."

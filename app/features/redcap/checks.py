"""Checking a mapping against the project's dictionary and the trial, with all mistakes at once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from app.common.errors import Mistake, Place, refuse_mistakes
from app.common.requests.text import choices, fold
from app.features.redcap.dictionary import Project, RedcapVariable
from app.features.redcap.layout import Layout, MappedColumn, Meanings
from app.features.redcap.mapping import GROUP, RedcapField, RedcapMapping
from app.features.redcap.placement import why_an_arm_is_left_out, why_instance_is_wrong, why_not_in
from app.features.redcap.spelling import spelt_as
from app.formats.cells.codes import YES_OR_NO
from app.formats.trial_files.covariates import levels_of
from app.formats.trial_files.export_layout import covariate_names
from app.trial.state import TrialState

_YES_OR_NO, _BINARY = ("yes", "no"), ("1", "0")
_HOLD_NO_VALUE = ("descriptive", "file")
_EVENT_OR_EVENTS = "Give `event` or `events`, but not both."
_BLANK_CAN_MEAN_SOMETHING = ("eligibility", "covariates", "outcome", "site")


def checked_layout(
    mapping: RedcapMapping, project: Project, state: TrialState, settled: Meanings | None = None
) -> Layout:
    """`settled` is for a link in use. A code must then mean what it did, and a choice that was
    added since holds up only the records that have it."""
    checker = _Checker(mapping, project, state, settled)
    layout = checker.layout()
    refuse_mistakes(mistake.under("mapping") for mistake in checker.mistakes)
    return layout


def kind_mistakes(project: Project, state: TrialState) -> Iterator[Mistake]:
    if state.protocol.practice and project.in_production:
        detail = (
            "This project is in production, and the trial is for practice, so real people could "
            "get practice assignments. Link a copy of the project that is in development."
        )
        yield Mistake(("token",), detail)


class _Checker:
    def __init__(
        self, mapping: RedcapMapping, project: Project, state: TrialState, settled: Meanings | None
    ) -> None:
        self._mapping = mapping
        self._project = project
        self._state = state
        self._settled = settled
        self._columns: dict[Place, MappedColumn] = {}
        self.mistakes: list[Mistake] = []
        self._meanings: Meanings = {}
        self._uses: dict[tuple[str, str], Place] = {}

    def layout(self) -> Layout:
        mapping, state, design = self._mapping, self._state, self._state.design
        self.mistakes += _gaps(mapping, state)
        questions = dict.fromkeys(state.protocol.eligibility, _YES_OR_NO)
        levels = dict.fromkeys(covariate_names(design)) | levels_of(design)
        layout = Layout(
            project=self._project,
            mapping=mapping,
            id=self._column(("id",), mapping.id),
            consent=self._column(("consent",), mapping.consent, _YES_OR_NO),
            eligibility=self._each("eligibility", mapping.eligibility, questions),
            site=self._column(("site",), mapping.site, [*state.sites.values()] or None),
            covariates=self._each("covariates", mapping.covariates, levels),
            outcome=self._column(
                ("outcome",), mapping.outcome, tuple(design.outcome.kind.choices) or None
            ),
            observed_at=self._outcome_date(),
            written=dict(self._written()),
            meanings=self._meanings,
        )
        if lead := layout.consent or layout.outcome:
            self._check_arms(lead)
        return layout

    def _outcome_date(self) -> MappedColumn | None:
        outcome = self._mapping.outcome
        if outcome is None or outcome.observed_at is None:
            return None
        source = RedcapField(field=outcome.observed_at, event=outcome.event, events=outcome.events)
        column = self._located(("outcome", "observed_at"), source)
        if column is None:
            return None
        form = column.variable.form
        if outcome.instance is None and self._project.repeats(form, column.events):
            detail = f"The form {form!r} repeats here. Give the outcome an `instance`."
            self._note(("outcome", "observed_at"), detail)
        return replace(column, instance=outcome.instance, borrows_instance=True)

    def _check_arms(self, lead: MappedColumn) -> None:
        for place, column in self._columns.items():
            written = place[0] == "write_back"
            if why := why_an_arm_is_left_out(self._project, column, lead, written=written):
                self._note((*place, "events"), why)

    def _each(
        self,
        part: str,
        given: Mapping[str, RedcapField],
        wanted: Mapping[str, Sequence[str] | None],
    ) -> dict[str, MappedColumn]:
        names, found = {fold(name): name for name in wanted}, {}
        for typed, source in given.items():
            if (name := names.pop(fold(typed), None)) is None:
                known = f"Use each of these once: {choices([*wanted])}" if wanted else "Remove it"
                self._note((part, typed), f"The trial has no such name. {known}.")
            elif column := self._column((part, typed), source, wanted[name]):
                found[name] = column
        for name in names.values() if self._mapping.consent else ():
            self._note((part, name), "Say which field holds this; nobody is randomized without it.")
        return found

    def _written(self) -> Iterator[tuple[str, MappedColumn]]:
        arms = self._state.design.arms
        for what, target in self._mapping.write_back:
            place = "write_back", what
            if not (column := self._column(place, target, arms if what == "arm" else None)):
                continue
            if self._has_another_use(place, column) or column.name == self._project.id_field:
                self._note(place, "This field has another use. Give Lagwise a field of its own.")
            elif why := _why_unwritable(what, column):
                self._note(place, why)
            yield what, column

    def _column(
        self, place: Place, source: RedcapField | None, allowed: Sequence[str] | None = None
    ) -> MappedColumn | None:
        if source is None:
            return None
        column = self._located(place, source)
        if column is None:
            return None
        self._columns[place] = column
        if why := why_instance_is_wrong(self._project, column, written=place[0] == "write_back"):
            self._note((*place, "instance"), why)
        if place == ("outcome",) and self._has_another_use(place, column):
            self._note(place, "This field is read at enrolment too. Check the field and its event.")
        return replace(
            column,
            codes=self._codes(place, source, column.variable, allowed),
            allowed=allowed,
            blank=self._blank(place, source, allowed),
            blank_if=list(self._conditions(place, source, column)),
        )

    def _located(self, place: Place, source: RedcapField) -> MappedColumn | None:
        """Find the field in the project, with no meanings for its codes yet."""
        variable = self._project.variables.get(source.field)
        if variable is None or variable.type in _HOLD_NO_VALUE:
            self._note(place, self._why_unknown(source.field))
            return None
        if source.event and source.events:
            self._note((*place, "events"), _EVENT_OR_EVENTS)
        events = _events_of(source) or _events_of(self._mapping) or ("",)
        if why := why_not_in(self._project, events, variable):
            self._note(place, why)
        for event in events:
            self._uses.setdefault((source.field, event), place)
        return MappedColumn(source.field, variable, events, source.instance, codes={}, allowed=None)

    def _has_another_use(self, place: Place, column: MappedColumn) -> bool:
        return any(self._uses[column.name, event] != place for event in column.events)

    def _blank(
        self, place: Place, source: RedcapField, allowed: Sequence[str] | None
    ) -> str | None:
        """Return what a blank means, in the trial's spelling."""
        if source.blank is None:
            if source.blank_if:
                self._note((*place, "blank"), "Say what a blank means, or remove `blank_if`.")
            return None
        if place[0] not in _BLANK_CAN_MEAN_SOMETHING:
            self._note((*place, "blank"), "A blank can have no meaning here. Remove this.")
            return None
        if allowed is None:
            if why := self._why_no_number(place, source.blank):
                self._note((*place, "blank"), why)
            return source.blank
        meaning = _named(source.blank, allowed)
        if meaning is None:
            self._note((*place, "blank"), f"Give one of {choices(allowed)}.")
        return meaning

    def _why_no_number(self, place: Place, text: str) -> str | None:
        missing = [*self._project.missing_codes, *self._mapping.missing]
        if fold(text) in map(fold, missing):
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            return "Give a number, or a missing data code if the value is not known."
        if place == ("outcome",):
            for mistake in self._state.design.outcome.mistakes(number):
                return mistake.detail
        return None

    def _conditions(
        self, place: Place, source: RedcapField, column: MappedColumn
    ) -> Iterator[tuple[MappedColumn, set[str]]]:
        """A field that hides another is read in that one's events, or else in the mapping's."""
        for name, codes in source.blank_if.items():
            here = *place, "blank_if", name
            condition = RedcapField(field=name)
            variable = self._project.variables.get(name)
            if variable and why_not_in(self._project, column.events, variable) is None:
                events = list(filter(None, column.events))
                condition = RedcapField(field=name, events=events, instance=column.instance)
            if (found := self._located(here, condition)) is None:
                continue
            offered = found.variable.choices
            if offered is not None and self._settled is None and not set(codes) <= offered.keys():
                self._note(here, f"The field's codes are: {choices([*offered])}.")
            yield replace(found, borrows_instance=True), set(codes)

    def _why_unknown(self, name: str) -> str:
        variables = self._project.variables
        if name in variables:
            return f"{name!r} is a {variables[name].type} field, which holds no value."
        if boxes := [column for column, each in variables.items() if each.field == name]:
            return f"{name!r} is a checkbox. Name one of its boxes: {choices(boxes)}."
        alike = get_close_matches(name.lower(), variables)
        cure = f"Is it {choices(alike)}?" if alike else "Give its variable name, from the codebook."
        return f"The project has no field {name!r}. {cure}"

    def _codes(
        self,
        place: Place,
        source: RedcapField,
        variable: RedcapVariable,
        allowed: Sequence[str] | None,
    ) -> dict[str, str | None]:
        offered, name = variable.choices, Mistake(place, "").field
        codes: dict[str, str | None] = {**_evident(offered or {}, allowed)}
        for code, meaning in source.codes.items():
            codes[code] = meaning and _named(meaning, allowed)
            if offered is not None and code not in offered and self._settled is None:
                self._note(
                    (*place, "codes", code), f"The field's codes are: {choices([*offered])}."
                )
            elif meaning and allowed and codes[code] is None:
                self._note((*place, "codes", code), f"Give one of {choices(allowed)}, or null.")
        if self._settled is not None:
            before = self._settled.get(name, {})
            for code in (code for code in before if codes.get(code, before[code]) != before[code]):
                self._note(place, f"The code {code!r} has changed its meaning in REDCap.")
            codes |= before
        elif allowed and (why := _why_unclear(variable, allowed, codes)):
            self._note((*place, "codes"), why)
        self._meanings |= {name: codes} if codes else {}
        return codes

    def _note(self, place: Place, detail: str) -> None:
        self.mistakes.append(Mistake(place, detail))


def _events_of(part: RedcapField | RedcapMapping) -> tuple[str, ...]:
    return (part.event,) if part.event else tuple(part.events)


def _gaps(mapping: RedcapMapping, state: TrialState) -> Iterator[Mistake]:
    """What the trial needs of any mapping, whatever the project."""
    protocol, written = state.protocol, mapping.write_back
    if not (mapping.consent or mapping.outcome):
        yield Mistake(
            ("consent",), "Give `consent` to randomize, `outcome` to fetch those, or both."
        )
    if mapping.event and mapping.events:
        yield Mistake(("events",), _EVENT_OR_EVENTS)
    if mapping.site and not state.sites:
        yield Mistake(("site",), "The trial has no sites. Remove this, or add the sites first.")
    if mapping.consent and not mapping.site and len(state.sites) > 1:
        yield Mistake(("site",), f"Say which field holds the site. The record's group is {GROUP}.")
    if written.arm and protocol.blinded:
        detail = "The trial is blinded, so its arms are never written. Use `kit` or `sequence`."
        yield Mistake(("write_back", "arm"), detail)
    if written.kit and not protocol.kits:
        yield Mistake(("write_back", "kit"), "The trial has no kits. Remove this.")
    if mapping.consent and protocol.kits and not written.kit:
        yield Mistake(("write_back", "kit"), "Say which field gets the code of the kit to give.")
    elif mapping.consent and not any(dict(written).values()):
        detail = "Give at least one field, so that REDCap shows who has been randomized."
        yield Mistake(("write_back",), detail)


def _named(text: str, allowed: Sequence[str] | None) -> str | None:
    if allowed is None:
        return text
    if allowed in (_YES_OR_NO, _BINARY) and fold(text) in YES_OR_NO:
        return allowed[not YES_OR_NO[fold(text)]]
    return spelt_as(text, allowed)


def _evident(offered: Mapping[str, str], allowed: Sequence[str] | None) -> dict[str, str]:
    """By their labels or, if none fits, by their codes. A bare code never says yes or no."""
    if allowed is None:
        return {}
    by_label = {code: x for code, label in offered.items() if (x := _named(label, allowed))}
    if by_label or allowed in (_YES_OR_NO, _BINARY):
        return by_label
    return {code: x for code in offered if (x := spelt_as(code, allowed))}


def _why_unclear(
    variable: RedcapVariable, allowed: Sequence[str], codes: Mapping[str, str | None]
) -> str | None:
    cure = f"Give each one of {choices(allowed)}, or null."
    if lacking := [f"{x} ({y})" for x, y in (variable.choices or {}).items() if x not in codes]:
        return f"Say what these codes mean: {choices(lacking)}. {cure}"
    if allowed is _YES_OR_NO and "yes" not in codes.values():
        return f"Say which of this field's values mean yes. {cure}"
    return None


def _why_unwritable(what: str, column: MappedColumn) -> str | None:
    variable = column.variable
    if column.instance:
        return "Lagwise writes only to a form that does not repeat. Remove `instance`."
    if what == "arm" and variable.type in ("radio", "dropdown"):
        lacking = [arm for arm in column.allowed or () if arm not in column.codes.values()]
        return f"The field has no choice for {choices(lacking)}." if lacking else None
    validations = {"sequence": ("integer", "number"), "date": ("date",)}.get(what, ())
    if variable.type == "text" and (variable.validation or "any").startswith(("any", *validations)):
        return None
    return f"Give a text field with no validation{''.join(f', or as {x}' for x in validations)}."

"""Checking a mapping against the project's dictionary and the trial, to make a `Layout` of it.

All mistakes are reported at once. Each has a place, which is its path in the mapping, such as
("covariates", "sex", "codes").
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from app.common.errors import Mistake, refuse_mistakes
from app.common.requests.text import choices, fold
from app.features.redcap.code_meanings import QUESTION_ANSWERS
from app.features.redcap.column_finder import EVENT_OR_EVENTS, ColumnFinder
from app.features.redcap.dictionary import Project
from app.features.redcap.layout import CodeMeanings, Layout, MappedColumn
from app.features.redcap.mapping import GROUP, RedcapField, RedcapMapping, has_write_back
from app.features.redcap.outcome_columns import find_outcomes
from app.features.redcap.outcome_mapping import outcome_part_mistakes
from app.features.redcap.outcome_parts import outcome_name_mistakes, outcome_parts
from app.formats.trial_files.covariates import levels_of
from app.formats.trial_files.export_layout import covariate_names
from app.stats.design.design import Design
from app.trial.state import TrialState

# A text field that Lagwise fills in may have a validation whose name begins with one of these.
_WRITABLE_VALIDATIONS = {"sequence": ("integer", "number"), "date": ("date",)}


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
    finder = ColumnFinder(mapping, project, state.design, stored_meanings)
    layout = _LayoutBuilder(mapping, state, finder).layout()
    mistakes = [*_mistakes_whatever_the_project(mapping, state), *finder.mistakes]
    refuse_mistakes(mistake.under("mapping") for mistake in mistakes)
    return layout


def practice_mistakes(project: Project, state: TrialState) -> Iterator[Mistake]:
    """Object to a practice trial that is linked to a project in production."""
    if state.protocol.practice and project.in_production:
        detail = (
            "This project is in production, and the trial is for practice, so real people could "
            "get practice assignments. Link a copy of the project that is in development."
        )
        yield Mistake(("token",), detail)


class _LayoutBuilder:
    """Builds a layout, and tells the finder of each mistake that it meets on the way."""

    def __init__(self, mapping: RedcapMapping, state: TrialState, finder: ColumnFinder) -> None:
        self._mapping = mapping
        self._state = state
        self._finder = finder

    def layout(self) -> Layout:
        mapping = self._mapping
        state = self._state
        design = state.design
        finder = self._finder

        # What each field can mean. None stands for a number or free text.
        answers = dict.fromkeys(state.protocol.eligibility, QUESTION_ANSWERS)
        sites = list(state.sites.values()) or None
        levels = dict.fromkeys(covariate_names(design)) | levels_of(design)

        former = {fold(name) for name in state.former_questions}
        asked = {
            name: source for name, source in mapping.eligibility.items() if fold(name) not in former
        }

        # The order matters: of two places that share a field, the later one gets the mistake.
        layout = Layout(
            project=finder.project,
            mapping=mapping,
            id=finder.column(("id",), mapping.id),
            consent=finder.column(("consent",), mapping.consent, QUESTION_ANSWERS),
            eligibility=self._named_columns("eligibility", asked, answers),
            former_eligibility=self._former_question_columns(asked),
            site=finder.column(("site",), mapping.site, sites),
            covariates=self._named_columns("covariates", mapping.covariates, levels),
            outcomes=find_outcomes(finder, mapping, design),
            write_back=self._write_back_columns(),
            meanings=finder.meanings,
            levels_may_be_unknown=design.variables.levels_may_be_unknown,
        )
        if layout.consent:
            finder.check_arms(lead=layout.consent)
        elif layout.outcomes:
            finder.check_arms(lead=layout.outcomes[0].column)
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
                self._finder.note(place, _no_such_name(list(allowed_by_name)))
            elif column := self._finder.column(place, source, allowed_by_name[name]):
                columns[name] = column
        # A link goes on fetching outcomes after an amendment has added a question.
        may_lack_some = part == "eligibility" and not self._finder.is_new_link
        if self._mapping.consent and not may_lack_some:
            for name in unmapped.values():
                detail = "Say which field holds this; nobody is randomized without it."
                self._finder.note((part, name), detail)
        return columns

    def _former_question_columns(self, still_asked: Collection[str]) -> list[MappedColumn]:
        """Map the questions that an amendment has removed, unless their fields have gone too."""
        columns = []
        for name, source in self._mapping.eligibility.items():
            if name in still_asked or source.field not in self._finder.project.variables:
                continue
            if column := self._finder.column(("eligibility", name), source, QUESTION_ANSWERS):
                columns.append(column)
        return columns

    def _write_back_columns(self) -> dict[str, MappedColumn]:
        columns = {}
        for item, target in self._mapping.write_back:
            place = ("write_back", item)
            allowed = self._state.design.arms if item == "arm" else None
            column = self._finder.column(place, target, allowed)
            if column is None:
                continue
            is_the_id = column.name == self._finder.project.id_field
            if is_the_id or self._finder.has_another_use(place, column):
                self._finder.note(
                    place, "This field has another use. Give Lagwise a field of its own."
                )
            elif why := _why_unwritable(item, column, self._state.design):
                self._finder.note(place, why)
            columns[item] = column
        return columns


def _mistakes_whatever_the_project(mapping: RedcapMapping, state: TrialState) -> Iterator[Mistake]:
    """Check what the trial needs of any mapping."""
    protocol = state.protocol
    write_back = mapping.write_back
    yield from _outcome_mistakes(mapping, state.design)
    if mapping.event and mapping.events:
        yield Mistake(("events",), EVENT_OR_EVENTS)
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


def _outcome_mistakes(mapping: RedcapMapping, design: Design) -> Iterator[Mistake]:
    """Check each outcome's name and settings, and that the link has something to do."""
    for part in outcome_parts(mapping, design):
        for mistake in outcome_part_mistakes(part.source, design.outcome_named(part.name).kind):
            yield mistake.under(*part.place)
    yield from outcome_name_mistakes(mapping, design)

    if mapping.consent or mapping.readouts or mapping.secondary:
        return
    if design.outcome.kind.is_measured:
        if not mapping.outcome:
            detail = "Give `consent` to randomize, `outcome` to fetch those, or both."
            yield Mistake(("consent",), detail)
    elif design.secondary:
        detail = "Give `consent` to randomize, `secondary` to fetch those outcomes, or both."
        yield Mistake(("consent",), detail)
    else:
        yield Mistake(("consent",), "The trial only randomizes, so say which field holds this.")


def _no_such_name(names: Sequence[str]) -> str:
    advice = f"Use each of these once: {choices(names)}" if names else "Remove it"
    return f"The trial has no such name. {advice}."


def _why_unwritable(item: str, column: MappedColumn, design: Design) -> str | None:
    """Say why the field cannot take this item of `write_back`: an arm, kit, sequence or date."""
    variable = column.variable
    if column.instance:
        return "Lagwise writes only to a form that does not repeat. Remove `instance`."
    if item == "arm" and variable.type in ("radio", "dropdown"):
        arms = column.allowed or ()
        lacking = [arm for arm in arms if arm not in column.codes.values()]
        if not lacking:
            return None
        return (
            f"The field has no choice for {choices(lacking)}. Add one in REDCap, with the arm's "
            "name as its label, or else give its code under `codes`."
        )
    # Among codes, an added arm's bare name would not be understood, or could be another's code.
    uncoded = [arm for arm in design.added_after if arm not in column.codes.values()]
    if item == "arm" and column.codes and uncoded:
        return f"The mapping has no code for {choices(uncoded)}. Give one under `codes`."
    suitable = _WRITABLE_VALIDATIONS.get(item, ())
    validation = variable.validation or "any"
    if variable.type == "text" and validation.startswith(("any", *suitable)):
        return None
    alternatives = "".join(f", or as {name}" for name in suitable)
    return f"Give a text field with no validation{alternatives}."

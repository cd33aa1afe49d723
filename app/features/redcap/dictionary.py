"""A REDCap project as its data dictionary describes it: its fields, forms, events and arms.

An arm here is REDCap's, which is a series of events. It has nothing to do with the trial's arms.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from app.common.errors import RedcapUnavailable
from app.features.redcap.client import ApiRow, RedcapClient
from app.features.redcap.mapping import GROUP

_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}


@dataclass(frozen=True)
class RedcapVariable:
    """One column of an export. A checkbox field has one for each of its boxes."""

    field: str
    form: str
    type: str
    """REDCap's type of field, or "group" for the record's data access group."""
    validation: str = ""
    choices: Mapping[str, str] | None = None
    """The label of each code, if the field offers choices."""
    has_branching_logic: bool = False

    @property
    def holds_dates(self) -> bool:
        return self.validation.startswith("date")


@dataclass(frozen=True)
class Project:
    id: int
    title: str
    in_production: bool
    missing_codes: list[str]
    variables: dict[str, RedcapVariable]
    """These are keyed by column. The first is the record's name."""
    forms_by_event: dict[str, set[str]]
    """This and `arm_by_event` are empty unless the project is longitudinal."""
    arm_by_event: dict[str, str]
    may_repeat: bool
    """The project's settings say that it has repeating forms or events."""
    repeating: set[tuple[str, str]] | None = None
    """Each (event, form) that repeats, with a blank form for a whole event. None if not known."""

    @property
    def id_field(self) -> str:
        return next(iter(self.variables))

    @property
    def repeats_are_unknown(self) -> bool:
        return self.may_repeat and self.repeating is None

    def events_with(self, form: str) -> list[str]:
        return [event for event, forms in self.forms_by_event.items() if form in forms]

    def arms_of(self, events: Iterable[str]) -> set[str]:
        return {self.arm_by_event[event] for event in events if event in self.arm_by_event}

    def repeats(self, form: str, events: Iterable[str]) -> bool:
        """Say whether the form is known to repeat in any of these events."""
        repeating = self.repeating or set()
        return any((event, form) in repeating or (event, "") in repeating for event in events)


def read_project(client: RedcapClient) -> Project:
    facts = client.project()
    if not re.fullmatch(r"\d{1,15}", facts["project_id"], re.ASCII):
        raise RedcapUnavailable("The answer names no project. Check that the URL is REDCap's API.")

    forms_by_event = defaultdict(set)
    arm_by_event = {}
    if facts.get("is_longitudinal") == "1":
        for row in client.forms_by_event():
            event = row["unique_event_name"]
            forms_by_event[event].add(row["form"])
            arm_by_event[event] = row.get("arm_num", "1")

    variables: dict[str, RedcapVariable] = {}
    for row in client.dictionary():
        variables |= _variables_of_field(row)
    # The data access group is in no dictionary, but it is exported and mapped like a field.
    variables[GROUP] = RedcapVariable(field="", form="", type="group")

    return Project(
        id=int(facts["project_id"]),
        title=facts.get("project_title", ""),
        in_production=facts.get("in_production") == "1",
        missing_codes=list(_parse_choices(facts.get("missing_data_codes", ""))),
        variables=variables,
        forms_by_event=dict(forms_by_event),
        arm_by_event=arm_by_event,
        may_repeat=facts.get("has_repeating_instruments_or_events") == "1",
    )


def with_repeating_forms(project: Project, client: RedcapClient) -> Project:
    """Add which forms and events repeat, if REDCap will say.

    Only linking asks for these. Later, a record's own rows show what repeats.
    """
    rows = client.repeating_forms()
    if rows is None:
        # REDCap refuses a token that lacks the right, but also if nothing in the project repeats.
        return project if project.may_repeat else replace(project, repeating=set())
    repeating = {(row.get("event_name", ""), row["form_name"]) for row in rows}
    return replace(project, repeating=repeating)


def box_column(checkbox: str, code: str) -> str:
    """Give the column in which REDCap exports one box of a checkbox."""
    return f"{checkbox}___{re.sub('[^a-z0-9]', '_', code.lower())}"


def _variables_of_field(row: ApiRow) -> dict[str, RedcapVariable]:
    """Give the columns in which one field of the dictionary is exported."""
    name = row["field_name"]
    field_type = row["field_type"]
    offered = _parse_choices(row.get("select_choices_or_calculations", ""))
    variable = RedcapVariable(
        field=name,
        form=row["form_name"],
        type=field_type,
        has_branching_logic=bool(row.get("branching_logic", "").strip()),
    )
    if field_type == "checkbox":
        box = replace(variable, choices=_FIXED_CHOICES["yesno"])
        return {box_column(name, code): box for code in offered}
    if field_type in ("radio", "dropdown"):
        return {name: replace(variable, choices=offered)}
    if field_type == "text":
        validation = row.get("text_validation_type_or_show_slider_number", "")
        return {name: replace(variable, validation=validation)}
    return {name: replace(variable, choices=_FIXED_CHOICES.get(field_type))}


def _parse_choices(text: str) -> dict[str, str]:
    """Give the label of each code in a list such as "1, Yes | 0, No"."""
    labels = {}
    for choice in text.split("|"):
        if choice.strip():
            code, _, label = choice.partition(",")
            labels[code.strip()] = label.strip()
    return labels

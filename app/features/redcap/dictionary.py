"""A REDCap project as its dictionary describes it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from app.common.errors import RedcapUnavailable
from app.features.redcap.client import Answer, RedcapClient
from app.features.redcap.mapping import GROUP

_FIXED_CHOICES = {"yesno": {"1": "Yes", "0": "No"}, "truefalse": {"1": "True", "0": "False"}}


@dataclass(frozen=True)
class RedcapVariable:
    """One column of an export."""

    field: str
    form: str
    type: str
    validation: str = ""
    choices: Mapping[str, str] | None = None
    """Each code's label."""


@dataclass(frozen=True)
class Project:
    id: int
    title: str
    in_production: bool
    missing_codes: list[str]
    variables: dict[str, RedcapVariable]
    """By column. The first is the record's name."""
    forms_by_event: dict[str, set[str]]
    """Empty unless it is longitudinal."""

    @property
    def id_field(self) -> str:
        return next(iter(self.variables))


def read_project(client: RedcapClient) -> Project:
    facts, forms = client.project(), defaultdict(set)
    if not re.fullmatch(r"\d{1,15}", facts["project_id"], re.ASCII):
        raise RedcapUnavailable("The answer names no project. Check that the URL is REDCap's API.")
    for row in client.forms_by_event() if facts.get("is_longitudinal") == "1" else ():
        forms[row["unique_event_name"]].add(row["form"])
    variables = {name: each for row in client.dictionary() for name, each in _variables(row)}
    return Project(
        int(facts["project_id"]),
        facts.get("project_title", ""),
        facts.get("in_production") == "1",
        [*_choices(facts.get("missing_data_codes", ""))],
        variables | {GROUP: RedcapVariable("", "", "group")},
        dict(forms),
    )


def _variables(row: Answer) -> Iterator[tuple[str, RedcapVariable]]:
    name, form, kind = row["field_name"], row["form_name"], row["field_type"]
    offered = _choices(row.get("select_choices_or_calculations", ""))
    if kind == "checkbox":
        for code in offered:
            column = f"{name}___{re.sub('[^a-z0-9]', '_', code.lower())}"
            yield column, RedcapVariable(name, form, kind, choices=_FIXED_CHOICES["yesno"])
    elif kind in ("radio", "dropdown"):
        yield name, RedcapVariable(name, form, kind, choices=offered)
    else:
        validation = row.get("text_validation_type_or_show_slider_number", "") * (kind == "text")
        yield name, RedcapVariable(name, form, kind, validation, _FIXED_CHOICES.get(kind))


def _choices(text: str) -> dict[str, str]:
    pairs = (choice.partition(",") for choice in text.split("|") if choice.strip())
    return {code.strip(): label.strip() for code, _, label in pairs}

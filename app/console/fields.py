"""A form's fields, and parsing what was typed into them.

Throughout the console, `answers` are the text that was typed, and `values` are what it means.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from typing import Any, Literal, NamedTuple

from app.common.errors import InvalidInput, Mistake, Place, Refusal, refuse_mistakes

FieldKind = Literal[
    "text",
    "secret",
    "number",
    "numbers",  # a list of numbers, on one line
    "date",
    "prose",  # a few sentences
    "lines",  # a list, with one item a line
    "choice",
    "tick",
    "file",
    "document",  # YAML or JSON, whose indentation is kept
    "hidden",
    "heading",  # a heading between the questions, which has no answer
]
Values = dict[str, Any]

YES_OR_NO = {"yes": "Yes", "no": "No"}
_WORDS_FOR_UNKNOWN = ("not known", "unknown")
# A comma before three digits could mark thousands or decimals, so it is refused.
_NUMBER = re.compile(r"[-+]?(\d+|\d*\.\d+|\d+,(?!\d{3}$)\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,15}", re.ASCII)
_IF_LEFT_BLANK = {"choice": "Choose one.", "file": "Choose a file."}


class Condition(NamedTuple):
    """It holds while another field of the form has one of these answers."""

    field_name: str
    answers: Sequence[str]

    def holds(self, answers: Mapping[str, str]) -> bool:
        return answers.get(self.field_name) in self.answers


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: FieldKind = "text"
    hint: str = ""
    options: Mapping[str, str] = dataclass_field(default_factory=dict)
    """For a choice, this gives the label of each value."""
    optional: bool = False
    default: str = ""
    may_be_unknown: bool = False
    """For a number, "not known" or "unknown" may be typed instead. The value is then None."""
    unknown_option: str = ""
    """For a choice, this is the option whose value is None, if it has one."""
    stands_for: Place = ()
    """This is the field's place in the service's request, if its name does not give that."""
    seldom_needed: bool = False
    """Such a field is out of sight, under "More options"."""
    has_alternative: bool = False
    """It is optional only because another can be answered in its place, so it is not called so."""
    asked_if: Condition | None = None
    """While this does not hold, the field needs no answer, and console.js hides it."""
    options_offered_if: Mapping[str, Condition] = dataclass_field(default_factory=dict)
    """For a choice, console.js hides each of these values while its condition does not hold."""

    @property
    def place(self) -> Place:
        return self.stands_for or tuple(self.name.split("."))


class FormMistake(NamedTuple):
    """A mistake as a form shows it: by the field that it names, or else only at the top."""

    detail: str
    field_name: str | None = None


def heading_field(text: str) -> Field:
    return Field("", text, "heading")


def options_from(names: Iterable[str]) -> dict[str, str]:
    """Give the options of a choice in which each value is its own label."""
    return {name: name for name in names}


def parse_answers(fields: Sequence[Field], answers: Mapping[str, str]) -> Values:
    """Parse a form's answers, and refuse all their mistakes at once. A blank gives None."""
    values: Values = {}
    mistakes = []
    for field in fields:
        if field.kind == "heading":
            continue
        answer = answers.get(field.name, "")
        is_asked = field.asked_if is None or field.asked_if.holds(answers)
        if not is_asked and not answer.strip():
            values[field.name] = None
            continue
        try:
            values[field.name] = _parse_answer(field, answer)
        except ValueError as error:
            mistakes.append(Mistake(field.place, str(error)))
    refuse_mistakes(mistakes)
    return values


def filled_in_under(values: Values, prefix: str) -> Values:
    """Give the values that are not blank and whose names have this prefix, with it taken off."""
    return {
        name.removeprefix(prefix): value
        for name, value in values.items()
        if name.startswith(prefix) and value is not None
    }


def parse_named_lists(lines: Sequence[str] | None, place: Place) -> dict[str, list[str]]:
    """Parse lines such as `sex: F, M`. A mistake is reported at `place`."""
    lists: dict[str, list[str]] = {}
    for line in lines or ():
        before_colon, _, after_colon = line.partition(":")
        name = before_colon.strip()
        if not name or not after_colon.strip() or name in lists:
            detail = f"{line!r} needs a name of its own, a colon, and then its levels: sex: F, M."
            raise InvalidInput([Mistake(place, detail)])
        lists[name] = [item.strip() for item in after_colon.split(",")]
    return lists


def mistakes_by_field(refusal: Refusal, fields: Sequence[Field]) -> list[FormMistake]:
    """Give each of a refusal's mistakes to the field that is nearest to its place."""
    if not refusal.mistakes:
        return [FormMistake(refusal.detail)]
    return [_as_form_mistake(mistake, fields) for mistake in refusal.mistakes]


def _as_form_mistake(mistake: Mistake, fields: Sequence[Field]) -> FormMistake:
    enclosing = [field for field in fields if mistake.place[: len(field.place)] == field.place]
    if not enclosing:
        if mistake.place:
            return FormMistake(f"{mistake.field}: {mistake.detail}")
        return FormMistake(mistake.detail)
    nearest = max(enclosing, key=lambda field: len(field.place))
    # That advice is for those who write JSON.
    detail = mistake.detail.replace(", without quotes", "")
    detail = _with_labels(detail, fields)
    place_within = mistake.place[len(nearest.place) :]
    # A named part of the answer is worth pointing to. A mere position in a list is not.
    if any(isinstance(step, str) for step in place_within):
        detail = f"{Mistake(place_within, detail).field}: {detail}"
    return FormMistake(detail, nearest.name)


def _with_labels(detail: str, fields: Sequence[Field]) -> str:
    """Where a message names a part of a design as JSON does, give the form's label for it."""
    for field in fields:
        if field.name.startswith(("design.", "secondary1.")):
            detail = detail.replace(f"`{field.place[-1]}`", f"“{field.label}”")
    return detail


def _parse_answer(field: Field, answer: str) -> object:
    """Give the value that an answer stands for, or raise a ValueError that the reader is shown."""
    text = answer.strip()
    if field.kind == "tick":
        return bool(text)
    if not text:
        if field.optional:
            return None
        raise ValueError(_IF_LEFT_BLANK.get(field.kind, "Fill this in."))
    if field.kind == "choice" and text not in field.options:
        raise ValueError("Choose one of these.")
    if text == field.unknown_option:
        return None
    if field.kind == "number":
        if field.may_be_unknown and " ".join(text.lower().split()) in _WORDS_FOR_UNKNOWN:
            return None
        return parse_number(text)
    if field.kind == "numbers":
        return _parse_numbers(text)
    if field.kind == "lines":
        return [line.strip() for line in text.splitlines() if line.strip()]
    if field.kind == "document":
        # It is not stripped, since its first line may be indented like the rest.
        return answer.replace("\r\n", "\n")
    return text.replace("\r\n", "\n")


def _parse_numbers(text: str) -> list[float]:
    if re.search(r"\d,\d{3}\b", text):
        raise ValueError("Put a space after each comma, and write a thousand as 1000.")
    numerals = re.split(r"[\s,:;]+", text.strip(",; []"))
    return [parse_number(numeral) for numeral in numerals]


def parse_number(text: str) -> float:
    text = text.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        raise ValueError("Give a number in digits, such as 54 or 2.4, with no unit and no comma.")
    if _WHOLE_NUMBER.fullmatch(text):
        return int(text)
    return float(text.replace(",", "."))

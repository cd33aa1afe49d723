"""The questions about readouts, secondary outcomes and missing outcomes.

Each readout or secondary outcome has a group of questions that starts with its type. The rest of
the group, and the next group's first question, are asked only once that type is chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from app.common.errors import InvalidInput, Mistake, Place
from app.common.requests.text import fold
from app.console.fields import Condition, Field, Values, filled_in_under, parse_number
from app.console.outcome_form import OUTCOME_FIELDS, OUTCOME_TYPE
from app.console.wording import mid_sentence
from app.stats.design.readout import READOUT_TYPES
from app.stats.outcomes.registry import OUTCOME_TYPES

# A design file can have more of each.
_READOUTS_OFFERED = 4
_SECONDARY_OFFERED = 6

_BINARY_WORDS = {"yes": 1, "no": 0}
_LIKE_THE_OUTCOME = "like"
_READOUT_OPTIONS = {
    _LIKE_THE_OUTCOME: "The outcome itself, measured earlier",
    **{name: OUTCOME_TYPES[name].words.type_label for name in READOUT_TYPES},
}
_SECONDARY_OPTIONS = {
    name: kind.words.type_label for name, kind in OUTCOME_TYPES.items() if kind.is_measured
}
_ASKED_OF_A_READOUT = ("levels", "unit", "min", "max")
_ASKED_OF_A_SECONDARY_OUTCOME = (
    "levels",
    "better",
    "measure",
    "horizon_days",
    "unit",
    "min",
    "max",
    "due_after_days",
    "counts_after_days",
    "contact_every_days",
)
_COMES_ONCE = Condition(OUTCOME_TYPE, READOUT_TYPES)
_IF_MISSING = Field(
    "design.outcome.if_missing",
    "Value for someone whose outcome is missing",
    hint="Only if the protocol gives one, as in “missing counts as smoking”. The final analysis "
    "uses it. Type a number, a level, or yes or no.",
    optional=True,
    asked_if=_COMES_ONCE,
)


@dataclass(frozen=True)
class _Group:
    """The questions about one readout or one secondary outcome."""

    prefix: str
    """It starts the name of each of the group's fields."""
    title: str
    place: Place
    """This is where the service's request has this outcome, and so where its mistakes are."""

    def field(self, name: str, like: Field) -> Field:
        return replace(like, name=self.prefix + name, stands_for=(*self.place, name))

    def if_type_is(self, types: Sequence[str]) -> Condition:
        return Condition(self.prefix + "type", types)

    def type_field(
        self, options: Mapping[str, str], hint: str, asked_if: Condition | None
    ) -> Field:
        asked = Field(
            "",
            self.title,
            "choice",
            hint,
            options,
            optional=True,
            has_alternative=True,
            asked_if=asked_if,
        )
        return self.field("type", asked)

    def opening_fields(self, type_field: Field, example: str) -> list[Field]:
        """Ask for the type, the short name and the name in reports."""
        is_chosen = self.if_type_is(list(type_field.options))
        short_name = Field(
            self.prefix + "key",
            f"{self.title}: short name",
            hint=f"As a file's column would have it, such as {example}.",
            stands_for=self.place,
            asked_if=is_chosen,
        )
        name = Field("", f"{self.title}: name in reports", optional=True, asked_if=is_chosen)
        return [type_field, short_name, self.field("name", name)]

    def borrowed(self, primary_field: Field) -> Field:
        """Ask of this outcome what the form asks of the primary one."""
        assert primary_field.asked_if, "it depends on the outcome's type"
        label = f"{self.title}: {mid_sentence(primary_field.label)}"
        offered_if = {
            option: self.if_type_is(condition.answers)
            for option, condition in primary_field.options_offered_if.items()
        }
        asked = replace(
            primary_field,
            label=label,
            asked_if=self.if_type_is(primary_field.asked_if.answers),
            options_offered_if=offered_if,
        )
        return self.field(str(primary_field.place[-1]), asked)


def new_trial_fields(answers: Mapping[str, str]) -> list[Field]:
    """Give the new trial's questions, which stay out of sight until the reader opens them."""
    fields = [_IF_MISSING]
    asked_if: Condition | None = _COMES_ONCE
    for group in _readout_groups(answers):
        fields += _readout_fields(group, asked_if)
        asked_if = group.if_type_is(list(_READOUT_OPTIONS))
    asked_if = None
    for group in _secondary_groups(answers):
        fields += _secondary_fields(group, asked_if)
        asked_if = group.if_type_is(list(_SECONDARY_OPTIONS))
    return [replace(field, seldom_needed=True) for field in fields]


def outcome_in(values: Values) -> Values:
    """Give a new trial's primary outcome, with its readouts."""
    outcome = _with_value_if_missing(
        filled_in_under(values, "design.outcome."), ("design", "outcome")
    )
    readouts = _outcomes_in(values, _readout_groups(_short_names(values)))
    for readout in readouts.values():
        if readout["type"] == _LIKE_THE_OUTCOME:
            del readout["type"]
    return outcome | {"readouts": readouts}


def secondary_in(values: Values) -> Values:
    """Give a new trial's secondary outcomes."""
    return _outcomes_in(values, _secondary_groups(_short_names(values)))


def added_outcome_fields(answers: Mapping[str, str]) -> list[Field]:
    """Give an amendment's questions, which add one secondary outcome."""
    [group] = _added_groups(answers)
    return _secondary_fields(group, asked_if=None)


def added_outcomes_in(values: Values) -> Values:
    return _outcomes_in(values, _added_groups(_short_names(values)))


def _readout_groups(answers: Mapping[str, str]) -> list[_Group]:
    titles = [f"Readout {number + 1}" for number in range(_READOUTS_OFFERED)]
    return _groups("readout", titles, ("design", "outcome", "readouts"), answers)


def _secondary_groups(answers: Mapping[str, str]) -> list[_Group]:
    titles = [f"Secondary outcome {number + 1}" for number in range(_SECONDARY_OFFERED)]
    return _groups("secondary", titles, ("design", "secondary"), answers)


def _added_groups(answers: Mapping[str, str]) -> list[_Group]:
    return _groups("secondary", ["New secondary outcome"], ("add_secondary",), answers)


def _groups(
    stem: str, titles: Sequence[str], parent: Place, answers: Mapping[str, str]
) -> list[_Group]:
    """Make a group for each title, placed under the short name that it has been given."""
    groups: list[_Group] = []
    for number, title in enumerate(titles, start=1):
        prefix = f"{stem}{number}."
        short_name = answers.get(prefix + "key", "").strip()
        place = (*parent, short_name)
        if not short_name or place in [group.place for group in groups]:
            # No mistake of the service's can be about this group, and its own need a place.
            place = (*parent, number)
        groups.append(_Group(prefix, title, place))
    return groups


def _short_names(values: Values) -> dict[str, str]:
    return {name: value for name, value in values.items() if name.endswith(".key") and value}


def _readout_fields(group: _Group, asked_if: Condition | None) -> list[Field]:
    hint = "An early measurement lets people count before their outcome has come."
    type_field = group.type_field(_READOUT_OPTIONS, hint, asked_if)
    days = Field(
        "",
        f"{group.title}: days from randomization",
        "number",
        asked_if=group.if_type_is(list(_READOUT_OPTIONS)),
    )
    return [
        *group.opening_fields(type_field, example="week_6"),
        group.field("due_after_days", days),
        *(group.borrowed(_primary_field(name)) for name in _ASKED_OF_A_READOUT),
    ]


def _secondary_fields(group: _Group, asked_if: Condition | None) -> list[Field]:
    hint = "To add one, choose its type. A safety outcome is one of these too."
    type_field = group.type_field(_SECONDARY_OPTIONS, hint, asked_if)
    safety = Field(
        "",
        "It is a safety outcome, for the table of harms",
        "tick",
        asked_if=group.if_type_is(list(_SECONDARY_OPTIONS)),
    )
    return [
        *group.opening_fields(type_field, example="bleed"),
        group.field("safety", safety),
        *(group.borrowed(_primary_field(name)) for name in _ASKED_OF_A_SECONDARY_OUTCOME),
        group.borrowed(_IF_MISSING),
    ]


def _primary_field(name: str) -> Field:
    return next(field for field in OUTCOME_FIELDS if field.place[-1] == name)


def _outcomes_in(values: Values, groups: Sequence[_Group]) -> Values:
    """Give the outcome of each group that was filled in, by its short name."""
    outcomes: Values = {}
    for group in groups:
        outcome = filled_in_under(values, group.prefix)
        if not outcome.get("safety"):
            outcome.pop("safety", None)
        if not outcome:
            continue
        if "type" not in outcome:
            detail = "Choose its type, or take out its other answers."
            raise InvalidInput([Mistake((*group.place, "type"), detail)])
        short_name = outcome.pop("key")
        if fold(short_name) in map(fold, outcomes):
            raise InvalidInput([Mistake(group.place, "Another has this name. Choose a new one.")])
        outcomes[short_name] = _with_value_if_missing(outcome, group.place)
    return outcomes


def _with_value_if_missing(outcome: Values, place: Place) -> Values:
    """Read the text that was typed for `if_missing` as a value of this outcome."""
    text = outcome.get("if_missing")
    # A level stays text, even if it is a numeral.
    if text is None or "levels" in outcome:
        return outcome
    is_yes_or_no = OUTCOME_TYPES[outcome["type"]].mean_is_risk
    if is_yes_or_no and text.lower() in _BINARY_WORDS:
        return outcome | {"if_missing": _BINARY_WORDS[text.lower()]}
    try:
        return outcome | {"if_missing": parse_number(text)}
    except ValueError as error:
        detail = "Type yes or no." if is_yes_or_no else str(error)
        raise InvalidInput([Mistake((*place, "if_missing"), detail)]) from error

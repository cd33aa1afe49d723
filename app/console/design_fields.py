"""The fields for covariates and for an outcome, which are made from the trial's design."""

from collections.abc import Mapping
from dataclasses import replace

from app.common.errors import InvalidInput, Mistake
from app.common.requests.text import fold
from app.console.date_fields import day_in
from app.console.fields import Field, Values, options_from
from app.console.wording import format_value, variable_label
from app.stats.design.baseline import CovariateValues, apart_from
from app.stats.design.design import Design
from app.stats.outcomes.followed import FollowedOutcome

_COVARIATE_PREFIX = "covariates."
_DATE_OR_DAYS = "Give either this date or the days below."


def covariate_fields(design: Design, known: Mapping[str, str | float | None]) -> list[Field]:
    """Give a field for each factor and baseline variable, which starts with its `known` value."""
    fields = []
    for name, levels in design.factors.items():
        field = _covariate_field(name, known)
        fields.append(replace(field, kind="choice", options=options_from(levels)))
    factor_names = {fold(name) for name in design.factors}
    for name, variable in design.baseline.items():
        field = _covariate_field(name, known)
        if variable.levels and fold(name) not in factor_names:
            not_known = apart_from(variable.levels, format_value(None))
            if name in known and known[name] is None:
                field = replace(field, default=not_known)
            options = options_from([*variable.levels, not_known])
            fields.append(replace(field, kind="choice", options=options, unknown_option=not_known))
        elif variable.type == "number":
            allowed = _range_hint(variable.min, variable.max)
            hint = f"{allowed} Type “not known” if it was not measured."
            fields.append(replace(field, kind="number", hint=hint, may_be_unknown=True))
    return fields


def _covariate_field(name: str, known: Mapping[str, str | float | None]) -> Field:
    return Field(
        _COVARIATE_PREFIX + name,
        variable_label(name),
        default=format_value(known[name]) if name in known else "",
        stands_for=("covariates", name),
    )


def covariates_in(values: Values) -> CovariateValues:
    """Pick out the values of `covariate_fields`, with None for those that are unknown."""
    return {
        name.removeprefix(_COVARIATE_PREFIX): value
        for name, value in values.items()
        if name.startswith(_COVARIATE_PREFIX)
    }


def outcome_fields(design: Design, label: str) -> list[Field]:
    """Give the field for the outcome's value, and then those that say when it was."""
    kind = design.outcome.kind
    value_field = _value_field(design, label)
    if not isinstance(kind, FollowedOutcome):
        date_field = Field("observed_at", "Date on which it was measured", "date", optional=True)
        return [value_field, date_field]
    if kind.ends_with_event:
        date_label = "Date of the event, or else of the last contact"
    else:
        date_label = "Date of the last contact"
    days_label = "Or the days from randomization to that date"
    return [
        value_field,
        Field("date", date_label, "date", _DATE_OR_DAYS, optional=True, has_alternative=True),
        Field("days", days_label, "number", optional=True, has_alternative=True),
    ]


def _value_field(design: Design, label: str) -> Field:
    outcome = design.outcome
    if outcome.kind.choices:
        # Scales run either way, so the form says which way this one does.
        hint = f"This is {outcome.kind.what_is_better()}." if outcome.levels else ""
        return Field("value", label, "choice", hint, options=outcome.kind.choices)
    if outcome.kind.is_followed:
        hint = "Count all the events since randomization, with those that were reported before."
        return Field("value", label, "number", hint)
    if outcome.unit:
        label += f", in {outcome.unit}"
    return Field("value", label, "number", _range_hint(outcome.min, outcome.max))


def reported_in(design: Design, values: Values) -> Values:
    """Give the values of `outcome_fields` as a request has them."""
    # A level stays text, even if it is a numeral.
    value = values["value"] if design.outcome.levels else float(values["value"])
    if not design.outcome.kind.is_followed:
        return {"value": value, "observed_at": day_in(values, "observed_at")}
    if values["date"] is None and values["days"] is None:
        raise InvalidInput([Mistake(("date",), "Give the date, or else the days.")])
    return {"value": value, "date": day_in(values, "date"), "days": values["days"]}


def _range_hint(least: float | None, greatest: float | None) -> str:
    hint = "A number"
    if least is not None:
        hint += f" from {format_value(least)}"
    if greatest is not None:
        hint += f" up to {format_value(greatest)}"
    return f"{hint}."

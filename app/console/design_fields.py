"""The fields for covariates and for an outcome, which are made from the trial's design."""

from collections.abc import Mapping
from dataclasses import replace

from app.common.requests.text import fold
from app.console.date_fields import day_in
from app.console.fields import UNKNOWN, Field, Values, options_from
from app.console.wording import format_value, outcome_name, variable_label
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design

_COVARIATE_PREFIX = "covariates."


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
            fields.append(replace(field, kind="choice", options=options_from(variable.levels)))
        elif variable.type == "number":
            allowed = _range_hint(variable.min, variable.max)
            hint = f"{allowed} Type {UNKNOWN} if it was not measured."
            fields.append(replace(field, kind="number", hint=hint, may_be_unknown=True))
    return fields


def _covariate_field(name: str, known: Mapping[str, str | float | None]) -> Field:
    if name not in known:
        default = ""
    elif known[name] is None:
        default = UNKNOWN
    else:
        default = format_value(known[name])
    return Field(
        _COVARIATE_PREFIX + name,
        variable_label(name),
        default=default,
        stands_for=("covariates", name),
    )


def covariates_in(values: Values) -> CovariateValues:
    """Pick out the values of `covariate_fields`, with None for those that are unknown."""
    return {
        name.removeprefix(_COVARIATE_PREFIX): value
        for name, value in values.items()
        if name.startswith(_COVARIATE_PREFIX)
    }


def outcome_fields(design: Design) -> list[Field]:
    """Give two fields: the outcome's value, and the date on which it was measured."""
    outcome = design.outcome
    label = outcome_name(design)
    if outcome.kind.choices:
        value_field = Field("value", label, "choice", options=outcome.kind.choices)
    else:
        if outcome.unit:
            label += f", in {outcome.unit}"
        value_field = Field("value", label, "number", _range_hint(outcome.min, outcome.max))
    date_field = Field("observed_at", "Date on which it was measured", "date", optional=True)
    return [value_field, date_field]


def with_outcome_parsed(values: Values) -> Values:
    """Give all the values, with those of `outcome_fields` as a number and a date."""
    return values | {"value": float(values["value"]), "observed_at": day_in(values, "observed_at")}


def _range_hint(least: float | None, greatest: float | None) -> str:
    hint = "A number"
    if least is not None:
        hint += f" from {format_value(least)}"
    if greatest is not None:
        hint += f" up to {format_value(greatest)}"
    return f"{hint}."

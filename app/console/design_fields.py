"""Fields that several forms ask for, made from the trial's design."""

from collections.abc import Mapping, Sequence
from datetime import date

from pydantic import TypeAdapter, ValidationError

from app.common.clock import stamp
from app.common.errors import InvalidInput, Mistake
from app.common.requests.model import Input
from app.common.requests.text import Name, fold
from app.common.requests.values import Day
from app.console.blocks import Form
from app.console.fields import UNKNOWN, Field, Values, one_of
from app.console.page_request import PageRequest
from app.console.wording import label_of, outcome_name, value_of
from app.formats.cells.dates import start_of
from app.stats.design.baseline import CovariateValues
from app.stats.design.design import Design

PARTICIPANT = Field("participant", "Participant's id")
_COVARIATES = "covariates."
_NO_DATE = "Give a date, such as 2027-03-31."
_DAY: TypeAdapter[date] = TypeAdapter(Day)


def own_sites(visit: PageRequest) -> list[str]:
    return list(filter(visit.caller.covers_site, visit.trial.sites))


def one_site_each(sites: Sequence[str]) -> list[str]:
    return [f"“{x}” is one site. If you mean several, give each a line." for x in sites if "," in x]


def covariate_fields(design: Design, known: Mapping[str, str | float | None]) -> list[Field]:
    """Each starts with its `known` value."""

    def asked(name: str, **more: object) -> Field:
        start = (
            "" if name not in known else UNKNOWN if known[name] is None else value_of(known[name])
        )
        place = "covariates", name
        return Field(_COVARIATES + name, label_of(name), default=start, stands_for=place, **more)  # type: ignore[arg-type]

    fields = [asked(name, kind="choice", options=one_of(x)) for name, x in design.factors.items()]
    for name, spec in design.baseline.items():
        if spec.levels and fold(name) not in map(fold, design.factors):
            fields.append(asked(name, kind="choice", options=one_of(spec.levels)))
        elif spec.type == "number":
            hint = f"{_range(spec.min, spec.max)} Type {UNKNOWN} if it was not measured."
            fields.append(asked(name, kind="number", hint=hint, may_be_unknown=True))
    return fields


def covariates_in(values: Values) -> CovariateValues:
    return {x.removeprefix(_COVARIATES): values[x] for x in values if x.startswith(_COVARIATES)}


def outcome_fields(design: Design) -> list[Field]:
    outcome, name = design.outcome, outcome_name(design)
    unit = f", in {outcome.unit}" if outcome.unit else ""
    value = Field("value", name + unit, "number", _range(outcome.min, outcome.max))
    if outcome.kind.choices:
        value = Field("value", name, "choice", options=outcome.kind.choices)
    return [value, Field("observed_at", "Date on which it was measured", "date", optional=True)]


def outcome_in(values: Values) -> Values:
    return values | {"value": float(values["value"]), "observed_at": day_in(values, "observed_at")}


def day_in(values: Values, field: str) -> date | None:
    try:
        return _DAY.validate_python(values[field]) if values[field] else None
    except ValidationError as error:
        raise InvalidInput([Mistake((field,), _NO_DATE)]) from error


def start_of_day(visit: PageRequest, values: Values, field: str) -> str | None:
    """Give the time at which a day begins in the reader's zone."""
    day = day_in(values, field)
    try:
        return stamp(start_of(day, visit.zone)) if day else None
    except OverflowError as error:
        raise InvalidInput([Mistake((field,), _NO_DATE)]) from error


def _range(least: float | None, most: float | None) -> str:
    ends = [
        f"{word} {value_of(x)}" for word, x in (("from", least), ("up to", most)) if x is not None
    ]
    return " ".join(["A number", *ends]) + "."


def search_form(visit: PageRequest, sought: str) -> Form:
    label = "Participant's id, or a kit's code" if visit.trial.kits else "Participant's id"
    address = visit.here(q="", cursor="", who="", typed="")
    return Form([Field("q", label)], "Find", address, {"q": sought}, method="get")


def sought_id(visit: PageRequest, name: str) -> str:
    """From the page's address."""
    return participant_in({"participant": visit.query(name)})


def participant_in(values: Values) -> str:
    return _Sought.checked({"participant": values["participant"]}).participant


class _Sought(Input):
    participant: Name

"""Replies as tidy pandas tables. Pandas is loaded only when a table is asked for."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lagwise_client._replies import Json, Outcome, Participant

if TYPE_CHECKING:
    import pandas

# Each column is its pandas type, or its levels in order, and then its values.
_Column = tuple[str | list[str], list[Any]]

_PARTICIPANT_TYPES = {
    "id": "string",
    "sequence": "int64",
    "site": "string",
    "stage": "int64",
    "arm": "string",
    "kit": "string",
    "status": "string",
    "enrolled_at": "datetime64[us, UTC]",
}
_EFFECT_LABELS = ("analysis", "outcome", "arm", "versus", "measure")
_EFFECT_NUMBERS = ("estimate", "se", "lower", "upper", "p_value")
_SIMULTANEOUS_NUMBERS = ("lower", "upper", "p_value")
_FIGURE_NUMBERS = ("value", "monte_carlo_se", "effect")
_FIGURE_COUNTS = ("size", "stage")
# Lagwise puts an apostrophe before text that a spreadsheet could take for a formula.
_FORMULA_GUARD = re.compile(r"^'(?='*(\s*[=+\-@]|[\t\r]))")


def effects_table(result: Mapping[str, Any]) -> "pandas.DataFrame":
    """Give a row for each comparison in a report, an interim or an analysis. This needs pandas.

    `analysis` is `primary`, `other_measure`, `per_protocol`, `secondary` or `safety`. For a ratio,
    `se` is that of its logarithm. With several arms, findings go by the `simultaneous_` columns.
    """
    if "effects" not in result:
        raise ValueError("This reply has no `effects`. Give a report, an interim or an analysis.")
    rows = list(_effect_rows(result))
    columns: dict[str, _Column] = {}
    for name in _EFFECT_LABELS:
        columns[name] = ("string", [row.get(name) for row in rows])
    for name in _EFFECT_NUMBERS:
        columns[name] = ("float64", [row[name] for row in rows])
    for name in _SIMULTANEOUS_NUMBERS:
        values = [(row.get("simultaneous") or {}).get(name) for row in rows]
        columns[f"simultaneous_{name}"] = ("float64", values)
    return _table(columns)


def _effect_rows(result: Mapping[str, Any]) -> Iterator[Json]:
    for effect in result["effects"]:
        yield {**effect, "analysis": "primary"}
    for effect in result.get("other_measures", []):
        yield {**effect, "analysis": "other_measure"}
    for effect in (result.get("per_protocol") or {}).get("effects", []):
        yield {**effect, "analysis": "per_protocol"}
    for name, secondary in result.get("secondary", {}).items():
        analysis = "safety" if secondary["safety"] else "secondary"
        for effect in secondary["effects"]:
            yield {**effect, "analysis": analysis, "outcome": name}


def participants_table(people: Sequence[Participant], design: Json) -> "pandas.DataFrame":
    """Leave out the columns that the key may not see, since blanks would look like missing data."""
    withheld = {name for person in people for name in person.withheld}
    columns: dict[str, _Column] = {}
    for name, dtype in _PARTICIPANT_TYPES.items():
        if name not in withheld:
            columns[name] = (dtype, [getattr(person, name) for person in people])

    outcome_columns: list[tuple[str, _Column]] = []
    if "outcome" not in withheld:
        outcome_columns = list(_outcome_columns(people, design))
    # The fixed columns keep their names, whatever the design calls its own variables.
    taken = {*_PARTICIPANT_TYPES, "value", "days", "late"}
    for name, column in _covariate_columns(people, design):
        columns[_free_name(name, "_baseline", taken)] = column
    taken -= {"value", "days", "late"}
    for name, column in outcome_columns:
        columns[_free_name(name, "_outcome", taken)] = column
    return _table(columns)


def _covariate_columns(
    people: Sequence[Participant], design: Json
) -> Iterator[tuple[str, _Column]]:
    baseline = design.get("baseline", {})
    covariates = [person.current_covariates for person in people]
    for name in [*design.get("factors", {}), *baseline]:
        kind = baseline.get(name, {}).get("type")
        if kind != "site":
            dtype = "float64" if kind == "number" else "string"
            yield name, (dtype, [values.get(name) for values in covariates])


def _outcome_columns(people: Sequence[Participant], design: Json) -> Iterator[tuple[str, _Column]]:
    primary = design["outcome"]
    if primary["type"] != "none":
        yield from _columns_of(primary, [person.outcome for person in people], name=None)
    for name, readout in primary.get("readouts", {}).items():
        # A readout is like the outcome unless it has a type of its own.
        spec = readout if readout.get("type") else primary
        yield from _columns_of(spec, [person.readouts.get(name) for person in people], name=name)
    for name, spec in design.get("secondary", {}).items():
        yield from _columns_of(spec, [person.secondary.get(name) for person in people], name=name)


def _columns_of(
    spec: Json, outcomes: Sequence[Outcome | None], *, name: str | None
) -> Iterator[tuple[str, _Column]]:
    prefix = f"{name}_" if name else ""
    values = [outcome.value if outcome else None for outcome in outcomes]
    yield name or "value", (spec.get("levels") or "float64", values)
    if spec["type"] in ("count", "time_to_event"):
        days = [outcome.days if outcome else None for outcome in outcomes]
        yield f"{prefix}days", ("float64", days)
    yield f"{prefix}late", ("bool", [bool(outcome and outcome.late) for outcome in outcomes])


def _free_name(name: str, suffix: str, taken: set[str]) -> str:
    """Give a name that no other column has, and add it to those that are taken."""
    while name in taken:
        name += suffix
    taken.add(name)
    return name


def figures_table(file: bytes) -> "pandas.DataFrame":
    """Read a simulation's CSV. Left to guess, pandas would take a design called NA for a blank."""
    header, *rows = csv.reader(io.StringIO(file.decode("utf-8-sig"), newline=""))
    columns: dict[str, _Column] = {}
    for position, name in enumerate(header):
        cells = [row[position] for row in rows]
        if name in _FIGURE_NUMBERS:
            columns[name] = ("float64", [float(cell) if cell else None for cell in cells])
        elif name in _FIGURE_COUNTS:
            columns[name] = ("Int64", [int(cell) if cell else None for cell in cells])
        else:
            columns[name] = ("string", [_FORMULA_GUARD.sub("", cell) or None for cell in cells])
    return _table(columns)


def _table(columns: Mapping[str, _Column]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError as error:
        raise ImportError("Tables need pandas. Install it with: pip install pandas") from error

    series = {}
    for name, (dtype, values) in columns.items():
        if isinstance(dtype, list):
            series[name] = pandas.Series(pandas.Categorical(values, dtype, ordered=True))
        else:
            series[name] = pandas.Series(values, dtype=dtype)
    return pandas.DataFrame(series)

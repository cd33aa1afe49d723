"""A simulation's results as a tidy CSV file, with a row for each figure.

A figure is named by its place in the JSON results, such as `stopping.overall.benefit`. So the API's
reference describes it, and a new figure needs no line here.
"""

import json
from collections.abc import Iterator
from typing import Any

from app.formats.trial_files.table.writers import CellValue, csv_chunks
from app.stats.simulation.proposal_schemas import Proposal
from app.stats.simulation.schemas import (
    SampleSizeResult,
    SimulationOutput,
    SimulationRequest,
    SimulationResult,
)

_COLUMNS = (
    "part",
    "design",
    "scenario",
    "measure",
    "arm",
    "stratum",
    "stage",
    "size",
    "effect",
    "figure",
    "value",
    "monte_carlo_se",
    "notes",
)
# These show how the appendix reached its verdict, and are not figures of the row's own design.
_WORKINGS = {"appendix": {"compared", "best", "best_fixed_ratio"}}

_Row = dict[str, CellValue]


def results_csv(request: SimulationRequest, output: SimulationOutput) -> bytes:
    rows = ([row.get(column) for column in _COLUMNS] for row in _rows(request, output))
    return b"".join(csv_chunks(_COLUMNS, rows))


def _rows(request: SimulationRequest, output: SimulationOutput) -> Iterator[_Row]:
    def labels(part: str, design: str, scenario: str) -> _Row:
        measure = request.designs[design].measure.name
        return {"part": part, "design": design, "scenario": scenario, "measure": measure}

    for result in output.results:
        yield from _result_rows(result, labels("results", result.design, result.scenario))
    for search in output.searches:
        yield from _search_rows(search, labels("searches", search.design, search.scenario))
    for curve in output.curves:
        of_curve = labels("curves", curve.design, curve.scenario)
        for point in curve.points:
            yield from _figures(
                "power", point.power.model_dump(), of_curve | {"effect": point.effect}
            )
    for rank, proposal in enumerate(output.proposals or [], 1):
        # A request for proposals has one design and one scenario.
        [design] = request.designs
        [scenario] = request.scenarios
        yield from _proposal_rows(proposal, rank, labels("proposals", design, scenario))


def _result_rows(result: SimulationResult, labels: _Row) -> Iterator[_Row]:
    labels = labels | {"notes": " ".join(note.code for note in result.notes)}
    figures = result.model_dump(exclude=_WORKINGS)
    strata = figures.pop("allocation")
    yield from _figures("", figures, labels)
    for stratum in strata:
        of_stratum = labels | {"stratum": json.dumps(stratum["covariates"], ensure_ascii=False)}
        yield from _figures("allocation.share", stratum["share"], of_stratum)
        yield from _figures("allocation.stages", stratum["stages"], of_stratum)
        for arm, stages in stratum.get("arms", {}).items():
            yield from _figures("allocation.arms", stages, of_stratum | {"arm": arm})


def _search_rows(search: SampleSizeResult, labels: _Row) -> Iterator[_Row]:
    figures = search.model_dump(exclude={"size_se", "stages", "tried"})
    figures["size"] = {"value": search.size, "se": search.size_se}
    yield from _figures("", figures, labels)
    for stage, size in enumerate(search.stages or [], 1):
        yield from _figures("stages", size, labels | {"stage": stage})
    for tried in search.tried:
        yield from _figures("tried.power", tried.power.model_dump(), labels | {"size": tried.size})


def _proposal_rows(proposal: Proposal, rank: int, labels: _Row) -> Iterator[_Row]:
    notes = " ".join(note.code for note in proposal.notes)
    figures = {"rank": rank, **proposal.model_dump(exclude={"design", "monte_carlo_se"})}
    for name, error in proposal.monte_carlo_se:
        figures[name] = {"value": figures[name], "se": error}
    yield from _figures("", figures, labels | {"design": proposal.name, "notes": notes})


def _figures(name: str, node: Any, labels: _Row) -> Iterator[_Row]:
    """Yield a row for each number in this part of the results. Text and nulls make no row."""
    if isinstance(node, int | float):
        # A flag becomes 0 or 1, so that the column holds only numbers.
        yield labels | {"figure": name, "value": float(node)}
    elif isinstance(node, list):
        for entry in node:
            # An entry of a list is about one arm or one stage, which has a column of its own.
            own_labels = {label: entry[label] for label in ("arm", "stage") if label in entry}
            figures = {field: value for field, value in entry.items() if field not in own_labels}
            yield from _figures(name, figures, labels | own_labels)
    elif isinstance(node, dict) and node.keys() == {"value", "se"}:
        yield labels | {"figure": name, "value": node["value"], "monte_carlo_se": node["se"]}
    elif isinstance(node, dict):
        for field, value in node.items():
            yield from _figures(f"{name}.{field}".removeprefix("."), value, labels)

"""Prints a simulation's results as tables for the terminal, one scenario at a time."""

from rich import box
from rich.table import Table

from app.cli.terminal import results
from app.features.simulations import wording
from app.stats.simulation.schemas import SimulationOutput, SimulationResult

_COLUMN_WIDTH = 19

# The cells of each row, by the row's heading.
_Rows = dict[str, list[wording.ValueAndError]]


def print_simulation(output: SimulationOutput) -> None:
    results_by_scenario: dict[str, list[SimulationResult]] = {}
    for result in output.results:
        results_by_scenario.setdefault(result.scenario, []).append(result)

    for scenario, design_results in results_by_scenario.items():
        rows = _comparison_rows(output, scenario, design_results)
        true_effects = wording.true_effects(design_results[0])
        results.print(f"Scenario: {scenario} (true effect {true_effects})")
        _print_side_by_side([result.design for result in design_results], rows)
        for result in design_results:
            _print_details(result)
    results.print(
        f"{output.replicates:,} trials a figure, seed {output.seed}, Lagwise "
        f"{output.versions.lagwise}. ± is the Monte Carlo error."
    )


def _comparison_rows(
    output: SimulationOutput, scenario: str, design_results: list[SimulationResult]
) -> _Rows:
    """Give the rows that compare the designs under one scenario, with a cell for each design."""
    rows = wording.figure_rows(design_results) | wording.fallback_rows(design_results)

    def add_cell(heading: str, cell: wording.ValueAndError) -> None:
        rows.setdefault(heading, []).append(cell)

    has_durations = design_results[0].duration_months is not None
    for search in output.searches:
        if search.scenario == scenario:
            add_cell(f"Size for power {search.target_power:g}", wording.size_found(search))
            add_cell("Its power", wording.rate(search.power))
            if has_durations:
                add_cell("Its months", (wording.months(search.duration_months), ""))
    for curve in output.curves:
        if curve.scenario == scenario:
            for point in curve.points:
                add_cell(f"Power at {point.effect}", wording.rate(point.power))
    return rows


def _print_side_by_side(design_names: list[str], rows: _Rows) -> None:
    """Print a column for each design, in as many tables as the terminal's width calls for."""
    # The rows' headings take the room of one column.
    designs_per_table = max(results.width // _COLUMN_WIDTH - 1, 1)
    for first in range(0, len(design_names), designs_per_table):
        shown = slice(first, first + designs_per_table)
        shown_rows = {heading: cells[shown] for heading, cells in rows.items()}
        _print_table(design_names[shown], shown_rows)


def _print_details(result: SimulationResult) -> None:
    """Print one design's stops by stage, its comparison with a conventional one, and its notes."""
    if result.stopping and result.stopping.stages:
        results.print(f"Stops by stage: {result.design}")
        _print_table(list(wording.STOP_HEADINGS.values()), wording.stopping_rows(result.stopping))
    if result.appendix:
        design_names = [result.design, wording.conventional_name(result)]
        _print_table(design_names, wording.appendix_rows(result, result.appendix))
        results.print(f"{result.design}: {result.appendix.verdict.detail}")
    for note in result.notes:
        results.print(f"{result.design}: {note.detail}")


def _print_table(columns: list[str], rows: _Rows) -> None:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(column, justify="right", overflow="fold")
    for heading, cells in rows.items():
        texts = [heading] + [wording.with_error(cell) for cell in cells]
        table.add_row(*texts)
    results.print(table)

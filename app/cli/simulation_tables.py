"""Prints a simulation's results as tables for the terminal, one scenario at a time."""

from collections.abc import Mapping

from rich import box
from rich.table import Table

from app.cli.terminal import results
from app.common.wording import fixed
from app.features.simulations import effects, proposal_wording, wording
from app.features.simulations.pages.headline import design_finding, harm_warnings
from app.stats.design.design import Design
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch
from app.stats.simulation.schemas import (
    PowerCurve,
    SampleSizeResult,
    SimulationOutput,
    SimulationResult,
)

_COLUMN_WIDTH = 19

# The cells of each row, by the row's heading.
_Rows = dict[str, list[wording.ValueAndError]]


def print_simulation(output: SimulationOutput, designs: Mapping[str, Design]) -> None:
    if output.proposals and output.proposal_search:
        _print_design_as_given(output, designs)
        _print_proposals(output.proposals, output.proposal_search)
        results.print(f"Seed {output.seed}, Lagwise {output.versions.lagwise}.")
    else:
        _print_results(output, designs)


def _print_design_as_given(output: SimulationOutput, designs: Mapping[str, Design]) -> None:
    """Print a line on it, or its tables if the request asked for more about it."""
    [result] = output.results
    results.print(proposal_wording.AS_GIVEN)
    if output.searches or output.curves or result.appendix:
        _print_results(output, designs)
    else:
        design = designs[result.design]
        sentences = [design_finding(result, design), *wording.arms_dropped(result, design)]
        results.print(" ".join(sentences))
    results.print()


def _print_proposals(proposals: list[Proposal], search: ProposalSearch) -> None:
    """Print the answer last, where it stays in sight."""
    for paragraph in proposal_wording.how_they_were_found(proposals, search):
        results.print(paragraph)
    for sentence in wording.no_arm_is_added(proposals[0].design):
        results.print(sentence)
    for note in proposal_wording.notes(proposals, search):
        results.print(f"Note: {note}")

    named = dict(zip(proposal_wording.names(proposals), proposals, strict=True))
    error_rates = {name: proposal_wording.error_rate_cells(each) for name, each in named.items()}
    _print_table(list(proposal_wording.ERROR_RATE_HEADINGS), error_rates)
    sizes = {name: proposal_wording.size_cells(each) for name, each in named.items()}
    # A terminal has room for three columns beside the names. The months come before the people.
    headings = [heading.replace(" ", "\n", 1) for heading in proposal_wording.SIZE_HEADINGS]
    for shown in (slice(3, 6), slice(0, 3)):
        _print_table(headings[shown], {name: cells[shown] for name, cells in sizes.items()})
    results.print(proposal_wording.what_the_figures_mean(proposals))
    results.print()
    results.print(search.finding, style="bold")
    results.print(proposals[0].description)


def _print_results(output: SimulationOutput, designs: Mapping[str, Design]) -> None:
    results_by_scenario: dict[str, list[SimulationResult]] = {}
    for result in output.results:
        results_by_scenario.setdefault(result.scenario, []).append(result)

    for scenario, design_results in results_by_scenario.items():
        rows = wording.figure_rows(design_results, designs) | wording.fallback_rows(design_results)
        rows |= _search_rows([search for search in output.searches if search.scenario == scenario])
        rows |= _curve_rows([curve for curve in output.curves if curve.scenario == scenario])
        results.print(f"Scenario: {scenario}")
        results.print(" ".join(effects.true_effect_sentences(design_results, designs)))
        _print_side_by_side([result.design for result in design_results], rows)
        for text in wording.how_powers_differ(design_results, designs):
            results.print(text)
        for result in design_results:
            _print_details(result, designs[result.design])
        for warning in harm_warnings(design_results, designs):
            results.print(f"Warning: {warning}", style="bold")
    results.print(
        f"{output.replicates:,} trials a figure, seed {output.seed}, Lagwise "
        f"{output.versions.lagwise}. ± is the Monte Carlo error."
    )


def _search_rows(searches: list[SampleSizeResult]) -> _Rows:
    """Give the rows on the sizes found under one scenario, with a cell for each design."""
    if not searches:
        return {}
    heading = f"Size for power {searches[0].target_power:g}"
    rows = {heading: [wording.size_found(search) for search in searches]}
    if any(search.planned_events for search in searches):
        rows["Its planned events"] = [(fixed(search.planned_events), "") for search in searches]
    rows["Its power"] = [wording.rate(search.power) for search in searches]
    if any(search.duration_months for search in searches):
        rows["Its months"] = [(wording.months(search.duration_months), "") for search in searches]
    return rows


def _curve_rows(curves: list[PowerCurve]) -> _Rows:
    """Give a row for each effect of the power curves, which is written as the request has it."""
    rows: _Rows = {}
    for curve in curves:
        for point in curve.points:
            rows.setdefault(f"Power at {point.effect}", []).append(wording.rate(point.power))
    return rows


def _print_side_by_side(design_names: list[str], rows: _Rows) -> None:
    """Print a column for each design, in as many tables as the terminal's width calls for."""
    # The rows' headings take the room of one column.
    designs_per_table = max(results.width // _COLUMN_WIDTH - 1, 1)
    for first in range(0, len(design_names), designs_per_table):
        shown = slice(first, first + designs_per_table)
        shown_rows = {heading: cells[shown] for heading, cells in rows.items()}
        _print_table(design_names[shown], shown_rows)


def _print_details(result: SimulationResult, design: Design) -> None:
    """Print one design's stops by stage, its comparison with a conventional one, and its notes."""
    if result.stopping and result.stopping.stages:
        results.print(f"Stops by stage: {result.design}")
        _print_table(list(wording.STOP_HEADINGS.values()), wording.stopping_rows(result.stopping))
    if result.appendix:
        design_names = [result.design, wording.conventional_name(result.appendix, design)]
        _print_table(design_names, wording.appendix_rows(result, result.appendix, design))
        results.print(wording.conventional_meaning(result.appendix, design))
        results.print(f"{result.design}: {result.appendix.verdict.detail}")
        if gains := result.appendix.readouts:
            if gains.stages:
                _print_table(list(wording.READOUT_HEADINGS), wording.readout_rows(gains))
            results.print(f"{result.design}: {gains.finding}")
    for note in result.notes:
        results.print(f"{result.design}: {note.detail}")
    for sentence in wording.no_arm_is_added(design):
        results.print(f"{result.design}: {sentence}")


def _print_table(columns: list[str], rows: _Rows) -> None:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        table.add_column(column, justify="right", overflow="fold")
    for heading, cells in rows.items():
        texts = [heading] + [wording.with_error(cell) for cell in cells]
        table.add_row(*texts)
    results.print(table)

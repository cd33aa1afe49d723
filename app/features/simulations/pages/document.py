"""Puts a simulation's report together: its title, and its sections in order."""

from collections.abc import Iterator

from app.common.wording import counted
from app.features.simulations.pages import characteristics
from app.features.simulations.pages.designs import (
    design_paragraphs_sections,
    design_settings_section,
)
from app.features.simulations.pages.headline import headline
from app.features.simulations.pages.reading_guide import reading_guide_section
from app.features.simulations.pages.scenarios import scenario_section
from app.formats.documents.document import Block, Document, Paragraph
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest, SimulationResult

# A plot takes up to half a second to draw, and nobody reads hundreds.
_MOST_ALLOCATION_PLOTS = 40
# A fixed share such as a third varies by this trace of rounding, though it never adapts.
_ROUNDING_ERROR = 1e-9


def simulation_document(request: SimulationRequest, output: SimulationOutput) -> Document:
    versions = output.versions
    has_appendix = any(result.appendix for result in output.results)
    return Document(
        title="Protocol appendix: design and simulation" if has_appendix else "Simulation report",
        subtitle=f"{counted(output.replicates, 'simulated trial')} for each figure · seed "
        f"{output.seed} · Lagwise {versions.lagwise}, method version {versions.method}",
        marks=[],
        blocks=list(_sections(request, output)),
        stamp=f"Seed {output.seed} · Lagwise {versions.lagwise} · method version "
        f"{versions.method} · numpy {versions.numpy} · scipy {versions.scipy}",
    )


def _sections(request: SimulationRequest, output: SimulationOutput) -> Iterator[Block]:
    results_by_scenario = {
        scenario: [result for result in output.results if result.scenario == scenario]
        for scenario in request.scenarios
    }
    adaptive = [result for result in output.results if _adapts(result)]
    plotted = {(result.scenario, result.design) for result in adaptive[:_MOST_ALLOCATION_PLOTS]}
    for scenario, results in results_by_scenario.items():
        yield from headline(scenario, results, request.designs)
    yield from design_paragraphs_sections(request.designs)
    for scenario, results in results_by_scenario.items():
        yield from _scenario_sections(request, output, scenario, results)
        for design_number, result in enumerate(results):
            if (scenario, result.design) in plotted:
                yield from characteristics.allocation_section(result, design_number)
    not_plotted = len(adaptive) - len(plotted)
    if not_plotted:
        plots = counted(not_plotted, "further allocation plot is", "further allocation plots are")
        yield Paragraph(f"{plots} left out. The full results have their figures.", "muted")
    yield from design_settings_section(request.designs)
    yield from reading_guide_section(output.results, list(request.designs.values()))


def _scenario_sections(
    request: SimulationRequest,
    output: SimulationOutput,
    scenario: str,
    results: list[SimulationResult],
) -> Iterator[Block]:
    """Show what one scenario assumes, and how each design does under it."""
    designs = request.designs
    yield from scenario_section(scenario, request.scenarios[scenario], results, designs)
    for result in results:
        yield from characteristics.appendix_section(result, designs[result.design])
        yield from characteristics.readouts_section(result, designs[result.design])
    curves = [curve for curve in output.curves if curve.scenario == scenario]
    searches = [search for search in output.searches if search.scenario == scenario]
    yield from characteristics.power_section(curves, searches, designs)
    yield from characteristics.comparison_section(results, designs)
    yield from characteristics.early_stopping_section(results, designs)


def _adapts(result: SimulationResult) -> bool:
    """Say whether any probability differed from one simulated trial to another."""
    for stratum in result.allocation:
        for spreads in [stratum.stages, *stratum.arms.values()]:
            if any(spread.sd > _ROUNDING_ERROR for spread in spreads):
                return True
    return False

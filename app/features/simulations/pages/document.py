"""Puts a simulation's report together: its title, and its sections in order."""

from collections.abc import Iterator

from app.common.wording import counted
from app.features.simulations.pages import characteristics
from app.features.simulations.pages.designs import (
    design_paragraphs_sections,
    design_settings_section,
)
from app.features.simulations.pages.headline import headline
from app.features.simulations.pages.proposal_plot import proposals_plot
from app.features.simulations.pages.proposals import (
    PLOT_CAPTION,
    descriptions_section,
    note_paragraphs,
    proposals_table,
    search_section,
)
from app.features.simulations.pages.reading_guide import reading_guide_section
from app.features.simulations.pages.scenarios import scenario_section
from app.features.simulations.proposal_wording import AS_GIVEN
from app.formats.documents.design_paragraphs import DesignProse
from app.formats.documents.document import Block, Document, Heading, Paragraph, Plot
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest, SimulationResult

# A plot takes up to half a second to draw, and nobody reads hundreds.
_MOST_ALLOCATION_PLOTS = 40
# A fixed share such as a third varies by this trace of rounding, though it never adapts.
_ROUNDING_ERROR = 1e-9


def simulation_document(request: SimulationRequest, output: SimulationOutput) -> Document:
    versions = output.versions
    has_appendix = any(result.appendix for result in output.results)
    trials = counted(output.replicates, "simulated trial")
    if output.proposals:
        title = "Protocol appendix: the proposed design"
        basis = f"At least {trials} to check the recommended design"
        blocks = _sections_with_proposals(request, output)
    else:
        title = "Protocol appendix: design and simulation" if has_appendix else "Simulation report"
        basis = f"{trials} for each figure"
        blocks = _sections(request, output)
    return Document(
        title=title,
        subtitle=f"{basis} · seed {output.seed} · Lagwise {versions.lagwise}, method version "
        f"{versions.method}",
        marks=[],
        blocks=list(blocks),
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
        yield from scenario_section(scenario, request.scenarios[scenario], results, request.designs)
        yield from _result_sections(request, output, scenario, results)
        for design_number, result in enumerate(results):
            if (scenario, result.design) in plotted:
                yield from characteristics.allocation_section(result, design_number)
    not_plotted = len(adaptive) - len(plotted)
    if not_plotted:
        plots = counted(not_plotted, "further allocation plot is", "further allocation plots are")
        yield Paragraph(f"{plots} left out. The full results have their figures.", "muted")
    yield from design_settings_section(request.designs)
    designs = list(request.designs.values())
    yield from reading_guide_section(output.results, designs, has_proposals=False)


def _sections_with_proposals(
    request: SimulationRequest, output: SimulationOutput
) -> Iterator[Block]:
    """Lead with the answer. The design that the search started from comes near the end."""
    proposals = output.proposals
    search = output.proposal_search
    assert proposals and search, "a request to propose a design gives both"
    yield Paragraph(search.finding, "finding")
    yield Plot(proposals_plot(proposals), PLOT_CAPTION)
    yield proposals_table(proposals)
    yield from note_paragraphs(proposals, search)
    yield from descriptions_section(proposals)
    yield from search_section(proposals, search)

    recommended = proposals[0]
    prose = DesignProse(recommended.design, past=False)
    yield Heading("The recommended design, in a protocol's words")
    yield Heading("Randomization", 3)
    yield Paragraph(prose.randomization())
    yield Heading("Analysis", 3)
    yield from map(Paragraph, prose.analysis_paragraphs())
    yield from design_settings_section({recommended.name: recommended.design})

    [(scenario, assumed)] = request.scenarios.items()
    yield from scenario_section(scenario, assumed, output.results, request.designs)
    yield Heading("For comparison: the design as given")
    yield Paragraph(AS_GIVEN)
    yield from headline(scenario, output.results, request.designs)
    yield from _result_sections(request, output, scenario, output.results)
    designs = [*request.designs.values(), recommended.design]
    yield from reading_guide_section(output.results, designs, has_proposals=True)


def _result_sections(
    request: SimulationRequest,
    output: SimulationOutput,
    scenario: str,
    results: list[SimulationResult],
) -> Iterator[Block]:
    """Show how each design does under one scenario."""
    designs = request.designs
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

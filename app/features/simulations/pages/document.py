"""A simulation's report, from its head to its last section."""

from collections.abc import Iterator
from itertools import chain

from app.common.wording import counted
from app.features.simulations.pages import assumptions, characteristics
from app.features.simulations.pages.headline import headline
from app.formats.documents.document import Block, Document, Facts, Heading, Paragraph
from app.stats.simulation.schemas import SimulationOutput, SimulationRequest, SimulationResult

# A plot takes up to half a second to draw, and nobody reads hundreds.
_MOST_ALLOCATION_PLOTS = 40
_N_MSE = "N \N{MULTIPLICATION SIGN} MSE"
_TERMS = {
    _N_MSE: "The number of participants times the mean squared error of the estimated effect. "
    "Lower is better. The effect is the treatment's mean less the control's.",
    "Oracle": "It follows the design's objective, knows the scenario, and starts unadapted. Its "
    f"bound is the {_N_MSE} that it would reach in a large trial. It ignores drift, and any bias "
    "from delay that depends on the outcome.",
    "Coverage": "The share of trials whose interval holds the true effect. It should be near "
    "1 \N{MINUS SIGN} alpha.",
    "Power": "The share of trials that show a difference, or non-inferiority if the design has a "
    "margin. Where there is none to show, that share is the type I error.",
    "Failure rate": "The expected share of participants with the worse outcome, whether or not it "
    "is seen in time.",
}
_SEVERAL_TERM = (
    "Several arms",
    "The error, bias and coverage are means over the comparisons with the control, each by its own "
    "interval. The power is the chance that any simultaneous interval excludes 0; an arm's power "
    "alone goes by its own interval. With a margin, each arm's chance goes by its "
    "simultaneous interval, and the power is the mean of those.",
)
_STOPPING_TERM = (
    "Early stopping",
    "Each trial does as the rule recommends, futility included, and then waits for its pending "
    "outcomes. Its estimate and interval allow for the looks. N is still the planned size, and "
    "the oracle never stops. Futility that is advised once enrolment has ended spares nobody, so "
    "it is counted apart. With several arms or a margin the intervals are repeated ones, which "
    "cover more often than 1 \N{MINUS SIGN} alpha.",
)


def simulation_document(request: SimulationRequest, output: SimulationOutput) -> Document:
    versions = output.versions
    return Document(
        title="Protocol appendix: design and simulation"
        if any(x.appendix for x in output.results)
        else "Simulation report",
        subtitle=f"{counted(output.replicates, 'simulated trial')} for each figure · seed "
        f"{output.seed} · Lagwise {versions.lagwise}, method version {versions.method}",
        marks=[],
        blocks=list(_sections(request, output)),
        stamp=f"Seed {output.seed} · Lagwise {versions.lagwise} · method version "
        f"{versions.method} · numpy {versions.numpy} · scipy {versions.scipy}",
    )


def _sections(request: SimulationRequest, output: SimulationOutput) -> Iterator[Block]:
    results = {
        name: [result for result in output.results if result.scenario == name]
        for name in request.scenarios
    }
    adaptive = [result for result in output.results if _adapts(result)]
    plotted = {(result.scenario, result.design) for result in adaptive[:_MOST_ALLOCATION_PLOTS]}
    for name, found in results.items():
        yield from headline(name, found, request.designs)
    yield from assumptions.paragraphs_section(request.designs)
    for name, found in results.items():
        yield from assumptions.scenario_section(
            name, request.scenarios[name], found[0], request.designs[found[0].design]
        )
        yield from chain(*map(characteristics.appendix_section, found))
        yield from characteristics.power_section(
            [curve for curve in output.curves if curve.scenario == name],
            [search for search in output.searches if search.scenario == name],
        )
        yield from characteristics.comparison_section(found)
        yield from characteristics.stops_section(found)
        for number, result in enumerate(found):
            if (name, result.design) in plotted:
                yield from characteristics.spread_section(result, number)
    if left_out := len(adaptive) - len(plotted):
        plots = counted(left_out, "further allocation plot is", "further allocation plots are")
        yield Paragraph(f"{plots} left out. The full results have their figures.", "muted")
    yield from assumptions.designs_section(request.designs)
    yield from _reading_guide(output.results)


def _adapts(result: SimulationResult) -> bool:
    # A fixed share such as a third leaves a trace of rounding.
    return any(
        x.sd > 1e-9 for each in result.allocation for x in chain(each.stages, *each.arms.values())
    )


def _reading_guide(results: list[SimulationResult]) -> Iterator[Block]:
    yield Heading("How to read this report")
    yield Paragraph(
        "Each simulated trial runs the interim analyses, the assignment rule and the final "
        "analysis that a live Lagwise trial runs. The results hold for these scenarios, and say "
        "nothing of others."
    )
    if not any(x.appendix for x in results):
        yield Paragraph(
            "These designs were not compared with a conventional one. For that, and for each "
            "one's type I error, run the simulation again with the protocol's appendix turned on."
        )
    has_failure_rate = any(x.failure_rate for x in results)
    terms = [term for term in _TERMS.items() if has_failure_rate or term[0] != "Failure rate"]
    if any(x.comparisons[1:] for x in results):
        terms.append(_SEVERAL_TERM)
    if any(x.stopping for x in results):
        terms.append(_STOPPING_TERM)
    yield Facts(terms)
    yield Paragraph(
        "The design is from Xinwei Ma, Jingshen Wang and Waverly Wei, “Covariate-Adjusted "
        "Response-Adaptive Design with Delayed Outcomes”.",
        "muted",
    )

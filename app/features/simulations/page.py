"""A simulation as one self-contained page, for a protocol's appendix."""

from dataclasses import dataclass
from math import hypot
from typing import Self

from markupsafe import Markup

from app.features.simulations import plots, wording
from app.formats.documents.pages import render_html
from app.stats.design.scenario import Scenario
from app.stats.design.strata import describe
from app.stats.simulation.results import LOW_COVERAGE
from app.stats.simulation.schemas import (
    PowerCurve,
    SampleSizeResult,
    SimulationOutput,
    SimulationRequest,
    SimulationResult,
)

# A plot takes up to half a second to draw, and nobody reads hundreds.
_MOST_ALLOCATION_PLOTS = 40
_DESIGNS_A_TABLE = 4
_ERRORS_FOR_A_LEAD = 2


@dataclass(frozen=True)
class _Section:
    """One scenario. Its lists are in the order of the designs."""

    name: str
    scenario: Scenario
    results: list[SimulationResult]
    searches: list[SampleSizeResult]
    curves: list[PowerCurve]

    @classmethod
    def of(cls, name: str, scenario: Scenario, output: SimulationOutput) -> Self:
        return cls(
            name,
            scenario,
            [result for result in output.results if result.scenario == name],
            [search for search in output.searches if search.scenario == name],
            [curve for curve in output.curves if curve.scenario == name],
        )

    @property
    def most_precise(self) -> SimulationResult | None:
        estimated = [result for result in self.results if result.n_mse.value is not None]
        return min(estimated, key=lambda r: (r.n_mse.value or 0) / r.size, default=None)

    @property
    def tied(self) -> list[str]:
        """The other designs that are within Monte Carlo error of the most precise."""
        best = self.most_precise
        return [r.design for r in self.results if best and r is not best and _tie(best, r)]

    @property
    def undercovering(self) -> list[str]:
        return [result.design for result in self.results if LOW_COVERAGE in result.notes]


def _tie(best: SimulationResult, other: SimulationResult) -> bool:
    if best.n_mse.value is None or other.n_mse.value is None:
        return False
    if best.n_mse.se is None or other.n_mse.se is None:
        return True
    lead = other.n_mse.value / other.size - best.n_mse.value / best.size
    error = hypot(best.n_mse.se / best.size, other.n_mse.se / other.size)
    return lead <= _ERRORS_FOR_A_LEAD * error


def render_page(request: SimulationRequest, output: SimulationOutput) -> str:
    adaptive = [r for r in output.results if any(s.sd for x in r.allocation for s in x.stages)]
    numbers = {name: number for number, name in enumerate(request.designs)}
    allocation_plots: dict[tuple[str, str], Markup] = {
        (result.scenario, result.design): plots.spread_plot(result, numbers[result.design])
        for result in adaptive[:_MOST_ALLOCATION_PLOTS]
    }
    return render_html(
        "app.features.simulations",
        "simulation.html",
        request=request,
        output=output,
        sections=[_Section.of(name, given, output) for name, given in request.scenarios.items()],
        allocation_plots=allocation_plots,
        plots_left_out=len(adaptive) - len(allocation_plots),
        designs_a_table=_DESIGNS_A_TABLE,
        describe=describe,
        plots=plots,
        wording=wording,
    )

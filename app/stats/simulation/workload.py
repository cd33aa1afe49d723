"""All the studies that a request asks for, listed before any is run."""

from contextlib import suppress
from dataclasses import dataclass, replace

from app.common.errors import InvalidInput, Mistake, Place
from app.stats.core.population import Population
from app.stats.core.scored_population import ImpossibleEffect, make_population
from app.stats.design.scenario import Scenario
from app.stats.simulation.appendix import appendix_studies
from app.stats.simulation.proposing.search import DesignSearch
from app.stats.simulation.schemas import Pairing, SimulationRequest
from app.stats.simulation.search import SizeSearch, resize_design
from app.stats.simulation.study import Study


@dataclass(frozen=True)
class PairingWork:
    """All that is to be simulated for one design under one scenario."""

    pairing: Pairing
    scenario: Scenario
    study: Study
    appendix: dict[str, Study]
    """The further studies of the appendix. It is empty unless one is asked for."""
    curve: dict[float, Study]
    """The studies of the power curve by effect, in rising order."""
    search: SizeSearch | None
    design_search: DesignSearch | None

    def study_at_size(self, size: int) -> Study:
        design = resize_design(self.study.design, size)
        if self.study.population.timetable is None:
            return replace(self.study, design=design)
        # Recruitment keeps its rate, so the stages now last for other numbers of months.
        return replace(self.study, design=design, population=make_population(design, self.scenario))

    @property
    def studies(self) -> list[Study]:
        """List every study but the search's, whose sizes are not known beforehand."""
        return [self.study, *self.appendix.values(), *self.curve.values()]

    @property
    def most_work(self) -> float:
        """Count the work that the limit on a request applies to.

        The best fixed ratio and the search's fresh run are left out, so that a request which an
        earlier release took is still taken.
        """
        best_fixed = self.appendix.get("best_fixed")
        work = sum(study.work for study in self.studies if study is not best_fixed)
        if self.search:
            work += self.search.most_rounds * self.study_at_size(self.search.largest).work
        if self.design_search:
            work += self.design_search.work
        return work


def list_workload(request: SimulationRequest) -> list[PairingWork]:
    """Pair every scenario with every design. The scenarios must be known to fit the designs."""
    return [
        _work_for(request, Pairing(design=design_name, scenario=scenario_name))
        for scenario_name in request.scenarios
        for design_name in request.designs
    ]


def _work_for(request: SimulationRequest, pairing: Pairing) -> PairingWork:
    design = request.designs[pairing.design]
    scenario = request.scenarios[pairing.scenario]
    population = make_population(design, scenario)
    study = Study(design, population, replicates=request.replicates, seed=request.seed)

    curve = {}
    if request.power_curve:
        for effect in sorted(request.power_curve.effects):
            place = ("power_curve", "effects", request.power_curve.effects.index(effect))
            moved = _with_effect(population, effect, place, pairing)
            curve[effect] = replace(study, population=moved)
    wants_appendix = request.appendix
    if wants_appendix is None:
        wants_appendix = population.timetable is not None and request.propose is None
    design_search = None
    if request.propose:
        design_search = DesignSearch(
            design, scenario, request.propose, replicates=request.replicates, seed=request.seed
        )
    return PairingWork(
        pairing=pairing,
        scenario=scenario,
        study=study,
        appendix=appendix_studies(study) if wants_appendix else {},
        curve=curve,
        search=SizeSearch(design, request.sample_size) if request.sample_size else None,
        design_search=design_search,
    )


def _with_effect(
    population: Population, effect: float, place: Place, pairing: Pairing
) -> Population:
    """Give the population this effect, on the measure's own scale, or refuse the request."""
    measure = population.design.measure
    if effect > 0 or not measure.is_ratio:
        with suppress(ImpossibleEffect):
            return population.with_effect(measure.as_analysed(effect))
    detail = (
        f"Under the scenario {pairing.scenario!r} no treatment can have this {measure.words}. "
        f"Give one nearer to {measure.null_value:g}."
    )
    raise InvalidInput([Mistake(place, detail)])

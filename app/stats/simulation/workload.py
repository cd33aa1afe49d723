"""All that a request asks to have simulated."""

from dataclasses import dataclass, replace

from app.stats.core.population import Population
from app.stats.simulation.schemas import Pairing, SimulationRequest
from app.stats.simulation.search import SizeSearch, resized
from app.stats.simulation.study import Study


@dataclass(frozen=True)
class PairingWork:
    """One design under one scenario."""

    pairing: Pairing
    study: Study
    curve: dict[float, Study]
    """By effect, in rising order."""
    search: SizeSearch | None

    def at_size(self, size: int) -> Study:
        return replace(self.study, design=resized(self.study.design, size))

    @property
    def most_work(self) -> float:
        work = self.study.work * (1 + len(self.curve))
        if self.search:
            work += self.search.most_rounds * self.at_size(self.search.largest).work
        return work


def list_workload(request: SimulationRequest) -> list[PairingWork]:
    """For a request whose scenarios fit its designs."""
    effects = sorted(request.power_curve.effects) if request.power_curve else []
    items = []
    for scenario_name, scenario in request.scenarios.items():
        for design_name, design in request.designs.items():
            population = Population.of(design, scenario)
            study = Study(design, population, request.replicates, request.seed)
            curve = {e: replace(study, population=population.with_effect(e)) for e in effects}
            search = SizeSearch(design, request.sample_size) if request.sample_size else None
            pairing = Pairing(design=design_name, scenario=scenario_name)
            items.append(PairingWork(pairing, study, curve, search))
    return items

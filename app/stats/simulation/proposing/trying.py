"""Simulating a recipe in full, by the code that runs a live trial."""

from dataclasses import replace
from itertools import count
from typing import Protocol

from scipy.special import ndtri

from app.stats.approximation.normal_trials import final_se
from app.stats.simulation.appendix import null_population
from app.stats.simulation.proposing.candidate import Candidate, misses_power, power_of
from app.stats.simulation.proposing.family import Recipe
from app.stats.simulation.proposing.maker import DesignMaker
from app.stats.simulation.proposing.screening import size_for_power
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary, error_unit

# A mean width is known closely from few trials.
_MOST_PILOT_TRIALS = 300
MOST_TRIALS_TO_COMPARE = 1_000
# A figure that looks wrong in so few trials is simulated this many times as much again.
_SECOND_OPINION = 3
_MOST_RESIZINGS = 3


class Worker(Protocol):
    """What runs the search's studies. A `share` is a part of the whole search, for its progress."""

    def run(self, study: Study, share: float) -> Summary: ...

    def advance(self, share: float) -> None: ...


class FullSimulation:
    def __init__(
        self, maker: DesignMaker, worker: Worker, *, target_power: float, replicates: int, seed: int
    ) -> None:
        self._maker = maker
        self._worker = worker
        self._target_power = target_power
        self._replicates = replicates
        self._seed = seed
        self._other_seeds = count(seed)

    def variance_correction(self, recipe: Recipe, size: int, *, share: float) -> float:
        """Find how many times the approximation's variance a design with no looks really has."""
        pilot = self._study(recipe, size, min(self._replicates, _MOST_PILOT_TRIALS))
        width = self._worker.run(pilot, share).averages["width"]
        if not width.mean:
            return 1.0
        critical_z = -ndtri(pilot.design.analysis.alpha / 2)
        se = width.mean * error_unit(pilot.population) / 2 / critical_z
        return float(se / final_se(pilot.design, self._maker.pace)) ** 2

    def compare(self, recipe: Recipe, size: int, *, max_size: int, share: float) -> Candidate:
        """Simulate just enough trials to choose by."""
        trials = min(self._replicates, MOST_TRIALS_TO_COMPARE)
        return self._simulate(recipe, size, trials, max_size=max_size, share=share, afresh=False)

    def check(self, recipe: Recipe, size: int, *, max_size: int, share: float) -> Candidate:
        """Simulate all the request's replicates, on random numbers that nothing else has used."""
        trials = self._replicates
        return self._simulate(recipe, size, trials, max_size=max_size, share=share, afresh=True)

    def _simulate(
        self, recipe: Recipe, size: int, trials: int, *, max_size: int, share: float, afresh: bool
    ) -> Candidate:
        """Simulate a recipe, and size it again while it clearly misses the power."""
        target = self._target_power
        for resizings in range(_MOST_RESIZINGS + 1):
            study = self._study(recipe, size, trials)
            if afresh or resizings:
                study = self._with_other_numbers(study, trials)
            design = study.design
            under_effect = self._worker.run(study, 0 if resizings else share / 2)
            if trials <= MOST_TRIALS_TO_COMPARE and misses_power(design, under_effect, target):
                under_effect += self._second_opinion(study)

            size = size_for_power(design, power_of(design, under_effect), target, trials)
            size = max(min(size, max_size), self._maker.smallest_size)
            if size == design.size or not misses_power(design, under_effect, target):
                break

        null = null_population(study.population)
        assert null is not None, "the request was refused if there is none"
        null_study = self._with_other_numbers(replace(study, population=null), trials)
        under_null = self._worker.run(null_study, share / 2)
        candidate = Candidate(recipe, study, under_effect, under_null, checked_afresh=afresh)
        if candidate.has_too_many_false_findings:
            candidate.under_null += self._second_opinion(null_study)
        return candidate

    def _study(self, recipe: Recipe, size: int, trials: int) -> Study:
        design = self._maker.design(recipe, size)
        return Study(design, self._maker.population(design), trials, self._seed)

    def _second_opinion(self, study: Study) -> Summary:
        more = self._with_other_numbers(study, _SECOND_OPINION * study.replicates)
        return self._worker.run(more, share=0)

    def _with_other_numbers(self, study: Study, trials: int) -> Study:
        return replace(study, replicates=trials, seed=next(self._other_seeds), fresh=True)

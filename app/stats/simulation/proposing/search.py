"""The search: size the conventional trial, screen the family, and simulate the best in full."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import floor

from app.common.errors import InvalidInput, Mistake
from app.common.limits import MAX_PARTICIPANTS
from app.common.wording import percent
from app.stats.core.schemas import Note
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.appendix import null_population
from app.stats.simulation.fixed_ratio import best_fixed_ratio
from app.stats.simulation.proposal_schemas import Proposal, ProposalSearch, ProposeRequest
from app.stats.simulation.proposing.candidate import Candidate, most_false_findings
from app.stats.simulation.proposing.choice import checked_winner, finding, recommended
from app.stats.simulation.proposing.family import (
    ADAPTIVE,
    CONVENTIONAL,
    Recipe,
    describe_family,
    name_of,
    recipes_with_looks,
)
from app.stats.simulation.proposing.maker import DesignMaker
from app.stats.simulation.proposing.screening import Screen, Screened
from app.stats.simulation.proposing.trying import FullSimulation, Worker
from app.stats.simulation.study import Study
from app.stats.simulation.summary import error_unit

_USUAL_GROWTH = 1.3
_FEWEST_SCREENING_TRIALS = 1_000
_MOST_SCREENING_TRIALS = 3_000
# A size that will be simulated is found from this many times the trials that rank the recipes.
_CLOSER_LOOK = 10
# A rough size that is just within the limit may turn out to be over it.
_ROOM_UNDER_THE_LIMIT = 0.98
_LEAST_BENEFIT = 1e-9
# The search's work is about that of so many studies of a design with four looks.
_STUDIES_IN_ALL = 5

# These are shares of the search's progress. Checking the winner has the rest.
_PILOT_SHARE = 0.01
_CONVENTIONAL_SHARE = 0.08
_SCREENING_SHARE = 0.15
_COMPARING_SHARE = 0.3


class DesignSearch:
    """Making one is quick, and refuses a scenario under which nothing can be proposed."""

    def __init__(
        self,
        design: Design,
        scenario: Scenario,
        request: ProposeRequest,
        replicates: int,
        seed: int,
    ) -> None:
        self._request = request
        self._replicates = replicates
        self._seed = seed
        self._trials = min(max(replicates, _FEWEST_SCREENING_TRIALS), _MOST_SCREENING_TRIALS)
        self._maker = DesignMaker(design, scenario)
        self._screen = Screen(self._maker, request.power)
        # If the conventional trial has to be sized again, the others will be off by as much.
        self._resized_by = 1.0

        _refuse_if_nothing_to_show(self._maker, design)
        size = design.size
        # Follow-up grows with the trial, so the pace is learnt again near the size that is found.
        for _ in range(2):
            size = self._screen.size(CONVENTIONAL, size, _FEWEST_SCREENING_TRIALS)
            _refuse_if_too_large(size)
            self._maker.learn_from(self._maker.design(CONVENTIONAL, floor(_USUAL_GROWTH * size)))
        self._first_size = size

        with_looks = self._maker.design(Recipe(looks=4), floor(_USUAL_GROWTH * size))
        study = Study(with_looks, self._maker.population(with_looks), replicates, seed)
        self.work = _STUDIES_IN_ALL * study.work
        """A rough count of steps, as a study's is."""

    def run(self, worker: Worker) -> tuple[list[Proposal], ProposalSearch]:
        power = self._request.power
        full = FullSimulation(
            self._maker, worker, target_power=power, replicates=self._replicates, seed=self._seed
        )
        conventional = self._size_the_conventional_trial(full)
        max_size = self._request.max_size or floor(_USUAL_GROWTH * conventional.design.size)

        parts = best_fixed_ratio(conventional.design, conventional.study.population)
        best_ratio = None if parts == conventional.design.parts else tuple(parts)
        screened = self._screen_looks(worker, conventional.design, best_ratio)
        sizes = {}
        for rough in self._most_promising(screened, conventional.design, max_size):
            sizes[rough.recipe] = self._close_size(rough.recipe, rough.size)
        without_looks = [Recipe(ratio=best_ratio), ADAPTIVE] if best_ratio else [ADAPTIVE]
        for recipe in without_looks:
            sizes[recipe] = self._size_by_pilot(full, recipe, conventional.design.size)

        candidates = {CONVENTIONAL: conventional}
        for recipe, size in sizes.items():
            if size <= max_size:
                share = _COMPARING_SHARE / len(sizes)
                candidates[recipe] = full.compare(recipe, size, max_size=max_size, share=share)
        winner = checked_winner(full, candidates, power=power, max_size=max_size)

        others = [each for each in candidates.values() if each is not winner]
        left_out = [
            each for each in others if each is not conventional and not each.is_sound(power)
        ]
        kept = [each for each in others if each is conventional or each.is_sound(power)]
        kept.sort(key=lambda candidate: candidate.people.mean)
        proposals = [candidate.as_proposal() for candidate in [winner, *kept]]
        return proposals, ProposalSearch(
            finding=finding(proposals, max_size),
            family=describe_family(conventional.design),
            tried=1 + len(without_looks) + len(screened),
            target_power=power,
            max_size=max_size,
            follow_up_months=self._maker.follow_up_months,
            notes=list(self._notes(conventional, left_out, max_size)),
        )

    def _size_the_conventional_trial(self, full: FullSimulation) -> Candidate:
        size = self._size_by_pilot(full, CONVENTIONAL, self._first_size)
        conventional = full.check(
            CONVENTIONAL, size, max_size=MAX_PARTICIPANTS, share=_CONVENTIONAL_SHARE
        )
        self._resized_by = conventional.design.size / size
        self._screen.correction *= self._resized_by
        return conventional

    def _size_by_pilot(self, full: FullSimulation, recipe: Recipe, start: int) -> int:
        """Size a design with no looks, and leave the approximation corrected for it."""
        correction = full.variance_correction(recipe, start, share=_PILOT_SHARE)
        self._screen.correction = correction * self._resized_by
        return self._close_size(recipe, start)

    def _close_size(self, recipe: Recipe, start: int) -> int:
        return self._screen.size(recipe, start, _CLOSER_LOOK * self._trials)

    def _screen_looks(
        self, worker: Worker, conventional: Design, ratio: tuple[int, ...] | None
    ) -> list[Screened]:
        has_effect = self._maker.planned_benefit > _LEAST_BENEFIT
        recipes = list(recipes_with_looks(conventional, ratio, has_planned_effect=has_effect))
        # Recipes that differ only in their looks need nearly the same size, which saves steps.
        last_sizes: dict[Recipe, int] = {}
        screened = []
        for recipe in recipes:
            alike = replace(recipe, looks=0, drops_arms=False)
            rough = self._screen.rank(
                recipe, last_sizes.get(alike, conventional.size), self._trials
            )
            last_sizes[alike] = rough.size
            screened.append(rough)
            worker.advance(_SCREENING_SHARE / len(recipes))
        return screened

    def _most_promising(
        self, screened: list[Screened], conventional: Design, max_size: int
    ) -> list[Screened]:
        """Pick the best of all, the one to recommend, and the best of two simpler kinds."""
        allowed = []
        for rough in screened:
            is_small_enough = rough.size <= _ROOM_UNDER_THE_LIMIT * max_size
            if is_small_enough and rough.false_findings <= most_false_findings(conventional):
                allowed.append(rough)
        allowed.sort(key=lambda rough: (round(rough.people), rough.recipe.complexity))
        people = {rough.recipe: rough.people for rough in allowed}
        simplest = recommended(people, conventional.size)
        kinds: list[Callable[[Recipe], bool]] = [
            lambda recipe: True,
            lambda recipe: recipe == simplest,
            lambda recipe: recipe.looks == 1,
            lambda recipe: not recipe.drops_arms,
        ]

        # Two of one name would only puzzle a reader, so the first of them stands for both.
        by_name: dict[str, Screened] = {}
        for is_of_kind in kinds:
            best = next((rough for rough in allowed if is_of_kind(rough.recipe)), None)
            if best is None:
                continue
            design = self._maker.design(best.recipe, best.size)
            name = name_of(best.recipe, design)
            if design.horizon > 1 and (name not in by_name or best.recipe == simplest):
                by_name[name] = best
        return list(by_name.values())

    def _notes(
        self, conventional: Candidate, left_out: list[Candidate], max_size: int
    ) -> Iterator[Note]:
        if conventional.design.size > max_size:
            yield Note(
                code="over-max-size",
                detail=f"The conventional trial needs {conventional.design.size:,} people, which "
                f"is more than the {max_size:,} allowed. Allow more, or ask for less power.",
            )
        if not conventional.is_sound(self._request.power):
            yield Note(
                code="conventional-unsound",
                detail=f"Even the conventional trial has {_error_rates(conventional)}. Give more "
                "replicates, and if that stays, check the scenario and the design's analysis.",
            )
        for candidate in left_out:
            name = name_of(candidate.recipe, candidate.design)
            detail = f"“{name}” is left out, since in full it has {_error_rates(candidate)}."
            yield Note(code="left-out", detail=detail)
        if self._maker.waits_until_due:
            yield Note(
                code="waits-until-due",
                detail="The scenario has some results known early. Every proposal therefore sets "
                "`counts_after_days`, so that an interim counts none before it is due.",
            )


def _error_rates(candidate: Candidate) -> str:
    power = percent(candidate.power)
    return f"a power of {power} and {percent(candidate.false_findings)} false findings"


def _refuse_if_nothing_to_show(maker: DesignMaker, design: Design) -> None:
    population = maker.population(design)
    if null_population(population) is None:
        detail = "No treatment could be worse by the whole margin. Check the margin and the arms."
        raise InvalidInput([Mistake(("propose",), detail)])
    if maker.planned_benefit + design.margin < _LEAST_BENEFIT * error_unit(population):
        aim = "within the margin" if design.margin else "better than the control"
        detail = (
            f"Under the scenario no treatment is {aim}, where {design.outcome.better} is better, "
            "so no size gives the power. Check the arms and the outcome's `better`."
        )
        raise InvalidInput([Mistake(("propose",), detail)])


def _refuse_if_too_large(size: int) -> None:
    if _USUAL_GROWTH * size > MAX_PARTICIPANTS:
        detail = (
            f"This power would take about the {MAX_PARTICIPANTS:,} people that a trial can have, "
            "or more. Check the effect, and that the follow-up lets the outcomes come."
        )
        raise InvalidInput([Mistake(("propose", "power"), detail)])

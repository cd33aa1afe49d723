"""Turning a recipe into a design of a given size, and that design into a population."""

from dataclasses import replace
from itertools import pairwise
from math import ceil

import numpy as np

from app.common.limits import MAX_STAGES
from app.stats.approximation.normal_trials import events_by_the_end
from app.stats.approximation.pace import Pace
from app.stats.core.population import Population
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.design.specs import StoppingSpec
from app.stats.outcomes.followed import FollowedOutcome
from app.stats.simulation.appendix import conventional_design, with_allocation
from app.stats.simulation.proposing.family import CONVENTIONAL, Recipe
from app.stats.simulation.search import resize_design
from app.stats.stopping.rule import OUTCOMES_FOR_A_LOOK

# The looks are spread over what is left of enrolment once this share of the information is in.
_FIRST_USEFUL_FRACTION = 0.15
_FUTILITY_FROM = 0.1
_STAGES_TO_ADAPT = 4
# By this many mean lags, 95% of the last person's outcomes have been entered.
_LAGS_TO_WAIT = 3
_MOST_FOLLOW_UP_STAGES = 12
_ROUNDING = 1e-9


class DesignMaker:
    """Every design that it makes has the same follow-up, so that their months can be compared."""

    def __init__(self, design: Design, scenario: Scenario) -> None:
        population = make_population(design, scenario)
        assert scenario.recruitment_per_month is not None, "the scenario is checked to be in months"
        self.per_month = scenario.recruitment_per_month
        self._states_follow_up = scenario.follow_up_months is not None
        self.follow_up_months = _follow_up_months(design, scenario, population)
        self._scenario = scenario.model_copy(update={"follow_up_months": self.follow_up_months})

        self.waits_until_due = bool(population.timetable and population.timetable.ones_come_early)
        """Some results are known early, so its designs count none before it is due."""
        if self.waits_until_due:
            days = ceil(scenario.days_to_outcome(design) or 0)
            outcome = design.outcome.model_copy(update={"counts_after_days": days})
            design = design.changed(outcome=outcome)
        analysis = design.analysis.model_copy(update={"stopping": None})
        self._base = design.changed(analysis=analysis)
        self._conventional = conventional_design(self._base, population)
        self._balanced = with_allocation(self._base, objective="equal", assignment="balanced")
        self.learn_from(self._base)

    def learn_from(self, design: Design) -> None:
        """Take the pace and the true effects from a design of about the size that will be made."""
        population = self.population(design)
        self.pace = Pace.of(population, self.per_month, self.follow_up_months)
        self.effects = population.effects[:, 0]

    @property
    def planned_benefit(self) -> float:
        """How much better the best treatment is, as effects are analysed."""
        return float((self._base.benefit_sign * self.effects).max())

    @property
    def smallest_size(self) -> int:
        return max(len(self._base.stages), 4 * len(self._base.arms))

    def population(self, design: Design) -> Population:
        """Give the design's population, which drifts as far in all whatever its stages."""
        population = make_population(design, self._scenario)
        if len(design.stages) == 1 or not population.drift.any():
            return population
        stretch = (len(self._base.stages) - 1) / (len(design.stages) - 1)
        return replace(population, drift=population.drift * stretch)

    def design(self, recipe: Recipe, size: int) -> Design:
        design = self._with_allocation(recipe)
        # Unlike a copy, `changed` leaves nothing cached behind.
        design = resize_design(design, size).changed()
        if recipe.looks:
            design = design.changed(stages=self._stages_for_looks(design, recipe.looks))
        elif recipe.adapts and len(design.stages) == 1:
            in_even_stages = design.changed(stages=[1] * _STAGES_TO_ADAPT)
            design = design.changed(stages=resize_design(in_even_stages, size).stages)
        follow_up_stages = min(self._follow_up_stages(design), MAX_STAGES - len(design.stages))
        design = design.changed(follow_up_stages=follow_up_stages)
        return self._with_stopping_rule(design, recipe) if recipe.looks else design

    def _with_allocation(self, recipe: Recipe) -> Design:
        if recipe == CONVENTIONAL:
            return self._conventional
        if recipe.adapts:
            return with_allocation(self._base, objective="power", assignment="balanced")
        if recipe.ratio:
            ratio = dict(zip(self._base.arms, recipe.ratio, strict=True))
            return with_allocation(
                self._base, objective="fixed", ratio=ratio, assignment="balanced"
            )
        return self._balanced

    def _stages_for_looks(self, design: Design, looks: int) -> list[int]:
        """Space the looks evenly. If too little is known before enrolment ends, give one stage."""
        size = design.size
        enrolled = np.linspace(0, size, 200)
        ends = np.array([[0], [size / self.per_month]])
        everyone = np.ones((1, 1))
        known = self.pace.outcomes_in_effect(enrolled / self.per_month, ends, everyone)
        in_the_end = self.pace.outcomes_in_effect(ends[1] + self.follow_up_months, ends, everyone)
        first_useful = float(np.interp(_FIRST_USEFUL_FRACTION * in_the_end[0], known, enrolled))
        if not design.outcome.kind.is_followed:
            # No test is made until every arm has enough outcomes, whatever the readouts tell.
            without_readouts = replace(self.pace, of_readouts=[], readout_shares=[])
            outcomes = without_readouts.outcomes_in_effect(
                enrolled / self.per_month, ends, everyone
            )
            enough = OUTCOMES_FOR_A_LOOK * sum(design.parts) / min(design.parts)
            first_useful = max(first_useful, float(np.interp(enough, outcomes, enrolled)))

        # The first look comes half a step after that.
        step = (size - first_useful) / (looks + 0.5)
        at_looks = [round(first_useful + step * (look + 0.5)) for look in range(looks)]
        stage_ends = sorted({0, *at_looks, size})
        return [end - start for start, end in pairwise(stage_ends)]

    def _follow_up_stages(self, design: Design) -> int:
        """Give enough stages for the follow-up, however the scenario counts their length."""
        if not self.follow_up_months:
            return 0
        least = 1
        if design.outcome.kind.is_followed:
            # Information goes on growing, so the design's own looks in follow-up can end it sooner.
            least = max(self._base.follow_up_stages, 1)
        if self._states_follow_up:
            return least
        last_stage_months = design.stages[-1] / self.per_month
        needed = ceil(self.follow_up_months / last_stage_months - _ROUNDING)
        return max(least, min(needed, _MOST_FOLLOW_UP_STAGES))

    def _with_stopping_rule(self, design: Design, recipe: Recipe) -> Design:
        if design.measure.goes_by_events and not design.outcome.planned_events:
            events = min(max(int(events_by_the_end(design, self.pace)), 1), design.size)
            outcome = design.outcome.model_copy(update={"planned_events": events})
            design = design.changed(outcome=outcome)

        futility_effect = None
        if recipe.futility.at_planned_effect:
            effect = design.benefit_sign * self.planned_benefit
            size_of_effect = abs(float(design.measure.as_reported(np.array(effect))))
            futility_effect = float(f"{size_of_effect:.4g}")
        stopping = StoppingSpec.model_construct(
            spending=recipe.spending,
            futility_power=recipe.futility.conditional_power,
            futility_from=_FUTILITY_FROM,
            futility_effect=futility_effect,
            drop_futile_arms=recipe.drops_arms,
        )
        return design.changed(analysis=design.analysis.model_copy(update={"stopping": stopping}))


def _follow_up_months(design: Design, scenario: Scenario, population: Population) -> float:
    """Give the scenario's own follow-up, or else the wait for the last person's outcome."""
    if scenario.follow_up_months is not None:
        return scenario.follow_up_months
    timetable = population.timetable
    assert timetable is not None, "the scenario is checked to be in months"
    kind = design.outcome.kind
    ends_with_event = isinstance(kind, FollowedOutcome) and kind.ends_with_event
    if ends_with_event and (design.follow_up_stages or scenario.days_to_outcome(design) is None):
        # A time to an event has no time point of its own, so the design's follow-up stays.
        return timetable.months - float(timetable.ends[len(design.stages)])
    known_after = max(timetable.after, float(timetable.ones_after.max()))
    return known_after + _LAGS_TO_WAIT * float(timetable.lags.max())

"""A recipe at a size, with what full simulation has found of it."""

from dataclasses import dataclass, replace
from math import sqrt

from app.stats.design.design import Design
from app.stats.simulation.proposal_schemas import EffectAndNull, MonteCarloErrors, Proposal
from app.stats.simulation.proposing.family import CONVENTIONAL, Recipe, description_of, name_of
from app.stats.simulation.results import notes_on_study
from app.stats.simulation.study import Study
from app.stats.simulation.summary import Summary

# A proposal may have this many times the false findings that alpha allows, which is 5.5% for 5%.
_TOLERATED_MULTIPLE_OF_ALPHA = 1.1


def most_false_findings(design: Design) -> float:
    # A test of non-inferiority is one-sided.
    allowed = design.analysis.alpha / 2 if design.analysis.margin else design.analysis.alpha
    return _TOLERATED_MULTIPLE_OF_ALPHA * allowed


def power_of(design: Design, summary: Summary) -> float:
    """Give the chance of showing a treatment to be better or, with a margin, non-inferior."""
    return _mean(summary, "non_inferior" if design.margin else "any_better")


def misses_power(design: Design, summary: Summary, target: float) -> bool:
    """Say whether the power is further from the target than Monte Carlo error explains."""
    return abs(power_of(design, summary) - target) > 2 * _error(target, summary)


@dataclass
class Candidate:
    recipe: Recipe
    study: Study
    """It is under the scenario as given."""
    under_effect: Summary
    under_null: Summary
    checked_afresh: bool = False

    @property
    def design(self) -> Design:
        return self.study.design

    @property
    def power(self) -> float:
        return power_of(self.design, self.under_effect)

    @property
    def false_findings(self) -> float:
        return _mean(self.under_null, "non_inferior" if self.design.margin else "any_rejected")

    @property
    def has_too_many_false_findings(self) -> bool:
        return self.false_findings > most_false_findings(self.design)

    @property
    def people(self) -> EffectAndNull:
        return self._both_ways("enrolled", self.design.size)

    @property
    def months(self) -> EffectAndNull:
        return self._both_ways("months", self._longest_months)

    def is_sound(self, target_power: float) -> bool:
        """Say whether it has the power, as far as can be told, and keeps to its error rate."""
        is_off = misses_power(self.design, self.under_effect, target_power)
        falls_short = is_off and self.power < target_power
        return not (falls_short or self.has_too_many_false_findings)

    def as_proposal(self) -> Proposal:
        study = replace(self.study, replicates=self.under_effect.trials)
        return Proposal(
            name=name_of(self.recipe, self.design),
            description=description_of(self.recipe, self.design),
            design=Design.checked(self.design.model_dump()),
            conventional=self.recipe == CONVENTIONAL,
            size=self.design.size,
            months=self._longest_months,
            power=self.power,
            type_one_error=self.false_findings,
            expected_size=self.people,
            expected_months=self.months,
            monte_carlo_se=MonteCarloErrors(
                power=_error(self.power, self.under_effect),
                type_one_error=_error(self.false_findings, self.under_null),
            ),
            checked_afresh=self.checked_afresh,
            notes=list(notes_on_study(study, self.under_effect)),
        )

    @property
    def _longest_months(self) -> float:
        assert self.study.population.timetable is not None, "the scenario is in months"
        return self.study.population.timetable.months

    def _both_ways(self, name: str, if_fixed: float) -> EffectAndNull:
        if name not in self.under_effect.averages:
            return EffectAndNull(effect=if_fixed, null=if_fixed)
        return EffectAndNull(
            effect=_mean(self.under_effect, name), null=_mean(self.under_null, name)
        )


def _mean(summary: Summary, name: str) -> float:
    return float(summary.averages[name].mean)


def _error(chance: float, summary: Summary) -> float:
    return sqrt(max(chance * (1 - chance), 0) / summary.trials)

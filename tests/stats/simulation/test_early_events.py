"""Events that are known before the outcome is due, and interims that wait for the rest."""

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.engine import run_trials
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from benchmarks.checks.early_events import mortality_design, postponed_deaths
from tests.stats.simulation.requests import NORMAL, request_for

METHODS = {
    "robust": {"allocation": {"method": "robust"}},
    "robust, person by person": {
        "allocation": {"method": "robust"},
        "baseline": {"age": {"type": "number"}},
    },
    "guarded": {"allocation": {"method": "guarded"}},
    "published": {"allocation": {"method": "published"}},
}


def result_of(design, scenario, replicates):
    request = {"designs": {"d": design}, "scenarios": {"s": scenario}, "appendix": False}
    request |= {"replicates": replicates, "seed": 1}
    return simulate(SimulationRequest.checked(request)).results[0]


def population_of(design, scenario):
    return make_population(Design.checked(design), Scenario.checked(scenario))


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.slow
def test_waiting_keeps_a_drug_that_only_postpones_death_from_stopping_the_trial():
    hasty = result_of(mortality_design("pocock", None), postponed_deaths(), 8_000)
    patient = result_of(mortality_design("pocock", 90), postponed_deaths(), 8_000)
    assert hasty.stopping.overall.benefit.value > 0.07
    assert patient.stopping.overall.benefit.value <= 0.028
    assert "outcomes-before-due" in codes(hasty)
    assert codes(patient) == []


def test_the_mean_day_of_an_event_sets_the_share_that_misses_its_stage():
    population = population_of(mortality_design("pocock", None), postponed_deaths())
    survivors, deaths = population.in_stage(0).delays[:, 1, :, 0, 0]
    assert survivors == pytest.approx([90 / 180, 90 / 180])
    assert deaths == pytest.approx([14 / 180, 36 / 180])


@pytest.mark.parametrize("mean_day", [0, 20, 70, 90, 130])
@pytest.mark.parametrize("wait", [None, 30, 104, 400])
def test_the_delays_are_those_of_people_with_dates(mean_day, wait):
    design = mortality_design("pocock", wait) | {"stages": [40, 150, 60], "follow_up_stages": 2}
    arm = {"mean": 0.3, "known_after_days": mean_day}
    scenario = {"arms": {"placebo": arm, "drug": arm}, "recruitment_per_month": DAYS_A_MONTH}
    population = population_of(design, scenario | {"reporting_lag_months": 10 / DAYS_A_MONTH})
    closes = np.array([40, 190, 250, 310, 370])
    rng = np.random.default_rng(1)
    people = 40_000
    death_days = mean_day
    if 0 < mean_day < 90:
        death_days = 90 * rng.beta(1, 90 / mean_day - 1, people)
    for stage, size in enumerate(design["stages"]):
        randomized = closes[stage] - rng.uniform(0, size, people)
        for value, days in enumerate([90, death_days]):
            arrives = np.searchsorted(closes, randomized + days + rng.exponential(10, people))
            may_count = np.searchsorted(closes, randomized + (wait or 0))
            counts = np.maximum(arrives, np.minimum(may_count, len(closes) - 1))
            expected = np.bincount(counts, minlength=6)[stage:5] / people
            found = population.in_stage(stage).delays[value, :, 0, 0, 0]
            assert found == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_engine_waits_at_interims_and_counts_all_at_the_end(method):
    raw = mortality_design("pocock", 135) | {"stages": [95, 95], "follow_up_stages": 0}
    raw |= {"analysis": {}} | METHODS[method]
    scenario = postponed_deaths() | {"recruitment_per_month": 95 / 180 * DAYS_A_MONTH}
    known = []
    deaths = []

    def watch(tally):
        known.append(tally.observed.sum() / 1_000)
        deaths.append(tally.sums.sum() / 1_000)

    design = Design.checked(raw)
    rng = np.random.default_rng(1)
    run_trials(rng, design, population_of(raw, scenario), 1_000, lambda: None, watch)
    assert known[0] == pytest.approx(95 / 4, rel=0.03)
    assert deaths[0] / known[0] == pytest.approx(0.3, abs=0.015)
    too_late = 95 * (0.7 * 90 + 0.3 * (14 + 36) / 2) / 180
    assert known[1] == pytest.approx(190 - too_late, rel=0.01)
    assert result_of(raw, scenario, 200).left_out.too_late.value == pytest.approx(too_late, abs=1)


def test_a_wait_that_outlasts_enrolment_leaves_nothing_to_adapt_to():
    outcome = {"type": "continuous", "due_after_days": 0, "counts_after_days": 400}
    arms = {"old": {"mean": 0, "sd": 1}, "new": {"mean": 0, "sd": 9}}
    request = request_for({"arms": arms, "recruitment_per_month": 20}, 20, outcome=outcome)
    [result] = simulate(request).results
    assert (result.fallbacks["nothing-arrived"].value, result.observed_share.value) == (1, 1)
    assert result.appendix.verdict.code == "outcomes-too-late"


@pytest.mark.slow
def test_under_delays_in_stages_an_event_waits_as_long_as_its_absence():
    placebo = {"mean": 0.3, "delay": [0.5, 0.5], "delay_if_high": [0.92, 0.08]}
    scenario = {"arms": {"placebo": placebo, "drug": placebo | {"delay_if_high": [0.8, 0.2]}}}
    hasty = result_of(mortality_design("pocock", None), scenario, 8_000)
    patient = result_of(mortality_design("pocock", 90), scenario, 8_000)
    assert hasty.stopping.overall.benefit.value > 0.07
    assert patient.stopping.overall.benefit.value <= 0.028
    assert codes(patient) == ["wait-assumed"]
    no_follow_up = mortality_design("pocock", 90) | {"follow_up_stages": 0}
    last_stage = population_of(no_follow_up, scenario).in_stage(3)
    assert last_stage.delays[1, 0, :, 0, 0] == pytest.approx([0.92, 0.8])


def test_a_wait_that_ends_before_the_outcome_is_due_is_refused_under_delays_in_stages():
    outcome = {"type": "continuous", "due_after_days": 90, "counts_after_days": 30}
    request = request_for(NORMAL, outcome=outcome)
    with pytest.raises(InvalidInput) as refusal:
        simulate(request)
    [mistake] = refusal.value.mistakes
    assert mistake.field == "designs.d.outcome.counts_after_days"
    assert "recruitment_per_month" in mistake.detail


@pytest.mark.parametrize(
    ("outcome", "arm", "months", "field"),
    [
        ("continuous", {"sd": 1}, {"recruitment_per_month": 9}, "arms.old.known_after_days"),
        ("binary", {"delay": [1]}, {}, "recruitment_per_month"),
    ],
)
def test_an_early_event_needs_a_binary_outcome_in_months(outcome, arm, months, field):
    arm = arm | {"mean": 0.3, "known_after_days": 14}
    scenario = {"arms": {"old": arm, "new": arm}} | months
    with pytest.raises(InvalidInput) as refusal:
        simulate(request_for(scenario, outcome={"type": outcome, "due_after_days": 90}))
    assert f"scenarios.s.{field}" in [mistake.field for mistake in refusal.value.mistakes]

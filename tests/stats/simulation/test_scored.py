"""Simulations of scales, counts, times to an event and ratios."""

from math import log

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.records import Records
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods.registry import method_for
from app.stats.simulation.engine import run_trials
from app.stats.simulation.run import simulate
from benchmarks.outcomes.cases import CASES, design_of, request_of, scenario_of

DEATHS = CASES["hazard ratio"]
EQUAL = {"objective": "equal"}


def result_of(design, scenario, replicates=300, **more):
    return simulate(request_of(design, scenario, replicates, **more)).results[0]


def population_for(case, **scenario):
    design = Design.checked(design_of(case))
    return make_population(design, Scenario.checked(scenario_of(case, **scenario)))


@pytest.mark.parametrize(
    ("name", "effect"),
    [
        ("risk ratio", 0.7),
        ("odds ratio, binary", 0.28 / 0.72 / (0.4 / 0.6)),
        ("odds ratio, scale", 1.7),
        ("rate ratio", 0.7),
        ("hazard ratio", 0.7),
        ("risk at a horizon", 0.5 ** (180 / 273.9375) - 0.5 ** (0.7 * 180 / 273.9375)),
    ],
)
def test_among_people_who_are_alike_the_true_effect_is_the_one_stated(name, effect):
    population = population_for(CASES[name])
    assert population.design.measure.as_reported(population.effects) == pytest.approx(effect)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_true_effect_is_what_a_huge_trial_finds_among_people_who_differ(name):
    case = CASES[name]
    baseline = {"age": {"sd": 1, "slope": 3 * case.pull}}
    design = design_of(case, 100_000, allocation=EQUAL, baseline={"age": {"type": "number"}})
    scenario = scenario_of(case, 100_000, baseline=baseline, drift=case.pull / 3)
    result = result_of(design, scenario, replicates=2)
    standard_error = result.interval_width.value / 3.92
    assert abs(result.bias.value) < 3.5 * standard_error


@pytest.mark.parametrize("name", CASES)
def test_a_population_can_be_given_any_effect_or_none(name):
    population = population_for(CASES[name], drift=CASES[name].pull)
    wanted = 0.5 * population.effects.item()
    assert population.with_effect(wanted).effects == pytest.approx(wanted)
    assert population.with_no_benefit(-wanted).effects == pytest.approx(-wanted)
    assert population.with_no_benefit(0).effects == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_a_simulated_trial_gets_the_plan_and_the_effect_that_it_would_get_live(name):
    case = CASES[name]
    design = Design.checked(design_of(case, 400, factors={"sex": ["F", "M"]}))
    population = make_population(design, Scenario.checked(scenario_of(case, 400)))
    seen = []
    finished = run_trials(
        np.random.default_rng(1),
        design,
        population,
        trials=3,
        check_cancelled=lambda: None,
        watch=lambda tally: seen.append(
            (tally.people, method_for(design).analyse(design, tally).overall())
        ),
    )

    people, effect = seen[2]
    plan = finished.used[:3, ..., 2:]
    values = people.value[:, 2]
    records = Records(
        stage=people.stage,
        arm=people.arm[:, 2],
        stratum=people.stratum[:, 2],
        value=values,
        delay=np.where(np.isnan(values), np.nan, 0),
        days=None if people.days is None else people.days[:, 2],
    ).with_plan(plan)
    live = method_for(design).interim(design, records, 3, plan)
    assert live.interim.effects[0].se == pytest.approx(effect.se[2])
    if design.outcome.kind.is_followed:
        assert np.transpose(live.next_probabilities) == pytest.approx(finished.used[3, ..., 2])


def test_a_trial_ends_at_its_planned_events_if_they_come_in_time():
    def follow_up(planned_events):
        outcome = DEATHS.outcome | {"planned_events": planned_events}
        return result_of(design_of(DEATHS, outcome=outcome), scenario_of(DEATHS), replicates=50)

    early = follow_up(60)
    assert early.follow_up.events.value == pytest.approx(60)
    assert early.follow_up.months.value < 16
    never = follow_up(290)
    assert never.follow_up.months.value == pytest.approx(22)
    assert "planned-events-not-reached" in [note.code for note in never.notes]


def test_dropout_and_the_months_of_follow_up_give_the_events_that_they_should():
    design = design_of(DEATHS, follow_up_stages=0, allocation=EQUAL)
    result = result_of(design, scenario_of(DEATHS._replace(treatment=DEATHS.control)))
    hazard = log(2) / 9
    either = hazard - log(0.9) / 12
    still_followed = (np.exp(-6 * either) - np.exp(-22 * either)) / (16 * either)
    expected = 300 * hazard / either * (1 - still_followed)
    assert result.follow_up.events.value == pytest.approx(expected, abs=2.5)
    assert result.duration_months == pytest.approx(22)


def test_one_power_curve_cannot_serve_two_measures():
    request = request_of(design_of(DEATHS), scenario_of(DEATHS), 10, power_curve={"effects": [0.5]})
    request.designs["risk"] = Design.checked(design_of(CASES["risk at a horizon"]))
    with pytest.raises(InvalidInput, match="different measures"):
        simulate(request)


def test_an_arm_with_no_events_counts_toward_the_power_by_its_exact_test():
    case = DEATHS._replace(treatment={"hazard_ratio": 0.001})
    result = result_of(design_of(case, 80), scenario_of(case, 80), replicates=50)
    assert result.fallbacks["no-estimate"].value > 0.8
    assert result.power.value == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_appendix_compares_designs_and_finds_the_type_one_error(name):
    case = CASES[name]
    design = design_of(case, 200, analysis={"margin": case.margin})
    result = result_of(design, scenario_of(case, 200), replicates=150, appendix=True)
    assert result.appendix.planned.type_i_error.value < 0.1
    assert result.appendix.planned.power.value > 0.5
    assert result.oracle.variance > 0


@pytest.mark.parametrize(
    ("name", "scenario", "more", "field"),
    [
        ("hazard ratio", {"dropout": 0.1, "dropout_per_year": None}, {}, "scenarios.it.dropout"),
        ("risk at a horizon", {"outcome_after_months": 3}, {}, "scenarios.it.outcome_after_months"),
        ("risk ratio", {}, {"power_curve": {"effects": [0.8, 3]}}, "power_curve.effects[1]"),
        ("rate ratio", {}, {"power_curve": {"effects": [0]}}, "power_curve.effects[0]"),
    ],
)
def test_a_request_that_cannot_be_simulated_is_refused_at_its_place(name, scenario, more, field):
    case = CASES[name]
    with pytest.raises(InvalidInput) as refusal:
        result_of(design_of(case), scenario_of(case, **scenario), **more)
    assert [mistake.field for mistake in refusal.value.mistakes] == [field]

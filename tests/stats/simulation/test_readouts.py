"""Simulated readouts are as their scenario says, and buy what theory says."""

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.engine import run_trials
from app.stats.simulation.run import simulate
from tests.stats.results.trials import codes
from tests.stats.simulation.requests import request_for
from tests.support.outcome_types import PAIN

READOUTS = {"early": {"due_after_days": 30}, "later": {"due_after_days": 90}}
TIMING = {"better": "higher", "due_after_days": 180, "readouts": READOUTS}
NUMBER = {"type": "continuous"} | TIMING
ARMS = {
    "continuous": {"old": {"mean": 0, "sd": 2}, "new": {"mean": 1, "sd": 2}},
    "binary": {"old": {"mean": 0.3}, "new": {"mean": 0.5}},
    "ordinal": {"old": {"shares": [0.5, 0.3, 0.2]}, "new": {"odds_ratio": 2}},
}
LAWS = {"early": {"correlation": -0.5, "effect_share": 0.5}, "later": {"correlation": 0.8}}
SCENARIO = {"arms": ARMS["continuous"], "recruitment_per_month": 20, "readouts": LAWS}
DESIGN = {"outcome": NUMBER, "factors": {}, "stages": [60] * 3, "follow_up_stages": 2}


def people_at_the_end(outcome=NUMBER, **scenario):
    design = Design.checked(
        DESIGN | {"arms": ["old", "new"], "outcome": outcome, "allocation": {"objective": "equal"}}
    )
    population = make_population(design, Scenario.checked(SCENARIO | scenario))
    return run_trials(np.random.default_rng(1), design, population, 300, lambda: None).tally.people


def result_of(scenario=SCENARIO, replicates=300, appendix=False, **design):
    request = request_for(scenario, replicates, {"appendix": appendix}, **(DESIGN | design))
    return simulate(request).results[0]


@pytest.mark.parametrize("outcome", [NUMBER, {"type": "binary"} | TIMING, PAIN | TIMING])
def test_each_readout_has_its_correlation_and_its_share_of_the_effect(outcome):
    people = people_at_the_end(outcome, arms=ARMS[outcome["type"]])
    values = np.array([people.value, *people.readouts])
    control, treated = values[:, people.arm == 0], values[:, people.arm == 1]
    assert np.corrcoef(treated)[0, 1:] == pytest.approx([-0.5, 0.8], abs=0.02)
    effects = treated.mean(axis=1) - control.mean(axis=1)
    assert effects[1:] / effects[0] == pytest.approx([0.5, 1], abs=0.1)


def test_dropout_is_spread_evenly_over_the_visits_and_nobody_comes_back():
    people = people_at_the_end(dropout=0.3)
    lacks = np.isnan([*people.readouts, people.value])
    assert lacks.mean(axis=(1, 2)) == pytest.approx([0.1, 0.2, 0.3], abs=0.01)
    assert (lacks[:-1] <= lacks[1:]).all()


def test_visits_can_be_missed_and_a_high_readout_can_drive_people_away():
    laws = {
        "early": LAWS["early"] | {"missed": 0.25},
        "later": LAWS["later"] | {"dropout_correlation": 0.9},
    }
    people = people_at_the_end(dropout=0.3, readouts=laws)
    early, later = people.readouts
    assert np.isnan(early).mean() == pytest.approx(1 - 0.9 * 0.75, abs=0.01)
    assert np.nanmean(later[np.isnan(people.value)]) > np.nanmean(later) + 2


def test_the_appendix_says_what_the_readouts_buy():
    gains = result_of(appendix=True).appendix.readouts
    # At month 9 a third have the outcome, two thirds the later readout, and 8 in 9 the early one.
    variance = 0.25 * 3 / 8 + (0.64 - 0.25) / 2 + 0.36
    assert (gains.stages[0].month, round(gains.stages[0].outcomes)) == (9, 62)
    assert gains.stages[0].worth == pytest.approx(62 * (1 / variance - 1), rel=0.2)
    assert abs(gains.stages[-1].worth) < 5
    assert "more outcomes" in gains.finding
    assert gains.without.power.value == pytest.approx(0.91, abs=0.06)


def test_the_oracle_counts_the_readouts_of_those_who_leave():
    leaving = SCENARIO | {"dropout": 0.6}
    variance = 16 * (0.25 / 0.8 + 0.39 / 0.6 + 0.36 / 0.4)
    assert result_of(leaving, replicates=2).oracle.variance == pytest.approx(variance, rel=0.01)


def test_a_design_does_not_see_a_readout_that_it_lacks_and_is_told_of_one_that_never_comes():
    plain = {"outcome": NUMBER | {"readouts": {}}, "replicates": 20}
    assert result_of(**plain) == result_of(SCENARIO | {"readouts": {}}, **plain)
    result = result_of(SCENARIO | {"readouts": {"early": LAWS["early"]}}, replicates=20)
    assert "readout-not-assumed" in codes(result)


def test_readouts_are_planned_in_months_and_need_their_days():
    in_stages = {name: arm | {"delay": [1]} for name, arm in ARMS["continuous"].items()}
    with pytest.raises(InvalidInput, match="recruitment_per_month"):
        result_of({"arms": in_stages, "readouts": LAWS})
    with pytest.raises(InvalidInput, match="due_after_days"):
        result_of(outcome=NUMBER | {"readouts": {"early": {}}})


@pytest.mark.parametrize("method", ["guarded", "robust"])
def test_giving_the_missing_a_value_dilutes_the_effect_by_the_share_who_leave(method):
    result = result_of(
        {"arms": ARMS["continuous"], "recruitment_per_month": 20, "dropout": 0.3},
        replicates=2_000,
        outcome=NUMBER | {"readouts": {}, "if_missing": -3},
        allocation={"method": method, "objective": "equal"},
    )
    assert result.bias.value == pytest.approx(-0.3, abs=0.04)
    assert (result.observed_share.value, codes(result).count("missing-given-a-value")) == (1, 1)

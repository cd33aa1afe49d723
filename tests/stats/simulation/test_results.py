"""Results against cases whose answer is known."""

import json
from math import sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from app.stats.core.scored_population import make_population
from app.stats.methods.shared.truth import TrueParameters
from app.stats.simulation.run import simulate
from app.stats.simulation.schemas import SimulationRequest
from app.stats.simulation.search import resize_design
from app.stats.simulation.summary import Average
from tests.stats.methods.strategies import designs
from tests.stats.simulation.requests import (
    BINARY,
    one_stratum,
    past_records,
    request_for,
    two_strata,
)

EVEN = {"factors": {}, "stages": [500, 500], "allocation": {"objective": "equal"}}
PROMPT = one_stratum({"mean": 5, "sd": 2, "delay": [1]}, {"mean": 5.3, "sd": 2, "delay": [1]})


def result_of(*args, **design):
    return simulate(request_for(*args, **design)).results[0]


def near(estimate, expected, slack=0.0):
    return abs(estimate.value - expected) <= 4 * estimate.se + slack


def test_a_plain_two_arm_trial():
    result, se = result_of(PROMPT, 20_000, **EVEN), sqrt(16 / 1000)
    assert result.true_effect == pytest.approx(0.3)
    assert result.oracle.bound == pytest.approx(16)
    assert near(result.n_mse, 16)
    assert near(result.bias, 0)
    assert near(result.coverage, 0.95)
    assert near(result.interval_width, 2 * 1.9623 * se, slack=5e-4)
    assert near(result.rejection_rate, norm.cdf(0.3 / se - 1.9623))
    assert near(result.treated_share, 0.5)
    assert result.n_mse.se == pytest.approx(16 * sqrt(2 / 20_000), rel=0.05)
    assert result.bias.se == pytest.approx(se / sqrt(20_000), rel=0.05)
    assert result.failure_rate is None
    assert result.notes == []


@pytest.mark.parametrize(("better", "failures"), [("higher", 0.55), ("lower", 0.45)])
def test_failures_count_everyone_and_outcomes_only_those_seen(better, failures):
    arms = ({"mean": mean, "delay": [0.5, 0.25, 0.25]} for mean in (0.3, 0.5))
    outcome = {"type": "binary", "better": better}
    result = result_of(one_stratum(*arms, drift=0.1), 2000, **EVEN, outcome=outcome)
    assert near(result.failure_rate, failures)
    assert result.oracle.failure_rate == pytest.approx(failures)
    assert near(result.observed_share, (0.75 + 0.5) / 2)


def test_delay_that_follows_the_outcome_biases_and_is_flagged():
    late = {"mean": 0.5, "delay": [1], "delay_if_high": [0.5]}
    request = request_for(one_stratum({"mean": 0.5, "delay": [1]}, late), 1000, **EVEN, **BINARY)
    [result] = simulate(request).results
    assert near(result.bias, 1 / 3 - 1 / 2)
    assert [note.code for note in result.notes] == ["low-coverage"]
    design = request.designs["d"]
    truth = TrueParameters.of(make_population(design, request.scenarios["s"]))
    assert truth.delay_cdf[:, 1].ravel().tolist() == [0.75, 0.75]


@pytest.mark.parametrize("outcome", [{}, BINARY])
def test_the_truth_of_resampled_records(outcome):
    old = [("F", "old", 0, 0), ("F", "old", 1, 1), ("F", "old", 1, 9), ("F", "old", None, None)]
    request = request_for({"records": past_records(*old, ("F", "new", 1, 2))}, **outcome)
    design = request.designs["d"]
    truth = TrueParameters.of(make_population(design, request.scenarios["s"]))
    assert truth.shares.ravel().tolist() == [1, 0]
    assert truth.means[:, 0, 0] == pytest.approx([2 / 3, 1])
    assert truth.variances[0, 0] == pytest.approx(2 / 9)
    assert pytest.approx(np.array([[0.25, 0.5, 0.5], [0, 0, 1]])) == truth.delay_cdf[:, :, 0, 0].T


def test_allocation_follows_the_spreads():
    arms = {"mean": 0, "sd": 1, "delay": [1]}, {"mean": 0, "sd": 3, "delay": [1]}
    result = result_of(two_strata(*arms), stages=[5000] * 2, allocation={"objective": "neyman"})
    women, men = result.allocation
    assert (women.covariates, women.share) == ({"sex": "F"}, 0.7)
    assert (women.stages[0].p05, women.stages[0].p95, women.stages[0].sd) == (0.5, 0.5, 0)
    for second, share in ((women.stages[1], 0.75), (men.stages[1], 0.25)):
        assert (second.median, second.oracle) == pytest.approx((share, share))
        assert second.p05 < second.mean.value < second.p95


def test_outcomes_that_never_come():
    never = {"mean": 0, "sd": 1, "delay": [0]}
    result = result_of(two_strata(never, never))
    assert (result.n_mse.value, result.coverage.value, result.oracle) == (None, 0, None)
    fired = {code for code, share in result.fallbacks.items() if share.value == 1}
    assert fired == {
        "thin-stratum",
        "nothing-arrived",
        "stratum-left-out",
        "no-estimate",
        "no-interval",
    }


def test_a_power_out_of_reach_is_counted():
    arm = {"mean": 0.5, "delay": [1]}
    allocation = {"objective": "failures", "max_variance": 0.1}
    result = result_of(two_strata(arm, arm), **BINARY, allocation=allocation)
    assert result.fallbacks["power-out-of-reach"].value == 1
    assert "power-out-of-reach" in [note.code for note in result.notes]


def test_the_sample_size_and_the_curve_follow_the_textbook():
    options = {"sample_size": {"power": 0.8}, "power_curve": {"effects": [0.4, 0, -0.2]}}
    output = simulate(request_for(PROMPT, 5000, options, **EVEN))
    [search], [curve] = output.searches, output.curves
    assert abs(search.size - 16 * (2.8016 / 0.3) ** 2) < 4 * search.size_se < 0.1 * search.size
    assert sum(search.stages) == search.size
    assert near(search.power, norm.cdf(0.3 / sqrt(16 / search.size) - 1.9623))
    just_under = max(tried.size for tried in search.tried if tried.power.value < 0.8)
    assert 0.995 * search.size <= just_under < search.size
    assert [point.effect for point in curve.points] == [-0.2, 0, 0.4]
    for point in curve.points:
        z = point.effect / sqrt(16 / 1000)
        assert near(point.power, norm.cdf(z - 1.9623) + norm.cdf(-z - 1.9623))


@pytest.mark.slow
def test_the_power_at_the_size_found_is_not_flattered_by_the_search():
    """With few replicates a search ends on a lucky run, whose power is always above the target."""
    excess = []
    for seed in range(40):
        options = {"sample_size": {"power": 0.8}, "seed": seed}
        [search] = simulate(request_for(PROMPT, 50, options, **EVEN)).searches
        excess.append(search.power.value - norm.cdf(0.3 / sqrt(16 / search.size) - 1.9623))
    assert np.mean(excess) == pytest.approx(0, abs=0.025)


def test_a_search_stops_at_its_largest_size():
    options = {"sample_size": {"power": 0.99, "max_size": 1500}}
    [search] = simulate(request_for(PROMPT, 500, options, **EVEN)).searches
    assert (search.size, [tried.size for tried in search.tried]) == (None, [1000, 1500])


@given(st.lists(st.integers(1, 1000), min_size=1, max_size=6), st.integers(0, 5000))
def test_a_resized_design_has_no_empty_stage(stages, extra):
    design = resize_design(request_for(stages=stages).designs["d"], len(stages) + extra)
    assert (design.size, len(design.stages)) == (len(stages) + extra, len(stages))
    assert min(design.stages) >= 1


def test_averages_add_up():
    values = np.random.default_rng(1).normal(1e6, 1, 50)
    summed = Average.of(values[:0]) + Average.of(values[:7]) + Average.of(values[7:])
    assert (summed.mean, summed.sd) == pytest.approx((values.mean(), values.std(ddof=1)))


@pytest.mark.slow
@settings(max_examples=100)
@given(designs(), st.data())
def test_any_design_and_scenario_give_finite_numbers(design, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    def arm():
        delay = {"delay": pick([0.6, 0.3], [1], [0], [0, 0, 1], [0.5, 0.5000001])}
        delay |= pick({}, {}, {"delay_if_high": [0.1, 0.9]})
        if design.outcome.type == "binary":
            return {"mean": pick(0.4, 0.7, 0, 1), **delay}
        return {"mean": pick(0, 1e9, -1e100), "sd": pick(1, 1e-100, 1e100), **delay}

    shares = np.array([1, *(pick(1, 0) for _ in range(len(design.strata) - 1))])
    strata = [
        {"covariates": covariates, "share": share, "arms": {name: arm() for name in design.arms}}
        for covariates, share in zip(design.strata, (shares / shares.sum()).tolist(), strict=True)
    ]
    extras = (
        {} if design.outcome.type == "binary" else pick({}, {"shape": "skewed"}, {"drift": 1e100})
    )
    given_design = design.model_dump()
    given_design["allocation"]["assignment"] = pick("coin", "dbcd")
    request = {"designs": {"d": given_design}, "scenarios": {"s": {"strata": strata, **extras}}}
    output = simulate(SimulationRequest.checked(request | {"replicates": pick(20, 1), "seed": 0}))
    json.dumps(output.model_dump(), allow_nan=False)

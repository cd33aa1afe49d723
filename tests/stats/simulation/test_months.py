"""Scenarios in a trialist's own terms, and the protocol's appendix."""

import numpy as np
import pytest

from app.common.errors import InvalidInput
from app.stats.core.scored_population import make_population
from app.stats.simulation.run import simulate
from tests.stats.simulation.requests import BINARY, NORMAL, request_for, two_strata
from tests.support.api import ok

ARMS = {"old": {"mean": 50, "sd": 12}, "new": {"mean": 54, "sd": 12}}
MONTHS = {"arms": ARMS, "recruitment_per_month": 20, "outcome_after_months": 6}
ROBUST = {"allocation": {"method": "robust"}, "stages": [60] * 5, "follow_up_stages": 2}
SITES = {"site": {"levels": {"Leeds": {"share": 0.8}, "York": {"share": 0.2, "shift": 5}}}}
PLAIN = {"appendix": False}


def result_of(scenario=(), replicates=400, options=(), **design):
    request = request_for(MONTHS | dict(scenario), replicates, options, **ROBUST | design)
    return simulate(request).results[0]


def population_of(scenario, **design):
    request = request_for(scenario, **design)
    return make_population(request.designs["d"], request.scenarios["s"])


def test_each_stage_s_delays_are_those_of_people_with_dates():
    arms = ARMS | {"new": ARMS["new"] | {"reporting_lag_months": 3, "dropout": 0}}
    scenario = MONTHS | {"arms": arms, "outcome_after_months": 2.5, "dropout": 0.2}
    population = population_of(scenario, stages=[20, 90, 40], follow_up_stages=2)
    rng, ends = np.random.default_rng(1), np.array([0, 1, 5.5, 7.5, 9.5, 11.5])
    for stage in range(3):
        for arm, (lag, kept) in enumerate([(0, 0.8), (3, 1)]):
            came = rng.uniform(*ends[stage : stage + 2], 10**5) + 2.5 + rng.exponential(lag, 10**5)
            counted = kept * np.histogram(came, ends[stage:])[0] / 10**5
            found = population.in_stage(stage).delays[0, :, arm, 0, 0]
            assert found == pytest.approx(counted, abs=0.005)
            by_the_end = population.delays[0, : 5 - stage, arm, 0, 0].sum()
            assert by_the_end == pytest.approx(counted.sum(), abs=0.005)


@pytest.mark.parametrize("design", [{}, {"baseline": {"pain": {"type": "number"}}}])
def test_who_is_left_out_and_why(design):
    found = result_of({"dropout": 0.15}, 1_000, PLAIN, follow_up_stages=1, **design)
    assert (found.duration_months, found.left_out.too_late.value) == (18, pytest.approx(51))
    assert found.left_out.total.value == pytest.approx(45 + 51, abs=1)
    assert found.observed_share.value == pytest.approx(0.68, abs=0.004)
    assert found.n_mse.value == pytest.approx(found.oracle.bound, rel=0.15)


def test_sparse_strata_leave_people_out_of_a_two_arm_analysis_alone():
    factors = {"ward": [*map(str, range(60))]}
    found = result_of(factors=factors, allocation={}, stages=[40] * 5, replicates=100).appendix
    assert found.planned.left_out.not_compared.value > 20
    assert found.conventional.left_out.not_compared.value == 0


def test_the_time_to_the_outcome_can_come_from_the_design():
    scenario = MONTHS | {"outcome_after_months": None}
    outcome = {"type": "continuous", "due_after_days": 365}
    assert population_of(scenario, outcome=outcome).timetable.after == pytest.approx(12, abs=0.01)


def test_a_factor_takes_its_shares_and_shifts_from_the_baseline():
    factors = {"sex": ["F", "M"], "site": ["Leeds", "York"]}
    population = population_of(MONTHS | {"baseline": SITES}, factors=factors)
    assert population.shares[:, 0] == pytest.approx([0.4, 0.1, 0.4, 0.1])
    assert (population.means[0, :, 0].tolist(), population.influences) == ([50, 55, 50, 55], [])


def test_strata_can_be_in_months_and_arms_in_stages():
    strata = [{"covariates": {"sex": x}, "share": 0.5, "arms": ARMS} for x in "FM"]
    assert result_of({"arms": None, "strata": strata}) == result_of()
    in_stages = {"arms": {name: arm | {"delay": [0.5, 0.3]} for name, arm in ARMS.items()}}
    [found] = simulate(request_for(in_stages, follow_up_stages=1)).results
    assert (found.duration_months, found.appendix) == (None, None)
    assert found.observed_share.value == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    "design",
    [{}, {"baseline": {"site": {"type": "site"}}}, {"factors": {"site": ["Leeds", "York"]}}],
)
def test_under_a_coin_the_worst_site_is_off_as_binomials_are(design):
    coin = {"allocation": {"method": "robust", "objective": "equal"}}
    found = result_of({"baseline": SITES}, 2_000, PLAIN, **coin | design)
    sizes = np.random.default_rng(1).multinomial(300, [0.8, 0.2], 10**5)
    expected = np.abs(np.random.default_rng(2).binomial(sizes, 0.5) - sizes / 2).max(axis=1).mean()
    assert found.site_imbalance.value == pytest.approx(expected, rel=0.05)


def test_sites_that_are_not_named_are_one_site_with_a_note():
    found = result_of(options=PLAIN, baseline={"site": {"type": "site"}}, replicates=20)
    assert (found.site_imbalance, found.notes[-1].code) == (None, "one-site")


@pytest.mark.parametrize(("follow_up", "noted"), [(0, True), (3, False)])
def test_follow_up_that_loses_many_outcomes_is_noted(follow_up, noted):
    result = result_of(options=PLAIN, follow_up_stages=follow_up)
    assert ("follow-up-too-short" in [note.code for note in result.notes]) == noted
    assert result.left_out.too_late.value <= result.left_out.no_outcome.value


@pytest.mark.slow
def test_the_search_keeps_the_rate_and_lengthens_the_trial():
    """Without follow-up, the last six months' 120 people are lost whatever the size."""
    options = PLAIN | {"sample_size": {"power": 0.8}}
    request = request_for(MONTHS, 2_000, options, **ROBUST | {"follow_up_stages": 0})
    [search] = simulate(request).searches
    assert search.size == pytest.approx(4 * 144 * 2.8**2 / 16 + 120, rel=0.06)
    assert search.duration_months == pytest.approx(search.size / 20)


def test_a_trial_that_stops_is_shorter():
    stops = {"analysis": {"stopping": {"spending": "pocock"}}}
    arms = ARMS | {"new": {"mean": 70, "sd": 12}}
    found = result_of({"arms": arms, "outcome_after_months": 0}, 50, PLAIN, **stops)
    assert (found.duration_months, found.stopping.expected_months.value) == (21, 3 + 6)


UNEQUAL = {"arms": ARMS | {"new": {"mean": 54, "sd": 48}}}
# No one ratio suits both strata, since the arm that varies more differs between them.
CROSSED = two_strata(ARMS["old"], UNEQUAL["arms"]["new"], arms=None, outcome_after_months=0)
RATES = {"arms": {"old": {"mean": 0.3}, "new": {"mean": 0.7}}, "outcome_after_months": 0}
KIND = {"method": "robust", "objective": "failures", "keep_power": {"effect": 0.4, "power": 0.8}}


@pytest.mark.parametrize(
    ("scenario", "design", "code", "words"),
    [
        (UNEQUAL | {"outcome_after_months": 0}, {}, "not-worth-adapting", "fixed ratio of 1:4"),
        (CROSSED, {}, "worth-adapting", "gains precision worth"),
        (
            CROSSED,
            {"allocation": {"objective": "equal"}},
            "worth-adapting",
            "gains precision worth",
        ),
        ({"outcome_after_months": 0}, {}, "not-worth-adapting", "not worth it"),
        ({}, {}, "outcomes-too-late", "180 of the 300"),
        (
            UNEQUAL | {"outcome_after_months": 12},
            {"follow_up_stages": 4},
            "outcomes-too-late",
            "all 300",
        ),
        ({}, {"stages": [300]}, "not-worth-adapting", "one enrolling stage"),
        (RATES, BINARY | {"allocation": KIND}, "worth-adapting", "fewer bad outcomes"),
        (
            UNEQUAL | {"outcome_after_months": 0, "drift": 30},
            {"allocation": {"method": "guarded"}},
            "not-worth-adapting",
            "its type I error is",
        ),
    ],
)
def test_the_verdict_on_adapting(scenario, design, code, words):
    verdict = result_of(scenario, **design).appendix.verdict
    assert (verdict.code, words in verdict.detail) == (code, True), verdict


def test_the_appendix_has_both_designs_power_and_type_i_error_and_changes_no_other_figure():
    found = result_of(replicates=3_000)
    for figures in found.appendix.planned, found.appendix.conventional:
        assert figures.power.value == pytest.approx(0.815, abs=0.03)
        assert figures.type_i_error.value == pytest.approx(0.05, abs=0.013)
    assert found.model_copy(update={"appendix": None}) == result_of((), 3_000, PLAIN)
    assert simulate(request_for(NORMAL, options={"appendix": True})).results[0].appendix


@pytest.mark.slow
def test_with_a_margin_the_null_is_at_the_margin():
    alike = result_of({"arms": dict.fromkeys(ARMS, ARMS["old"])}, 3_000, analysis={"margin": 4})
    assert (alike.null_is_true, alike.power) == (False, alike.non_inferiority_rate)
    assert alike.appendix.planned.type_i_error.value == pytest.approx(0.025, abs=0.009)
    assert result_of({"arms": dict.fromkeys(ARMS, ARMS["old"])}, 5, PLAIN).null_is_true


@pytest.mark.parametrize(
    ("scenario", "field"),
    [
        ({"recruitment_per_month": None}, "recruitment_per_month"),
        ({"outcome_after_months": None}, "outcome_after_months"),
        ({"recruitment_per_month": None, "outcome_after_months": None}, "arms.old.delay"),
        ({"dropout": 15}, "dropout"),
        ({"arms": {"old": ARMS["old"]}}, "arms.new"),
        ({"arms": ARMS | {"old": ARMS["old"] | {"delay": [1]}}}, "arms.old.delay"),
        ({"strata": NORMAL["strata"]}, "strata"),
        ({"baseline": {"sex": {"levels": {"F": {}}}}}, "baseline.sex"),
    ],
)
def test_a_mistake_is_named(scenario, field):
    with pytest.raises(InvalidInput) as refusal:
        result_of(scenario)
    assert f"scenarios.s.{field}" in [mistake.field for mistake in refusal.value.mistakes]


def test_the_oracle_takes_a_scenario_in_months(sqlite_api):
    design = request_for(**ROBUST).designs["d"].model_dump()
    body = {"design": design, "scenario": MONTHS | {"dropout": 0.2}}
    assert ok(sqlite_api.post("/v1/analyses/oracle", json=body))["variance"] == pytest.approx(720)

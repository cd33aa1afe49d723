from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from app.stats.methods.robust_v1.failures import fewest_failures
from app.stats.methods.robust_v1.precision import PlanningFacts, most_precise, with_floor
from tests.stats.results.trials import codes, interim_at, make_design, make_records
from tests.support.api import BINARY

THREE = {"arms": ["usual", "low", "high"]}


def problem(seed):
    rng = np.random.default_rng(seed)
    arms, strata, stages = rng.choice([2, 3, 4, 8]), rng.choice([1, 3]), rng.choice([2, 4])
    harm, floor = rng.uniform(0.15, 0.85, (arms, strata, 1)), rng.choice([0.01, 0.5 / arms])
    facts = PlanningFacts(
        shares=rng.dirichlet([2] * strata)[:, None],
        variances=harm * (1 - harm),
        scale=np.ones(1),
        known=rng.uniform(0.1, 1, (stages, arms, strata, 1)),
        used=np.full((rng.integers(stages), arms, strata, 1), 1 / arms),
        sizes=rng.integers(20, 100, stages).astype(float),
    )
    bound = facts.variance(most_precise(facts, floor)).max() * rng.choice([0.7, 1.02, 1.2, 3])
    return facts, harm, np.full((arms - 1, 1), bound), floor


def by_cvxpy(facts, costs, bounds, floor):
    plans = [cp.Variable(costs.shape[1:3]) for _ in costs]
    limits = [x for plan in plans for x in (plan >= floor, cp.sum(plan, axis=0) == 1)]
    for arm, bound in enumerate(bounds[:, 0], 1):
        variance = 0
        for stratum, share in enumerate(facts.shares[:, 0]):
            pairs = (
                cp.multiply(plan[[0, arm], stratum], yields[[0, arm], stratum, 0])
                for plan, yields in zip(plans, facts.yields, strict=True)
            )
            variance += share * cp.inv_pos(
                facts.secured[arm - 1, stratum, 0] + sum(map(cp.harmonic_mean, pairs)) / 2
            )
        limits.append(variance <= bound)
    cost = sum(cp.sum(cp.multiply(c[..., 0], plan)) for c, plan in zip(costs, plans, strict=True))
    return cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize("seed", range(16))
def test_the_fewest_failures_are_those_of_a_general_solver_on_any_processor(seed):
    facts, harm, bounds, floor = problem(seed)
    costs = facts.stage_shares[len(facts.used) :] * facts.shares * harm
    found, least = (
        fewest_failures(facts, harm, bounds, floor),
        by_cvxpy(facts, costs, bounds, floor),
    )
    assert (found.solved.item(), found.within_bounds.item()) == (True, np.isfinite(least))
    if np.isfinite(least):
        assert (costs * found.probabilities).sum() == pytest.approx(least, abs=2e-5)
        assert found.probabilities.min() >= floor
        rounded = fewest_failures(
            replace(facts, variances=facts.variances * (1 + 1e-14)), harm, bounds, floor
        )
        assert rounded.probabilities == pytest.approx(found.probabilities, abs=1e-8)


def test_what_the_floor_takes_is_shared_out_again_until_no_arm_is_under_it():
    wanted = np.array([1, 10.5, 30, 58.5])[None, :, None, None]
    expected = [0.1, 0.1, 0.8 * 30 / 88.5, 0.8 * 58.5 / 88.5]
    assert with_floor(wanted, 0.1).ravel() == pytest.approx(expected)


def test_with_nothing_known_the_control_gets_the_root_of_the_number_of_other_arms():
    design = make_design(arms=list("abcde"))
    interim = interim_at(design, make_records(design, delays=(0.0,)), 1)
    assert list(interim.strata[0].probabilities.values()) == pytest.approx([1 / 3, *[1 / 6] * 4])
    assert interim.projected.variance is None


def test_the_plan_follows_the_spread_and_the_delays_and_says_so():
    design = make_design(**THREE, stages=[3_000] * 3)
    records = make_records(design, delays=(1,))
    records.value[records.arm == 1] *= 3
    slow = (records.arm == 2) & (np.arange(design.size) % 4 > 0)
    records.delay[slow] = records.value[slow] = np.nan
    [stratum] = interim_at(design, records, 2).strata
    wanted = np.array([2**0.5, 3, 0.25**-0.5])
    assert list(stratum.probabilities.values()) == pytest.approx(wanted / wanted.sum(), abs=0.03)
    assert "so low gets the most people" in stratum.reason and "times as much" in stratum.reason


@pytest.mark.parametrize(("better", "favoured"), [("higher", "high"), ("lower", "usual")])
def test_failures_favours_the_better_arm_once_each_has_a_few_outcomes(better, favoured):
    allocation = {"objective": "failures", "max_variance": 4}
    design = make_design(
        **THREE, outcome=BINARY | {"better": better}, stages=[9, 600, 600], allocation=allocation
    )
    records = make_records(design, effect=0.15)
    records.value[(records.arm == 2) & (np.arange(design.size) % 2 == 0)] += 1
    records = replace(records, value=np.minimum(records.value, 1))
    assert "too-few-outcomes" in codes(interim_at(design, records, 1))
    interim = interim_at(design, records, 2)
    chances = interim.strata[0].probabilities
    assert max(chances, key=chances.get) == favoured
    assert interim.projected.variance <= 4


def test_a_fixed_ratio_never_moves():
    design = make_design(allocation={"objective": "fixed", "ratio": {"New": 4, "usual": 2}})
    [stratum] = interim_at(design, make_records(design, effect=3), 2).strata
    assert stratum.probabilities == pytest.approx({"usual": 1 / 3, "new": 2 / 3})
    assert stratum.reason == "The design allocates 1:2 throughout."

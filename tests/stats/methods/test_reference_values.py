"""Values that were worked out apart from this code."""

from dataclasses import replace

import numpy as np
import pytest

from app.stats.assignment.dbcd import BiasedCoin
from app.stats.core.scored_population import make_population
from app.stats.methods.registry import method_for
from app.stats.methods.shared.truth import TrueParameters
from app.stats.methods.two_arm.planning.oracle import best_possible
from benchmarks.cases import case_request
from tests.stats.results.trials import make_design


def oracle(name, *, first_stage_equal=False, stratum=None, **allocation):
    request = case_request(name, 1, allocation={"method": "published"} | allocation)
    design = request.designs[name]
    truth = TrueParameters.of(make_population(design, request.scenarios[name]))
    if stratum is not None:
        alone = 1.0 * (np.arange(len(truth.shares)) == stratum)[:, None]
        truth = replace(truth, shares=alone)
    return best_possible(
        method_for(design).rules, design, truth, first_stage_equal=first_stage_equal
    )


def to_four_places(expected):
    return pytest.approx(np.array(expected), abs=5.1e-5)


@pytest.mark.parametrize(
    ("objective", "first_stage_equal", "variance", "plan"),
    [
        ("equal", False, 7.7528, [[0.5] * 4] * 2),
        ("neyman", False, 5.2971, [[0.36 / 2.42] * 4, [0.82 / 1.13] * 4]),
        ("power", False, 5.2884, [[0.2712, 0.1, 0.1, 0.1], [0.9, 0.7674, 0.9, 0.1]]),
        ("power", True, 5.4034, [[0.5, 0.1, 0.1, 0.1], [0.5, 0.9, 0.9, 0.5332]]),
    ],
)
def test_two_strata(objective, first_stage_equal, variance, plan):
    found = oracle("sex", objective=objective, first_stage_equal=first_stage_equal)
    assert found.variance == to_four_places(variance)
    assert to_four_places(plan) == found.plan[:, 1].T


@pytest.mark.parametrize(
    ("stratum", "variances", "plan"),
    [
        (0, [38.0088, 37.4840, 33.5241], [0.1, 0.7108, 0.9, 0.9]),
        (1, [41.8046, 41.7381, 41.1733], [0.1, 0.5125, 0.9, 0.9]),
        (2, [44.6609, 43.5469, 42.8315], [0.9, 0.5714, 0.1, 0.1]),
        (3, [42.5633, 42.3730, 39.0856], [0.9, 0.1, 0.3355, 0.1]),
    ],
)
def test_four_strata(stratum, variances, plan):
    objectives = "equal", "neyman", "power"
    found = [oracle("four-strata", stratum=stratum, objective=name) for name in objectives]
    assert [each.variance for each in found] == to_four_places(variances)
    assert found[-1].plan[:, 1, stratum] == to_four_places(plan)


@pytest.mark.parametrize(
    ("limit", "first_stage_equal", "failure_rate", "plan"),
    [
        (1.2, True, 0.26549, [[0.5, 0.4279, 0.9, 0.9], [0.5, 0.4118, 0.9, 0.9]]),
        (1.68, True, 0.24131, [[0.5, 0.8891, 0.9, 0.9], [0.5, 0.8714, 0.9, 0.9]]),
        (1.2, False, 0.26514, [[0.1, 0.8363, 0.9, 0.9], [0.1, 0.8155, 0.9, 0.9]]),
    ],
)
def test_fewest_failures(limit, first_stage_equal, failure_rate, plan):
    found = oracle(
        "binary", first_stage_equal=first_stage_equal, objective="failures", max_variance=limit
    )
    assert found.failure_rate == pytest.approx(failure_rate, abs=5.1e-6)
    assert pytest.approx(np.array(plan), abs=1e-4) == found.plan[:, 1].T


@pytest.mark.parametrize(
    ("enrolled", "treated", "chance"),
    [(2, 1, 0.7714285714), (0, 0, 0.6), (10, 6, 0.6), (3, 0, 0.95), (3, 3, 0.05)],
)
def test_the_biased_coin_aiming_at_six_in_ten(enrolled, treated, chance):
    memory = np.array([[[enrolled - treated]], [[treated]]], dtype=float)
    [_, [found]] = BiasedCoin(make_design()).chances(np.array([[0.4], [0.6]]), memory)
    assert found == pytest.approx(chance, abs=1e-10)

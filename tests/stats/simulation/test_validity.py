"""A small run of benchmarks/validity.py. Each target is allowed three Monte Carlo errors."""

import pytest

from app.stats.simulation.run import simulate
from benchmarks.cases import FAILURES, case_request
from benchmarks.validity import Validity


def misses(rows):
    return [
        (name, what, figure)
        for name, figures in rows
        for what, figure in figures.items()
        if not figure.holds(errors_allowed=3)
    ]


@pytest.mark.parametrize(
    "name",
    ["sex", "skewed", "twelve-strata", "binary-common", "binary-rare", "sex-drift", "long-delays"],
)
def test_the_guarded_method(name):
    assert misses(Validity(5000).guarded([name])) == []


@pytest.mark.slow
def test_the_published_method():
    assert misses(Validity(3000).published()) == []


def test_fewest_failures_keeps_its_power():
    assert misses(Validity(5000).failures()) == []


def test_fewest_failures_with_no_effect():
    assert misses([Validity(10_000).no_effect("binary", FAILURES, [0.1, 0.5, 0.9])]) == []


def test_the_run_is_large_enough_to_see_the_published_method_fail():
    request = case_request("binary-rare", 5000, allocation={"method": "published"})
    assert simulate(request).results[0].coverage.value == pytest.approx(0.866, abs=0.015)

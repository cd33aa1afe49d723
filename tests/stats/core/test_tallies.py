"""Tallies and delay curves against plain loops over the records."""

from dataclasses import replace
from itertools import product
from statistics import mean, pvariance

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.stats.core.delays import estimate_delay_cdf
from app.stats.core.tally import tally_records
from app.stats.methods.registry import method_for
from app.stats.methods.two_arm.planning.interim import plan_interim, stage_sizes
from tests.stats.methods.strategies import (
    design_of,
    designs,
    even_plan,
    random_records,
    rows_of,
    seeds,
)


def cells(design, records, closed):
    """Each arm and stratum, with the stage, value and delay of everyone enrolled so far."""
    for cell in product(range(2), range(len(design.strata))):
        rows = rows_of(records)
        yield cell, [(s, v, d) for s, a, x, v, d in rows if (a, x) == cell and s <= closed]


@given(designs(), seeds, st.data())
def test_counts_and_moments(design, rng, data):
    closed, records = data.draw(st.integers(1, design.horizon)), random_records(design, rng)
    tally = tally_records(design, records, closed)
    pooled, within = tally.moments(), tally.moments(within_stages=True)
    for cell, people in cells(design, records, closed):
        known = [[v for s, v, d in people if s == t + 1 and s + d <= closed] for t in range(closed)]
        enrolled = [sum(s == t + 1 for s, _, _ in people) for t in range(closed)]
        assert tally.enrolled[:, *cell, 0].tolist() == enrolled
        assert tally.observed[:, *cell, 0].tolist() == list(map(len, known))
        if values := [value for stage in known for value in stage]:
            assert pooled.mean[cell] + tally.origin == pytest.approx(mean(values))
            assert pooled.squares[cell] == pytest.approx(len(values) * pvariance(values))
            squares = sum(len(stage) * pvariance(stage) for stage in known if stage)
            assert within.squares[cell] == pytest.approx(squares)
            assert within.freedom[cell] == sum(len(stage) - 1 for stage in known if stage)


@given(designs(), seeds, st.data())
def test_delay_curves(design, rng, data):
    closed, records = data.draw(st.integers(1, design.horizon)), random_records(design, rng)
    tally, rule = tally_records(design, records, closed), design.allocation.extrapolation
    found = estimate_delay_cdf(tally.enrolled, tally.arrivals, design.horizon, rule)
    for cell, people in cells(design, records, closed):
        curve, reached = [], 0
        for delay in range(closed):
            could = [d for s, _, d in people if s <= closed - delay]
            reached = min(reached + could.count(delay) / max(len(could), 1), 1)
            curve.append(reached)
        for delay in range(closed, design.horizon):
            neutral = reached + (1 - reached) * (delay - closed + 1) / (design.horizon - closed)
            curve.append({"conservative": reached, "optimistic": 1, "neutral": neutral}[rule])
        assert found[:, *cell, 0] == pytest.approx(curve)


@given(designs(binary=False), seeds)
def test_outcomes_near_a_billion_lose_no_accuracy(design, rng):
    records = random_records(design, rng)
    # Multiples of 2^-20 survive the shift exactly, so any difference is the method's.
    values = np.round(records.value * 2**20) / 2**20

    def numbers(shift):
        shifted = replace(records, value=values + shift)
        interim = plan_interim(
            method_for(design).rules,
            design,
            tally_records(design, shifted, 1),
            even_plan(design, 1),
        )
        effect = (
            method_for(design)
            .analyse(design, tally_records(design, shifted, design.horizon))
            .overall()
        )
        return [*interim.plan.probabilities.ravel(), effect.estimate.item(), effect.se.item()]

    assert numbers(1e9) == pytest.approx(numbers(0), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("closed", "sizes"),
    [
        ([100], [100, 100, 100, 100]),
        ([60], [60, 100, 100, 100]),
        ([130], [130, 100, 100, 70]),
        ([130, 190], [130, 190, 80, 0]),
    ],
)
def test_an_overrun_comes_off_the_last_stages(closed, sizes):
    assert stage_sizes(design_of(), np.array(closed, dtype=float)).tolist() == sizes

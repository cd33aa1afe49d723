"""Haybittle and Peto's rule: a z of 3 at each interim, and the rest of alpha at the end."""

import numpy as np
import pytest

from app.stats.results.advice import design_advice
from app.stats.stopping.planned_boundaries import planned_boundaries
from tests.stats.results.trials import live_report, make_design, make_records

STOPPING = {"stopping": {"spending": "haybittle_peto", "futility_power": 0}}


# These are from rpact 3.3.4's getDesignGroupSequential(typeOfDesign = "HP").
@pytest.mark.parametrize(
    ("shares", "last_z", "spent"),
    [
        ([0.25, 0.5, 0.75, 1], 1.9827514, [0.0026998, 0.0049235, 0.0067392, 0.05]),
        ([0.2, 0.6, 1], 1.9811518, [0.0026998, 0.0051512, 0.05]),
    ],
)
def test_the_boundaries_are_rpact_s(shares, last_z, spent):
    planned = planned_boundaries("haybittle_peto", 0.05, shares, final=False)
    assert planned.z[:-1] == [3] * (len(shares) - 1)
    assert planned.z[-1] == pytest.approx(last_z, abs=1e-5)
    assert planned.alpha_spent == pytest.approx(spent, abs=1e-6)


def test_looks_that_would_spend_all_of_a_small_alpha_ask_for_more_than_3():
    shares = np.linspace(0.1, 1, 10)
    planned = planned_boundaries("haybittle_peto", 0.007, shares.tolist(), final=False)
    assert planned.z[0] == 3
    assert min(planned.z[2:]) > 3

    steps = np.random.default_rng(1).standard_normal((400_000, 10))
    z = np.cumsum(steps, axis=1) / np.sqrt(np.arange(1, 11))
    assert (np.abs(z) >= planned.z).any(axis=1).mean() == pytest.approx(0.007, abs=0.0007)


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("stopped_at", [None, 2])
@pytest.mark.parametrize("effect", [0.05, 0.25, 3])
def test_the_result_s_p_value_agrees_with_its_interval(arms, stopped_at, effect):
    design = make_design(arms=list("abc")[:arms], analysis=STOPPING)
    report = live_report(design, make_records(design, effect=effect), stopped_at)
    assert {look.boundary for look in report.stopping.looks} == {3}
    for result in report.effects:
        assert (result.p_value < 0.05) == (result.lower > 0 or result.upper < 0)


def test_many_looks_with_many_arms_get_advice():
    def advice_codes(arms):
        design = make_design(arms=list("abcdefgh")[:arms], analysis=STOPPING)
        return [note.code for note in design_advice(design)]

    assert "too-many-looks" not in advice_codes(2)
    assert "too-many-looks" in advice_codes(8)

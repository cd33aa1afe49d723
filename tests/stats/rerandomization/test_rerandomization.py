from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from app.stats.core.records import Records
from app.stats.core.tally import tally_records
from app.stats.methods.registry import method_for
from app.stats.rerandomization import run as rerandomization
from app.stats.rerandomization.redraw import Redraw
from app.stats.rerandomization.run import (
    MAX_RERANDOMIZATION_WORK,
    most_replicates,
    rerandomization_work,
    run_rerandomization,
)
from benchmarks.checks.trials import case
from benchmarks.null_trial import draw_people, randomize
from tests.stats.results.trials import codes, live_looks, make_design, make_records, up_to
from tests.support.methods import run_report


@pytest.mark.parametrize(
    ("name", "allocation", "fixed"),
    [
        ("sex", {}, 0),
        ("sex", {"method": "published", "assignment": "dbcd"}, 0),
        ("twelve-strata", {"assignment": "dbcd"}, 130),
        ("binary", {"objective": "failures", "max_variance": 1.5}, 130),
    ],
)
def test_a_replicate_is_the_trial_that_the_live_rule_gives(name, allocation, fixed):
    design, population = case(name, allocation=allocation, follow_up_stages=1)
    rng = np.random.default_rng(4)
    people = draw_people(rng, design, population)
    # Stage 2 overruns, at the cost of stage 4.
    stage = np.repeat([1, 2, 3, 4], [100, 140, 100, 60])
    people = replace(people, stage=stage, arm=rng.integers(2, size=400))
    uniforms = rng.random((400, 3))
    *_, replayed = Redraw(method_for(design), design, people, fixed).tallies(uniforms)
    for trial in range(3):
        live = tally_records(design, randomize(design, people, uniforms[:, trial], fixed), 5)
        for part in ("enrolled", "observed", "sums", "squares", "arrivals"):
            expected = getattr(live, part)[..., 0]
            np.testing.assert_allclose(getattr(replayed, part)[..., trial], expected, atol=1e-9)


@pytest.mark.slow
def test_a_tiny_trial_matches_the_count_of_all_assignments():
    design = make_design(stages=[8])
    values = [0.3, -1.2, 0.8, 2.0, 1.1, -0.4, 2.6, 1.7]

    def trial(arms):
        return Records.from_rows([(1, a, 0, v, 0) for a, v in zip(arms, values, strict=True)])

    def p_value(arms):
        return run_report(design, trial(arms)).effects[0].p_value or 1

    arms = (0, 0, 1, 1, 0, 0, 1, 1)
    seen = p_value(arms)
    exact = np.mean([p_value(other) <= seen + 1e-12 for other in product((0, 1), repeat=8)])
    found = run_rerandomization(method_for(design), design, trial(arms), 20_000, seed=1)
    assert found.p_value == pytest.approx(exact, abs=3 * found.monte_carlo_se)
    assert found.monte_carlo_se < 0.002


@pytest.mark.slow
def test_it_holds_its_level_under_drift_that_breaks_the_planned_test():
    design, population = case("equal-drift", stages=[25] * 4, allocation={"method": "published"})
    population, rng = (
        replace(population, drift=np.ones_like(population.drift)),
        np.random.default_rng(5),
    )
    replayed, planned = [], []
    for seed in range(250):
        records = randomize(design, draw_people(rng, design, population), rng.random(100))
        found = run_rerandomization(method_for(design), design, records, 19, seed=100 + seed)
        replayed.append(found.p_value)
        planned.append(abs(found.z) > 1.96)
    assert np.mean(np.array(replayed) <= 0.05) < 0.09 < 0.2 < np.mean(planned)
    assert np.mean(replayed) == pytest.approx(0.525, abs=0.06)


def test_the_size_of_a_batch_changes_nothing(monkeypatch):
    design = make_design()
    records = make_records(design, effect=0.1)
    whole = run_rerandomization(method_for(design), design, records, 50, seed=1)
    monkeypatch.setattr(rerandomization, "_LARGEST_BATCH", 7)
    assert run_rerandomization(method_for(design), design, records, 50, seed=1) == whole


def test_fixed_arms_add_no_evidence():
    design = make_design()
    records = make_records(design, effect=1)
    assert run_rerandomization(method_for(design), design, records, 99, seed=1).p_value == 0.01
    found = run_rerandomization(method_for(design), design, records, 99, seed=1, fixed=400)
    assert (found.p_value, codes(found)) == (1, ["arms-fixed"])


def test_a_stage_with_fixed_people_keeps_the_probability_that_it_had():
    design = make_design()
    replay = Redraw(
        method_for(design), design, make_records(design), fixed=1, used=np.full((4, 1, 1), 0.8)
    )
    *_, tally = replay.tallies(np.random.default_rng(1).random((400, 200)))
    first, second = tally.enrolled[:2, 1, 0].mean(axis=-1)
    assert first == pytest.approx(80, abs=2)
    assert second < 50


def test_a_trial_that_crossed_is_judged_by_when_it_crossed():
    design = make_design(analysis={"stopping": {"spending": "pocock"}})
    records = up_to(make_records(design, effect=[0, 1.5, 0, 0], delays=(1,)), 2)
    first, second = live_looks(design, records, 2)
    assert second.crossed
    found = run_rerandomization(method_for(design), design, records, 5_000, seed=1)
    assert (found.stage, found.z) == (2, pytest.approx(second.z))
    assert found.p_value == pytest.approx(first.alpha_spent, abs=0.006)


def test_no_outcomes_give_no_p_value():
    design = make_design()
    found = run_rerandomization(
        method_for(design), design, make_records(design, delays=(0.0,)), 99, seed=1
    )
    assert (found.p_value, codes(found)) == (None, ["no-statistic"])


def test_records_out_of_order_are_refused():
    records = make_records(make_design())
    with pytest.raises(ValueError, match="in order"):
        design = make_design()
        run_rerandomization(
            method_for(design), design, replace(records, stage=records.stage[::-1]), 9, seed=1
        )


def test_the_most_replicates_just_fit_the_limit():
    design = make_design(stages=[25_000] * 4)
    trial = method_for(design), design, make_records(design)
    most = most_replicates(*trial)
    assert rerandomization_work(*trial, most) <= MAX_RERANDOMIZATION_WORK
    assert rerandomization_work(*trial, most + 1) > MAX_RERANDOMIZATION_WORK

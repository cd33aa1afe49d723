"""Simulated trials that drop arms by plan, or that gain one."""

import numpy as np
import pytest

from app.stats.core.scored_population import make_population
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.simulation.engine import run_trials
from benchmarks.arm_changes import added_arm_figures

STOPPING = {"spending": "obrien_fleming", "futility_from": 0.2, "drop_futile_arms": True}
DESIGN = {
    "arms": ["control", "useless", "good"],
    "outcome": {
        "type": "continuous",
        "better": "higher",
        "readouts": {"early": {"due_after_days": 30}},
    },
    "stages": [180, 90, 90],
    "follow_up_stages": 1,
    "allocation": {"objective": "equal", "assignment": "blocks", "block_sizes": [3]},
    "analysis": {"stopping": STOPPING},
}
SCENARIO = {
    "arms": {
        "control": {"mean": 0, "sd": 1},
        "useless": {"mean": 0, "sd": 1},
        "good": {"mean": 0.4, "sd": 1},
    },
    "recruitment_per_month": 30,
    "outcome_after_months": 2,
    "follow_up_months": 2,
    "readouts": {"early": {"correlation": 0.6}},
}


def simulated(design=DESIGN, scenario=SCENARIO):
    """Give 200 trials, with what each had enrolled and observed by (close, arm, trial)."""
    design = Design.checked(design)
    enrolled = []
    observed = []

    def watch(tally):
        enrolled.append(tally.enrolled.sum(axis=(0, 2)))
        observed.append(tally.observed.sum(axis=(0, 2)))

    population = make_population(design, Scenario.checked(scenario))
    trials = run_trials(np.random.default_rng(1), design, population, 200, lambda: None, watch)
    return trials, np.array(enrolled), np.array(observed)


def dropped_at_the_first_look(trials):
    is_dropped = trials.used[1, 1, 0] == 0
    assert is_dropped.sum() > 30
    return is_dropped


def test_a_dropped_arms_places_are_saved_and_the_others_keep_theirs():
    trials, enrolled, _ = simulated()
    is_dropped = dropped_at_the_first_look(trials)
    assert (enrolled[-1][:, is_dropped].T == [120, 60, 120]).all()
    assert (enrolled[-1][:, ~trials.dropped.any(axis=0)] == 120).all()


def test_the_next_look_comes_sooner_and_so_has_fewer_outcomes():
    trials, _, observed = simulated()
    is_dropped = dropped_at_the_first_look(trials)
    all_stay = (trials.used[1, :, 0] > 0).all(axis=0)
    assert trials.stage_ends[2, is_dropped] == pytest.approx(8)
    assert trials.stage_ends[2, all_stay] == pytest.approx(9)
    # Those who enrolled in the last two months are pending.
    known = observed[1].sum(axis=0)
    assert known[is_dropped].mean() == pytest.approx(180, abs=3)
    assert known[all_stay].mean() == pytest.approx(210, abs=3)


def test_a_design_that_adapts_plans_for_the_arms_that_each_trial_has_left():
    trials, enrolled, _ = simulated(DESIGN | {"allocation": {"assignment": "balanced"}})
    is_dropped = dropped_at_the_first_look(trials)
    all_stay = (trials.used[1, :, 0] > 0).all(axis=0)
    assert (enrolled[-1, 1] == enrolled[0, 1])[is_dropped].all()
    assert np.median(trials.used[1, 0, 0, is_dropped]) == pytest.approx(0.5, abs=0.02)
    assert np.median(trials.used[1, 0, 0, all_stay]) == pytest.approx(2**0.5 - 1, abs=0.02)


def test_a_trial_that_ends_at_its_events_needs_fewer_once_it_has_dropped_an_arm():
    outcome = {"type": "time_to_event", "better": "longer", "planned_events": 240}
    arms = {
        "control": {"median_months": 3},
        "useless": {"hazard_ratio": 1},
        "good": {"hazard_ratio": 0.65},
    }
    scenario = {"arms": arms, "recruitment_per_month": 30, "follow_up_months": 60}
    trials, _, _ = simulated(DESIGN | {"outcome": outcome}, scenario)
    events = trials.unstopped.sums.sum(axis=(0, 1, 2))
    assert (events[dropped_at_the_first_look(trials)] == 200).all()
    assert (events[~trials.dropped.any(axis=0)] == 240).all()


def test_a_jump_just_as_an_arm_joins_leaves_its_coverage():
    outcome = {"type": "continuous", "better": "higher"}
    figures = added_arm_figures(1_500, outcome=outcome, arm={"mean": 0, "sd": 1}, jump=2)
    assert all(figure.holds(errors_allowed=3) for figure in figures.values())

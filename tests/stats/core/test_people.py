"""A method that asks for people gets the same ones as its tally counts, with their dates."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from app.common import clock
from app.stats.core.people import People
from app.stats.core.scored_population import make_population
from app.stats.core.tally import tally_people
from app.stats.design.design import Design
from app.stats.design.scenario import Scenario
from app.stats.methods import robust_v1
from app.stats.methods.robust_v1.method import RobustMethod
from app.stats.outcomes.assumptions import DAYS_A_MONTH
from app.stats.simulation.engine import run_trials
from tests.support.api import ok

DESIGN = {
    "arms": ["old", "new"],
    "factors": {"sex": ["F", "M"]},
    "outcome": {"type": "continuous", "better": "higher"},
    "stages": [30, 30, 30],
    "follow_up_stages": 1,
    "allocation": {"method": "robust"},
}
ARMS = {"old": {"mean": 50, "sd": 2}, "new": {"mean": 51, "sd": 2}}
IN_MONTHS = {"recruitment_per_month": 10, "outcome_after_months": 2, "reporting_lag_months": 1}


class MethodThatAsksForPeople(RobustMethod):
    """It holds every tally that it is given against that tally's people."""

    def __init__(self):
        self.seen = []

    def needs_people(self, design):
        return True

    def analyse(self, design, tally):
        self._check(tally)
        return super().analyse(design, tally)

    def _check(self, tally):
        people = tally.people
        for stage, arm, stratum in np.ndindex(tally.enrolled.shape[:3]):
            in_cell = (people.stage[:, None] == stage + 1) & people.in_trial
            in_cell = in_cell & (people.arm == arm) & (people.stratum == stratum)
            known = in_cell & people.has_outcome
            sums = np.where(known, people.value - tally.origin, 0).sum(axis=0)
            assert (in_cell.sum(axis=0) == tally.enrolled[stage, arm, stratum]).all()
            assert (known.sum(axis=0) == tally.observed[stage, arm, stratum]).all()
            assert np.allclose(sums, tally.sums[stage, arm, stratum])
        self.seen.append(people)


@pytest.fixture
def method(monkeypatch):
    monkeypatch.setattr(robust_v1, "METHOD", MethodThatAsksForPeople())
    return robust_v1.METHOD


def simulate(scenario, trials=50, **changes):
    design = Design.checked(DESIGN | changes)
    population = make_population(design, Scenario.checked(scenario))
    return run_trials(np.random.default_rng(1), design, population, trials, lambda: None)


def test_in_months_no_outcome_is_known_before_it_is_due(method):
    simulate({"arms": ARMS, **IN_MONTHS})
    assert [people.cut_day / DAYS_A_MONTH for people in method.seen] == pytest.approx([3, 6])
    for people in method.seen:
        assert people.days_in_trial.min() > 0
        assert people.days_in_trial[people.has_outcome].min() > 2 * DAYS_A_MONTH


def test_delays_in_stages_have_no_dates(method):
    simulate({"arms": {name: arm | {"delay": [0.5, 0.4]} for name, arm in ARMS.items()}})
    assert [people.days_in_trial for people in method.seen] == [None, None]


def test_a_trial_that_stopped_has_only_the_people_enrolled_by_then(method):
    finished = simulate({"arms": ARMS, **IN_MONTHS}, analysis={"stopping": {"spending": "pocock"}})
    enrolled = finished.tally.people.in_trial.sum(axis=0)
    assert enrolled.tolist() == (30 * np.minimum(finished.stopped.stage, 3)).tolist()
    assert enrolled.min() < 90


@pytest.mark.parametrize("counts_after_days", [None, 100])
def test_outcomes_drawn_by_date_come_as_those_drawn_by_stage_do(monkeypatch, counts_after_days):
    arms = {"old": {"mean": 0.5, "known_after_days": 10}, "new": {"mean": 0.3, "dropout": 0.2}}
    outcome = {"type": "binary", "better": "lower", "counts_after_days": counts_after_days}

    def arrivals():
        scenario = {"arms": arms, **IN_MONTHS}
        allocation = {"method": "robust", "objective": "equal"}
        finished = simulate(scenario, 2_000, outcome=outcome, allocation=allocation)
        return finished.tally.arrivals.sum(axis=2).mean(axis=-1)

    by_stage = arrivals()
    monkeypatch.setattr(robust_v1, "METHOD", MethodThatAsksForPeople())
    # The standard error of each difference is under 0.15 people.
    assert arrivals() == pytest.approx(by_stage, abs=0.7)


def test_a_method_that_has_not_asked_is_told_so():
    finished = simulate({"arms": ARMS, **IN_MONTHS})
    with pytest.raises(TypeError, match="needs_people"):
        _ = finished.tally.people


@pytest.mark.slow
@pytest.mark.any_database
def test_a_live_trial_gives_its_people_with_the_day_of_each_cut(api, method, monkeypatch):
    def go_to_day(day):
        monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(days=day))

    def days_last_seen():
        return np.round(method.seen[-1].days_in_trial[:, 0]).tolist()

    design = {"stages": [12, 12], "allocation": {"method": "robust"}}
    trial = api.trial(design, stage_close="manual")
    trial.fill(12)
    go_to_day(30)
    ok(trial.close(1), 201)
    assert days_last_seen() == [30] * 12
    trial.fill(12)
    go_to_day(100)
    trial.complete()
    assert days_last_seen() == [100] * 12 + [70] * 12

    method.seen.clear()
    trial.verifies()
    assert days_last_seen() == [100] * 12 + [70] * 12
    ok(trial.post("rerandomization"), 201)
    assert method.seen[-1].arm.shape[-1] > 1


def test_followed_people_are_tallied_as_one_would_count_them_one_by_one():
    design = Design.model_validate(
        DESIGN | {"outcome": {"type": "time_to_event", "better": "longer"}}
    )
    rng = np.random.default_rng(1)
    shape = (90, 5)
    people = People(
        stage=np.repeat([1, 2, 3], 30),
        in_trial=rng.random(shape) < 0.8,
        arm=rng.integers(2, size=shape),
        stratum=rng.integers(2, size=shape),
        value=rng.choice([np.nan, 0, 1, 2, 7], size=shape),
        baseline=None,
        enrolment_day=None,
        cut_day=None,
    )
    tally = tally_people(design, people, stage=4)

    enrolled, observed, events = np.zeros((3, 4, 2, 2, 5))
    for person, trial in np.argwhere(people.in_trial):
        stage = people.stage[person] - 1
        cell = (stage, people.arm[person, trial], people.stratum[person, trial], trial)
        enrolled[cell] += 1
        if not np.isnan(people.value[person, trial]):
            observed[cell] += 1
            events[cell] += people.value[person, trial]
    assert (tally.enrolled == enrolled).all()
    assert (tally.observed == observed).all()
    assert (tally.sums == events).all()

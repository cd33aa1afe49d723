"""What a size review takes from a trial's participants, and that no arm is part of it."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from app.features.size_review.pooling import pool
from app.stats.size_review.aim import aim_for
from app.stats.size_review.review import review_size
from app.trial.measurement import Measurement
from app.trial.person import Person
from app.trial.protocol import Protocol
from app.trial.state import TrialState

NOW = datetime(2030, 1, 1, tzinfo=UTC)
DEATH = {"type": "binary", "better": "lower", "due_after_days": 90}


def state_of(outcome, stage=1, **more):
    design = {"arms": ["a", "b", "c"], "outcome": outcome, "stages": [100] * 4, **more}
    protocol = Protocol.checked({"id": "t", "design": design}).model_dump_json()
    state = TrialState.new(protocol, "seed", 1, NOW - timedelta(days=999))
    state.stage = stage
    return state


def person(days_ago, value=None, *, days=None, status="active", stage=1, readout=None):
    made = Person(0, "", None, stage, 0, 0, 0.5, 0.5, "randomized", NOW - timedelta(days=days_ago))
    made.status = status
    for name, given in {"": value, "early": readout}.items():
        if given is not None:
            fields = dict.fromkeys(Measurement._fields)
            fields |= {"outcome": name, "version": 1, "value": given, "delay": 0, "days": days}
            made.keep_measurement(Measurement(**fields))
    return made


def review(state, people, effect):
    closings = [NOW - timedelta(days=1)] * (state.stage - 1)
    pooled, notes = pool(state, people, closings, NOW)
    size = review_size(state.design, aim_for(state.design, effect), pooled, state.stage)
    return size, [note.code for note in notes]


@pytest.mark.parametrize(
    "outcome",
    [
        {"type": "continuous", "better": "lower", "readouts": {"early": {}}},
        DEATH | {"measure": "risk_ratio"},
        {"type": "ordinal", "better": "lower", "levels": ["0", "1"]},
        {"type": "count", "better": "lower"},
        {"type": "time_to_event", "better": "longer", "follow_up": "until_told"},
    ],
)
def test_nobody_s_arm_or_probability_changes_the_review(outcome):
    rng, state = np.random.default_rng(0), state_of(outcome)
    people = [
        person(
            200,
            int(rng.integers(2)) if number % 7 else None,
            days=int(rng.integers(150, 200)),
            readout=rng.normal(),
        )
        for number in range(90)
    ]
    # At first the arm is the outcome itself, which is as large an effect as there can be.
    arms = [2 if each.value is None else int(each.value) for each in people]
    reviews = []
    for _ in range(3):
        assigned = [
            replace(each, arm=int(arm), probability=rng.random())
            for each, arm in zip(people, arms, strict=True)
        ]
        reviews.append(review(state, assigned, 0.7))
        arms = rng.permutation(arms)
    assert reviews[0] == reviews[1] == reviews[2]


def test_deaths_that_are_known_early_do_not_raise_the_risk():
    finished = [person(100, int(number < 10)) for number in range(40)]
    recent = [person(20, 1 if number < 10 else None) for number in range(40)]
    size, notes = review(state_of(DEATH), finished + recent, 0.1)
    assert (size.pooled.risk, size.pooled.waiting, notes) == (0.25, 40, ["outcomes-held-back"])
    size, _ = review(state_of(DEATH | {"counts_after_days": 95}), finished + recent, 0.1)
    assert (size.pooled.risk, size.pooled.waiting, size.pooled.dropout) == (0.25, 40, 0)
    assert review(state_of(DEATH), finished[-5:] + recent, 0.1)[1] == ["outcomes-before-due"]


def test_only_those_who_left_or_are_long_overdue_are_lost():
    people = [person(200, number % 2) for number in range(30)]
    people += [person(200, 1, status="withdrawn"), person(200, 0, status="died")]
    people += [person(200, status="withdrawn"), person(200, status="duplicate")]
    people += [person(125)] * 7 + [person(115)] * 5 + [person(10)] * 20
    figures = review(state_of(DEATH), people, 0.1)[0].pooled
    assert (figures.outcomes, figures.lost, figures.waiting, figures.dropout) == (32, 8, 25, 0.2)


@pytest.mark.parametrize(("stage", "lost"), [(2, 0), (3, 10)])
def test_with_no_day_an_outcome_is_long_overdue_a_whole_stage_after_the_others(stage, lost):
    people = [person(9, number if number < 30 else None) for number in range(40)]
    state = state_of({"type": "continuous", "better": "lower"}, stage)
    assert review(state, people, 5)[0].pooled.lost == lost
    state.design = state.design.changed(dropped_after={"c": stage - 1})
    assert review(state, people, 5)[0].pooled.lost == 0


def test_stale_follow_up_is_lost_unless_events_are_told_at_once():
    people = [person(300, 1, days=100)] * 10 + [person(300, 0, days=290)] * 10
    people += [person(300, 0, days=100)] * 5
    outcome = {"type": "time_to_event", "better": "longer", "due_after_days": 365}
    assert review(state_of(outcome), people, 0.7)[0].pooled.lost == 5
    told = review(state_of(outcome | {"follow_up": "until_told"}), people, 0.7)[0]
    assert (told.pooled.lost, told.pooled.waiting) == (0, 15)

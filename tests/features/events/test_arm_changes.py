"""The events that follow from a plan to drop arms, a new arm, or a new number of planned events."""

import pytest

from tests.features.events.test_planned_events import REACHED, queued, trial_of_four
from tests.support.api import ok
from tests.support.changing_arms import amend, changing_trial, fill
from tests.support.kits import kit_trial
from tests.support.receivers import inbox, subscribe_unserved

pytestmark = pytest.mark.any_database


@pytest.mark.slow
def test_a_statistician_hears_that_arms_are_named_but_not_which(calling_api, kind):
    trial = changing_trial(calling_api(kind))
    with inbox() as box:
        box.subscribe(trial, ["stopping.recommended"])
        fill(trial, 48)
        ok(trial.close(1), 201)
        ok(amend(trial, drop_arms=["low", "mid"]), 201)
        data = {"trial": trial.id, "stage": 1, "only_some_arms": True}
        assert box.once_all_are_in(trial) == [("stopping.recommended", data)]


def test_lowering_the_planned_events_to_the_count_reaches_them_once(api):
    trial = trial_of_four(api, planned_events=5)
    subscribe_unserved(trial, [REACHED])
    for name in "ABC":
        ok(trial.outcome(name, 1, days=1), 201)
    counts = []
    for planned in (4, 2, 1, 3):
        ok(amend(trial, str(planned), planned_events=planned), 201)
        counts.append(queued(trial))
    assert counts == [0, 1, 1, 1]


def test_a_new_arm_with_no_kits_is_low_stock(api):
    trial = kit_trial(api, 30, {"analysis": {"planned_arms": 3}}, sites=["north"])
    subscribe_unserved(trial, ["stock.low"])
    ok(trial.enrol("A", site="north"), 201)
    assert queued(trial) == 0
    ok(amend(trial, add_arm="iron"), 201)
    assert queued(trial) == 1

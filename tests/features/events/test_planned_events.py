"""The event that says that a trial has the number of events that it was sized for."""

import pytest

from tests.support.api import ok
from tests.support.outcome_types import SURVIVAL
from tests.support.process import eventually
from tests.support.receivers import Mailbox, inbox

pytestmark = pytest.mark.slow

REACHED = "planned_events.reached"


def trial_of_four(api, planned_events):
    trial = api.trial({"outcome": SURVIVAL | {"planned_events": planned_events}}, blinded=True)
    for name in "ABCD":
        ok(trial.enrol(name), 201)
    return trial


def queued(trial):
    return len(ok(trial.get("deliveries"))["items"])


def test_it_is_sent_once_by_webhook_and_by_mail_with_no_arm(own_api, database_url):
    with Mailbox().served() as mail, inbox() as box:
        settings = mail.settings | {"smtp_security": "none", "outbound_hosts": "127.0.0.1"}
        trial = trial_of_four(own_api(database_url, **settings), planned_events=2)
        box.subscribe(trial, [REACHED])
        ok(trial.post("recipients", address="lead@unit.example", events=[REACHED]), 201)
        ok(trial.outcome("A", 1, days=1), 201)
        ok(trial.outcome("A", 1, days=1))
        ok(trial.outcome("B", 0, days=1), 201)
        assert queued(trial) == 0
        ok(trial.outcome("B", 1, days=2), 201)
        assert queued(trial) == 2

        ok(trial.correct("outcome", "B", value=1, days=3))
        ok(trial.outcome("C", 0, days=1), 201)
        ok(trial.outcome("D", 1, days=1), 201)
        assert queued(trial) == 2
        assert box.once_all_are_in(trial) == [(REACHED, {"trial": trial.id, "planned_events": 2})]
        eventually(lambda: mail.letters, 30)
    [letter] = mail.letters
    assert letter["Subject"] == f"{trial.id}: the planned number of events is reached"
    assert "which is 2 on all arms together" in letter.get_content()
    assert "zinc" not in str(letter) and "placebo" not in str(letter)


def test_a_correction_can_bring_the_count_to_the_plan(calling_api, kind):
    with inbox() as box:
        trial = trial_of_four(calling_api(kind), planned_events=2)
        box.subscribe(trial, [REACHED])
        ok(trial.outcome("A", 1, days=1), 201)
        ok(trial.outcome("B", 0, days=1), 201)
        ok(trial.correct("outcome", "B", value=1, days=1))
        assert [kind for kind, _ in box.once_all_are_in(trial)] == [REACHED]


def test_an_amendment_that_sets_the_first_plan_can_find_it_reached(calling_api):
    with inbox() as box:
        trial = trial_of_four(calling_api("sqlite"), planned_events=None)
        box.subscribe(trial, [REACHED])
        ok(trial.outcome("A", 1, days=1), 201)
        ok(trial.outcome("B", 1, days=1), 201)
        ok(trial.post("amendments", id="1", reason="Sized anew.", planned_events=2), 201)
        assert queued(trial) == 1


def test_only_a_duplicate_with_the_event_moves_the_count(calling_api, kind):
    with inbox() as box:
        trial = trial_of_four(calling_api(kind), planned_events=2)
        box.subscribe(trial, [REACHED])
        ok(trial.outcome("A", 1, days=1), 201)
        ok(trial.outcome("B", 1, days=1), 201)
        for status in ({"status": "duplicate", "same_as": "A"}, {"status": "active"}):
            ok(trial.correct("status", "C", **status))
        assert queued(trial) == 1

        for status in ({"status": "duplicate", "same_as": "A"}, {"status": "active"}):
            ok(trial.correct("status", "B", **status))
        assert queued(trial) == 2

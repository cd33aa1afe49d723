"""A mortality trial, in which a death is known at once and survival only on day 90."""

from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.support.api import ok
from tests.support.bundles import verify_bundle

DEATH = {"type": "binary", "better": "lower", "due_after_days": 90}


@pytest.fixture
def go_to(monkeypatch):
    def go_to_day(day):
        monkeypatch.setattr(clock, "now", lambda: datetime.now(UTC) + timedelta(days=day))

    return go_to_day


def mortality_trial(api, method="robust", **outcome):
    design = {"outcome": DEATH | outcome, "stages": [12, 12], "follow_up_stages": 1}
    return api.trial(design | {"allocation": {"method": method}}, stage_close="manual")


def enrol_twelve_of_whom_four_die(trial):
    """Give the ids of those who survive."""
    ids = [person["id"] for person in trial.fill(12, outcomes=0)]
    for participant in ids[:4]:
        ok(trial.outcome(participant, 1), 201)
    return ids[4:]


def counted(interim):
    return sum(arm["observed"] for arm in interim["arms"].values())


def codes(result):
    return [note["code"] for note in result["notes"]]


@pytest.mark.any_database
@pytest.mark.parametrize("method", ["robust", "guarded", "published"])
def test_an_interim_waits_for_everyone_alike_and_the_report_counts_all(api, go_to, method):
    trial = mortality_trial(api, method, counts_after_days=90)
    survivors = enrol_twelve_of_whom_four_die(trial)
    go_to(89)
    assert "outcomes-held-back" in codes(ok(trial.post("interims?dry_run=true", stage=1)))
    first = ok(trial.close(1), 201)
    assert counted(first) == 0
    assert "outcomes-held-back" in codes(first) and "outcomes-before-due" not in codes(first)

    enrol_twelve_of_whom_four_die(trial)
    go_to(91)
    for participant in survivors:
        ok(trial.outcome(participant, 0), 201)
    assert counted(ok(trial.close(2), 201)) == 12

    trial.complete()
    assert ok(trial.get("report"))["observed"] == 16
    assert verify_bundle(ok(trial.get("bundle"))).difference is None


def test_without_a_wait_the_closed_report_warns_in_its_headline(api, go_to):
    trial = mortality_trial(api)
    survivors = enrol_twelve_of_whom_four_die(trial)
    go_to(30)
    assert "outcomes-before-due" in codes(ok(trial.close(1), 201))
    assert ok(trial.get("interim-report/closed"))["finding"].startswith("Warning")

    go_to(91)
    for participant in survivors:
        ok(trial.outcome(participant, 0), 201)
    assert "outcomes-before-due" not in codes(ok(trial.close(2), 201))
    trial.verifies()


def test_completing_before_the_survivors_are_due_warns_first_and_in_the_headline(api, go_to):
    trial = mortality_trial(api, counts_after_days=104)
    enrol_twelve_of_whom_four_die(trial)
    go_to(30)
    preview = ok(trial.post("complete?dry_run=true", reason="Enough."))
    assert "completed-before-due" in codes(preview)
    trial.complete()
    report = ok(trial.get("report"))
    assert report["finding"].startswith("Warning") and "counts 4 and lacks 8" in report["finding"]
    go_to(200)
    trial.verifies()

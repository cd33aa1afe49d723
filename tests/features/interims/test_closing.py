from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from app.common import clock
from tests.support.api import from_now, invalid, ok, refused


def enrolled_by(interim):
    return sum(arm["enrolled"] for stratum in interim["strata"] for arm in stratum["arms"].values())


def observed_by(interim):
    return sum(arm["observed"] for stratum in interim["strata"] for arm in stratum["arms"].values())


def test_the_enrolment_that_finds_a_stage_full_closes_it(api):
    trial = api.trial({"stages": [3, 2]})
    trial.fill(3, outcomes=0)
    assert trial.state()["stage"] == 1
    assert ok(trial.outcome("P003", 1), 201)["delay"] == 0
    invalid(trial.enrol("bad", "X"), "covariates.sex")
    assert trial.every("interims") == []
    assert [person["stage"] for person in trial.fill(2)] == [2, 2]
    [interim] = trial.every("interims")
    assert (enrolled_by(interim), observed_by(interim), interim["trigger"]) == (3, 1, "when_full")
    refused(trial.enrol("one more"), 409, "trial-full")


def test_the_last_stage_makes_up_for_one_closed_early(api):
    trial = api.trial({"stages": [3, 2]})
    trial.fill(1)
    ok(trial.close(1), 201)
    assert [person["stage"] for person in trial.fill(4)] == [2] * 4
    refused(trial.enrol("one more"), 409, "trial-full")
    trial.verifies()


def test_a_manual_stage_may_overrun_but_the_trial_may_not(api):
    trial = api.trial({"stages": [2, 2, 2]}, stage_close="manual")
    assert {person["stage"] for person in trial.fill(5)} == {1}
    ok(trial.close(1), 201)
    assert trial.fill(1)[0]["stage"] == 2
    refused(trial.enrol("one more"), 409, "trial-full")
    ok(trial.close(2), 201)
    trial.verifies()


def test_only_the_open_stage_closes_and_only_once(api):
    trial = api.trial(stage_close="manual")
    trial.fill(4)
    assert "which is 1" in refused(trial.close(2), 409, "wrong-stage", "stage")["detail"]
    invalid(trial.close(0), "stage")
    refused(trial.get("interims/1"), 404, "interim-not-found")
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(trial.close, [1] * 8))
    assert sorted(reply.status_code for reply in replies) == [200] * 7 + [201]
    assert len({reply.text for reply in replies}) == 1
    assert trial.state()["stage"] == 2


@pytest.mark.slow
def test_the_interim_s_probabilities_come_into_force_and_its_inputs_are_kept(api):
    trial = api.trial({"stages": [60, 20, 20]})
    assert ok(trial.get("allocation"))["strata"][0]["probabilities"]["zinc"] == 0.5
    trial.fill(60)
    interim = ok(trial.close(1), 201)
    assert ok(trial.get("allocation")) == {
        "stage": 2,
        "strata": [{k: s[k] for k in ("covariates", "probabilities")} for s in interim["strata"]],
    }
    assert [step["stage"] for step in interim["strata"][0]["plan"]] == [2, 3]
    inputs = ok(trial.get("interims/1/inputs"))
    men_on_zinc = interim["strata"][1]["arms"]["zinc"]
    count, total = (inputs["tally"][name][0][1][1] for name in ("observed", "sums"))
    assert men_on_zinc["observed"] == count
    assert men_on_zinc["mean"] == pytest.approx(inputs["origin"] + total / count)
    assert inputs["method_version"] == interim["method_version"] == 1


@pytest.mark.slow
def test_follow_up_stages_enrol_nobody_and_outcomes_after_the_last_are_late(api):
    trial = api.trial({"stages": [10], "follow_up_stages": 1})
    trial.fill(3, outcomes=0)
    ok(trial.close(1), 201)
    assert trial.state()["status"] == "follow_up"
    refused(trial.enrol("new"), 409, "trial-full")
    assert ok(trial.get("allocation"))["strata"][0]["probabilities"] is None
    assert ok(trial.outcome("P001", 1), 201)["late"] is False
    ok(trial.close(2), 201)
    refused(trial.close(3), 409, "wrong-stage")
    assert ok(trial.outcome("P002", 1), 201)["late"] is True
    assert [interim["stage"] for interim in trial.every("interims", limit=1)] == [1, 2]
    ok(trial.post("complete"))
    report = ok(trial.get("report"))
    assert report["observed"] == 1
    assert "outcomes-after-last-stage" in [note["code"] for note in report["notes"]]
    trial.verifies()


@pytest.fixture
def travel(monkeypatch):
    return lambda **span: monkeypatch.setattr(
        clock, "now", lambda: datetime.now(UTC) + timedelta(**span)
    )


@pytest.mark.slow
def test_each_calendar_stage_closes_at_its_own_cut_off_however_late_that_is_noticed(api, travel):
    ends = [from_now(days=days) for days in (10, 20, 30)]
    trial = api.trial({"stages": [2, 2, 9]}, stage_close="calendar", stage_ends=ends)
    assert {person["stage"] for person in trial.fill(3, outcomes=0)} == {1}
    travel(days=25)
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(trial.outcome, ["P001", "P002", "P003"], [1, 2, 3]))
    assert [ok(outcome, 201)["delay"] for outcome in outcomes] == [2, 2, 2]
    interims = trial.every("interims")
    assert [observed_by(interim) for interim in interims] == [0, 0]
    closed_at = [datetime.fromisoformat(interim["closed_at"]) for interim in interims]
    assert closed_at == list(map(datetime.fromisoformat, ends[:2]))
    travel(days=31)
    assert trial.state()["status"] == "follow_up"
    refused(trial.enrol("new"), 409, "trial-full")
    assert trial.verifies()["interims"] == 3


def test_a_calendar_stage_can_be_closed_ahead_of_its_time(api, travel):
    ends = [from_now(days=days) for days in (10, 20, 30)]
    trial = api.trial(stage_close="calendar", stage_ends=ends)
    ok(trial.close(1), 201)
    travel(days=15)
    assert ok(trial.enrol("1"), 201)["stage"] == 2
    trial.verifies()

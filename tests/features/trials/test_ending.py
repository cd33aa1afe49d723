import pytest

from tests.support.api import invalid, ok, refused


def test_a_pause_stops_enrolments_but_not_outcomes_or_retries(api):
    trial = api.trial()
    first = ok(trial.enrol("1"), 201)
    paused = ok(trial.post("pause", reason="No supply."))
    assert paused["status"] == "paused"
    assert ok(trial.post("pause", reason="No supply.")) == paused
    refused(trial.enrol("2"), 409, "trial-paused")
    assert ok(trial.enrol("1")) == first
    ok(trial.outcome("1", 3), 201)
    assert ok(api.post(f"{trial.path}/resume"))["status"] == "enrolling"
    assert ok(trial.enrol("2"), 201)["sequence"] == 2
    trial.verifies()


def test_ending_early_needs_a_reason(api):
    trial = api.trial()
    trial.fill(5)
    invalid(trial.post("complete"), "reason")
    refused(trial.get("report"), 409, "trial-not-complete")
    assert trial.complete()["status"] == "complete"


def test_a_full_trial_completes_with_no_body(api):
    trial = api.trial({"stages": [2]})
    trial.fill(2)
    assert trial.state()["status"] == "follow_up"
    assert ok(api.post(f"{trial.path}/complete"))["status"] == "complete"


def test_completion_locks_the_trial_and_a_late_outcome_changes_no_report(api):
    trial = api.trial()
    trial.fill(15)
    ok(trial.enrol("slow"), 201)
    done = trial.complete()
    assert trial.complete() == done
    report = ok(trial.get("report"))
    for reply in (trial.enrol("new"), trial.close(1), trial.post("pause"), trial.post("resume")):
        refused(reply, 409, "trial-complete")
    assert ok(trial.outcome("slow", 1000), 201)["late"] is True
    assert trial.person("slow")["outcome"]["value"] == 1000
    assert ok(trial.get("report")) == report
    trial.verifies()


@pytest.mark.slow
def test_a_stopped_trial_enrols_nobody_but_waits_for_outcomes(api):
    trial = api.trial()
    trial.fill(25, outcomes=0)
    invalid(trial.post("stop"), "reason")
    assert ok(trial.post("stop", reason="Harm."))["status"] == "follow_up"
    refused(trial.enrol("new"), 409, "trial-full")
    refused(trial.post("resume"), 409, "trial-full")
    assert ok(trial.close(2), 201)["strata"][0]["probabilities"] is None
    assert ok(trial.outcome("P001", 2), 201)["late"] is False
    ok(trial.close(3), 201)
    ok(trial.post("complete"))
    report = ok(trial.get("report"))
    assert (report["observed"], report["completion"]["stop_reason"]) == (1, "Harm.")
    assert "for stopping: Harm." in trial.get("report.html").text
    trial.verifies()


def test_a_trial_with_nobody_in_it_still_has_a_report(api):
    trial = api.trial()
    trial.complete()
    report = ok(trial.get("report"))
    assert report["effects"][0]["estimate"] is None
    assert "no-estimate" in [note["code"] for note in report["notes"]]
    trial.verifies()

"""Before a stage closes or a trial is completed, one can see what would end and who is left out."""

from tests.support.api import ok, refused
from tests.support.console import Reader


def dry_run(trial, route, **body):
    before = trial.state()
    found = ok(trial.post(f"{route}?dry_run=true", **body))
    assert trial.state() == before
    return {note["code"]: note["detail"] for note in found["notes"]}


def test_closing_the_only_stage_says_that_enrolment_would_end(api):
    trial = api.trial({"stages": [300]})
    trial.fill(3, outcomes=0)
    notes = dry_run(trial, "interims", stage=1)
    assert "3 of 300" in notes["enrolment-ends"] and "amend" in notes["enrolment-ends"]
    refused(trial.post("interims?dry_run=true", stage=2), 409, "wrong-stage")
    ok(trial.close(1), 201)
    assert list(dry_run(trial, "interims", stage=1)) == ["nothing-changes"]


def test_completing_names_those_with_no_outcome(api):
    trial = api.trial()
    trial.fill(2, outcomes=1)
    trial.fill(3, outcomes=0)
    notes = dry_run(trial, "complete")
    assert "3 of 5" in notes["outcomes-missing"] and "P003, P004, P005" in notes["outcomes-missing"]
    assert "enrolment-ends" in notes

    ok(trial.correct("status", "P004", status="died"))
    notes = dry_run(trial, "complete")
    assert "1 participant (P004)" in notes["died-without-outcome"]
    assert "2 of 5" in notes["outcomes-missing"] and "P003, P005" in notes["outcomes-missing"]


def test_outcomes_after_the_last_stage_are_named_with_a_cure_that_works(api):
    trial = api.trial({"stages": [10], "follow_up_stages": 0}, stage_close="manual")
    trial.fill(6, outcomes=1)
    late = trial.fill(4, outcomes=0)
    assert "last-stage" in dry_run(trial, "interims", stage=1)
    ok(trial.close(1), 201)
    for number, person in enumerate(late):
        ok(trial.outcome(person["id"], number), 201)

    warning = dry_run(trial, "complete")["outcomes-after-last-stage"]
    assert "4 participants (P007, P008, P009, P010)" in warning
    reader = Reader(api)
    assert warning in reader.get(f"trials/{trial.id}/dashboard").text
    review = reader.review(f"trials/{trial.id}/complete")
    assert warning in review.text and "in time for the report 6" in review.text

    ok(trial.post("amendments", id="1", reason="Late outcomes.", follow_up_stages=1), 201)
    assert dry_run(trial, "complete") == {}
    trial.complete()
    assert ok(trial.get("report"))["observed"] == 10

"""Outcomes that would never be analysed, or that were taken back, stay out by every way in."""

import pytest

from tests.support.api import invalid, ok, refused


@pytest.fixture
def trial(api):
    trial = api.trial()
    for name in ("first", "second", "third"):
        ok(trial.enrol(name), 201)
    return trial


def lost_outcome(trial, name, value):
    ok(trial.post("restore", reason="The disk failed."))
    outcome = {"participant": name, "value": value, "stage": 1}
    return trial.post("lost-entries", outcomes=[outcome], reason="From the log.")


def test_an_outcome_for_a_duplicate_is_refused_with_the_id_to_use(trial):
    ok(trial.correct("status", "third", status="duplicate", same_as="second"))
    ok(trial.correct("status", "second", status="duplicate", same_as="first"))
    for problem in (
        refused(trial.outcome("third", 1), 409, "duplicate-id", "participant"),
        invalid(trial.upload("participant,value\nthird,1")),
        invalid(lost_outcome(trial, "third", 1), "outcomes[0].participant"),
    ):
        assert "Use 'first'" in problem["detail"]
    assert trial.state()["outcomes"] == 0


def test_an_outcome_that_a_duplicate_has_already_is_pointed_out_and_can_be_retracted(trial):
    ok(trial.outcome("second", 1), 201)
    marked = ok(trial.correct("status", "second", status="duplicate", same_as="first"))
    assert "not analysed" in marked["notices"][0]
    ok(trial.outcome("second", 1), 200)
    refused(trial.correct("outcome", "second", value=2), 409, "duplicate-id")
    assert ok(trial.correct("retraction", "second"))["notices"] == []
    refused(trial.correct("outcome", "second", value=1), 409, "duplicate-id")


def test_a_retracted_outcome_does_not_come_back_with_lost_entries(trial):
    ok(trial.outcome("first", 2.5), 201)
    ok(trial.correct("retraction", "first"))
    assert "retracted" in invalid(lost_outcome(trial, "first", 2.5), "outcomes[0].value")["detail"]
    assert ok(lost_outcome(trial, "first", 3.5))["outcomes"] == 1

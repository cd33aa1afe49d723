import pytest

from tests.support.api import BINARY, invalid, ok, refused


def test_the_delay_counts_stages_to_arrival_whenever_it_was_observed(api):
    trial = api.trial(stage_close="manual")
    trial.fill(2, outcomes=0)
    assert ok(trial.outcome("P001", 1.5), 201)["delay"] == 0
    closed = ok(trial.close(1), 201)
    ok(trial.close(2), 201)
    outcome = ok(trial.outcome("p002", -2, observed_at="2020-01-01T01:30:00+02:00"), 201)
    assert (outcome["participant"], outcome["stage"], outcome["delay"]) == ("P002", 3, 2)
    assert outcome["observed_at"] == "2019-12-31T23:30:00Z"
    assert trial.person("P002")["outcome"] == outcome
    assert ok(trial.get("interims/1")) == closed
    assert trial.state()["outcomes"] == 2


def test_a_retry_in_a_later_stage_gets_the_first_answer_and_another_value_is_refused(api):
    trial = api.trial()
    ok(trial.enrol("1"), 201)
    first = ok(trial.outcome("1", 0.1, observed_at="2027-01-01T12:00:00.25+01:00"), 201)
    ok(trial.close(1), 201)
    assert ok(trial.outcome("1", 0.1, observed_at="2027-01-01T11:00:00.25Z")) == first
    refused(trial.outcome("1", 0.2), 409, "outcome-exists", "value")
    refused(trial.outcome("1", 0.1), 409, "outcome-exists", "observed_at")
    assert trial.person("1")["outcome"] == first


@pytest.mark.parametrize(
    ("outcome", "fields", "field", "cure"),
    [
        ({}, '"value": NaN', "value", "finite"),
        ({}, '"value": -Infinity', "value", "finite"),
        ({}, '"value": 1e999', "value", "finite"),
        ({}, '"value": 1e200', "value", "1e+100"),
        ({}, '"value": "1,5"', "value", "without quotes"),
        ({}, '"value": true', "value", "number"),
        ({}, '"value": null', "value", "number"),
        ({}, '"value": 1, "value": 2', "value", "once"),
        ({"min": 0, "max": 10}, '"value": 10.5', "value", "at least 0 and at most 10"),
        (BINARY, '"value": 0.5', "value", "0 or 1"),
        ({}, '"value": 1, "observed_at": "2027-01-01T10:00:00"', "observed_at", "offset"),
        ({}, '"value": 1, "observed_at": 1700000000', "observed_at", "offset"),
        ({}, '"value": 1, "observed_at": "2027-02-30T10:00:00Z"', "observed_at", "No such time"),
        ({}, '"value": 1, "observed_at": "0001-01-01T00:00:00+14:00"', "observed_at", "No such"),
    ],
)
def test_a_bad_outcome_names_the_field_and_stores_nothing(api, outcome, fields, field, cure):
    trial = api.trial({"outcome": {"type": "continuous"} | outcome})
    ok(trial.enrol("1"), 201)
    before = trial.state()
    reply = api.post(
        f"{trial.path}/outcomes",
        content=f'{{"participant": "1", {fields}}}',
        headers={"Content-Type": "application/json"},
    )
    assert cure in invalid(reply, field)["detail"]
    assert trial.state() == before


def test_an_unknown_participant_is_named(api):
    trial = api.trial()
    ok(trial.enrol("007"), 201)
    refused(trial.outcome("7", 1), 404, "participant-not-found", "participant")
    refused(trial.get("participants/7"), 404, "participant-not-found")
    invalid(trial.get("participants/a%00b"), "participant")

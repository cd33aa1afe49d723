"""Swagger UI's examples for each type of outcome run as they stand."""

import pytest

from app.stats.outcomes.registry import OUTCOME_TYPES
from tests.support.api import Trial, ok
from tests.support.operations import operations

pytestmark = pytest.mark.slow


def trials_offered(operation):
    """Give the trials that the path's list offers, by the summary that each is listed under."""
    for parameter in operation.spec.get("parameters", []):
        if parameter["name"] == "trial":
            return {x["summary"]: x["value"] for x in parameter["examples"].values()}
    return {}


def test_every_named_example_runs_from_top_to_bottom(own_api, new_database):
    api = own_api(new_database("sqlite"))
    replies = {}
    for operation in operations(ok(api.get("/openapi.json"))):
        if not operation.named_examples:
            continue
        listed = operation.content["application/json"]["examples"]
        assert "example" not in operation.content["application/json"]
        for name, example in listed.items():
            trial_id = trials_offered(operation).get(example["summary"])
            reply = operation.send(api, example["value"], trial=trial_id)
            assert reply.is_success, (operation.name, name, reply.text)
            assert not reply.json().get("notices"), (operation.name, name)
            if trial_id:
                assert example["value"]["practice"] is True
            replies.setdefault(operation.name, {})[name] = reply.json()

    trials = replies["create_trial"]
    assert next(iter(trials)) == "practice"
    for trial in trials.values():
        assert (trial["practice"], trial["advice"]) == (True, [])
    types = {trial["design"]["outcome"]["type"] for trial in trials.values()}
    assert types == OUTCOME_TYPES.keys()
    with_outcomes = trials.keys() - {"practice-no-outcome"}
    for name in "record_outcome", "correct_outcome", "analyse_interim", "find_oracle":
        assert replies[name].keys() == with_outcomes
    for name in with_outcomes:
        [effect] = replies["analyse_final"][name]["effects"]
        assert effect["estimate"] is not None, name
    assert Trial(api, "practice-scale").person("001")["outcome"]["value"] == "moderate"
    assert replies["compute_boundaries"]["haybittle-peto"]["z"][0] == pytest.approx(3)

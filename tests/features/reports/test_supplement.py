"""Late outcomes, and the re-randomization test."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.common.errors import TooLargeToReplay
from app.features.reports import supplement
from tests.features.reports.histories import NOW, run_trial
from tests.support.api import ok, refused
from tests.support.people import give_late_outcome


@pytest.mark.slow
@pytest.mark.parametrize("closed", [False, True])
def test_late_outcomes_give_a_second_result_and_leave_the_locked_one(sqlite_api, closed):
    trial = sqlite_api.trial({"stages": [30]})
    trial.fill(30, outcomes=0.7)
    if closed:
        ok(trial.close(1), 201)
    trial.complete()
    locked = trial.get("report")
    assert ok(sqlite_api.get(locked.json()["supplement"]))["with_late"] is None
    waiting = [person for person in trial.every("participants") if not person["outcome"]]
    for number, person in enumerate(waiting[1:]):
        ok(trial.outcome(person["id"], 20 + number), 201)

    found = ok(trial.get("supplement"))
    records = [
        {"covariates": person["covariates"], "arm": person["arm"], "stage": 1}
        | {"value": outcome and outcome["value"], "delay": outcome and 0}
        for person in trial.every("participants")
        for outcome in [person["outcome"]]
    ]
    request = {"design": trial.state()["design"], "records": records}
    in_time = ok(sqlite_api.post("/v1/analyses/final", json=request))
    assert found["with_late"]["effects"] == in_time["effects"] != locked.json()["effects"]
    assert found["locked"]["effects"] == locked.json()["effects"]
    assert sum(arm["late"] for arm in found["arms"].values()) == len(waiting) - 1
    assert found["arms"][waiting[0]["arm"]]["missing"] == 1
    assert trial.get("report").content == locked.content


@pytest.mark.slow
@pytest.mark.any_database
def test_the_rerandomization_test_is_stored_once_and_goes_on_the_trail(api):
    trial = api.trial({"stages": [10, 10]})
    trial.fill(20, outcomes=1)
    refused(trial.post("rerandomization"), 409, "trial-not-complete")
    trial.complete()
    assert ok(trial.get("supplement"))["rerandomization"] is None
    with ThreadPoolExecutor() as pool:
        replies = list(pool.map(trial.post, ["rerandomization"] * 2))
    assert sorted(reply.status_code for reply in replies) == [200, 201]
    test = ok(trial.post("rerandomization"))
    assert test == replies[0].json() == replies[1].json()
    assert test == ok(trial.get("supplement"))["rerandomization"]
    assert f"{test['as_extreme']:,} of {test['replicates']:,}" in trial.get("supplement.html").text
    assert str(trial.every("audit")).count("computed and stored now") == 1
    trial.verifies()


def test_the_test_is_of_the_locked_data_and_its_seed_comes_from_the_commitment():
    history = run_trial()
    history.state.complete(NOW)
    first = supplement.rerandomize(history)
    for person in history.people:
        if person.value is None:
            give_late_outcome(person, 50.0, history.state.stage)
    assert supplement.rerandomize(history) == first
    history.state.commitment = "0" * 64
    assert supplement.rerandomize(history).seed != first.seed


def test_a_large_trial_gets_fewer_replicates_or_a_refusal(monkeypatch):
    history = run_trial()
    history.state.complete(NOW)
    monkeypatch.setattr(supplement, "most_replicates", lambda *_: 50)
    assert supplement.rerandomize(history).replicates == 50
    monkeypatch.setattr(supplement, "most_replicates", lambda *_: 0)
    with pytest.raises(TooLargeToReplay):
        supplement.rerandomize(history)

"""The first frozen trials, from before requests were recorded: they open, verify and carry on."""

import json

import pytest

from tests.frozen import dumps
from tests.frozen.inside import verify_bundle
from tests.frozen.release import HERE
from tests.support.api import Trial, ok

FOLDER = HERE / "0001"


def test_the_bundle_verifies():
    found = verify_bundle(json.loads((FOLDER / "bundle.json").read_text()))
    assert found.difference is None
    assert (found.assignments, found.interims, found.report) == (31, 2, True)


@pytest.mark.slow
def test_the_database_opens_verifies_and_carries_on(own_api, database_url, kind):
    api = own_api(dumps.load((FOLDER / f"{kind}.sql").read_text(), database_url))

    finished = Trial(api, "finished")
    assert finished.verifies()["report"]
    assert "<svg" in finished.get("report.html").text
    assert verify_bundle(ok(finished.get("bundle"))).holds

    running = Trial(api, "running")
    people = running.every("participants")
    assert (len(people), running.verifies()["interims"]) == (32, 2)
    assert ok(running.enrol("P001", "M", site="north")).items() <= people[0].items()
    assert [person["sequence"] for person in running.fill(5, site="south")] == [33, 34, 35, 36, 37]
    ok(running.close(3), 201)
    running.complete()
    assert running.every("participants")[:32] == people
    assert verify_bundle(ok(running.get("bundle"))).interims == 3
    running.verifies()


@pytest.mark.slow
def test_a_trial_that_the_release_began_is_amended(own_api, database_url, kind):
    running = Trial(
        own_api(dumps.load((FOLDER / f"{kind}.sql").read_text(), database_url)), "running"
    )
    before = running.every("participants"), running.every("interims")
    stages = running.state()["design"]["stages"]
    terms = {"stages": [*stages, 10], "add_levels": {"sex": ["X"]}}
    assert ok(running.post("amendments", id="1", reason="Extended.", **terms), 201)["results_read"]
    assert (running.every("participants"), running.every("interims")) == before
    ok(running.enrol("new", "X", site="north"), 201)
    for stage in 3, 4:
        ok(running.close(stage), 201)
    running.complete()
    running.verifies()
    assert verify_bundle(ok(running.get("bundle"))).interims == 4

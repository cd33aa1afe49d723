"""Trials that the first release stored honestly, though it should not have or could not verify."""

import pytest

from tests.frozen import dumps
from tests.frozen.inside import verify_bundle
from tests.frozen.release import HERE, Release
from tests.support.api import Trial, import_export, ok, refused

AWKWARD = Release(HERE / "641e866" / "awkward")


@pytest.fixture
def loaded(own_api, new_database):
    def api_on(name):
        return own_api(dumps.load(AWKWARD.text(f"{name}.sql.gz"), new_database(name.split("-")[0])))

    return api_on


@pytest.mark.slow
@pytest.mark.parametrize("dump", AWKWARD.read("verifications.json"))
def test_each_verifies_and_runs_to_a_verified_report(loaded, dump):
    api = loaded(dump)
    for name in AWKWARD.read("verifications.json")[dump]["as_stored"]:
        trial = Trial(api, name)
        trial.verifies()
        if (state := trial.state())["status"] != "complete":
            ok(trial.close(state["stage"]), 201)
            trial.complete()
        trial.verifies()
        assert verify_bundle(ok(trial.get("bundle"))).difference is None


@pytest.mark.parametrize("name", AWKWARD.names("bundles"))
def test_their_bundles_verify(name):
    assert verify_bundle(AWKWARD.read(f"bundles/{name}.json.gz")).difference is None


@pytest.mark.slow
def test_look_alike_ids_stay_two_people_and_no_third_joins_them(loaded, kind):
    trial = Trial(loaded(kind), "look-alikes")
    people = trial.every("participants")
    assert len(people) == 5
    for person in people:
        assert trial.person(person["id"]) == person
        retry = trial.post("participants", id=person["id"], covariates=person["covariates"])
        assert ok(retry)["sequence"] == person["sequence"]
    ok(trial.outcome("A 1", 4.5), 201)
    assert trial.person("A\u00a01")["outcome"]["value"] == 3.5
    assert ok(trial.upload("participant,value\n017,1.5\n\uff10\uff11\uff17,2.5"))["unchanged"] == 2
    refused(trial.enrol("0\uff117"), 409, "participant-exists")
    ok(trial.correct("status", "\uff10\uff11\uff17", status="duplicate", same_as="017"))
    trial.verifies()


def test_the_migration_finds_an_id_that_was_stored_in_its_odd_form_alone(
    own_api, database_url, kind
):
    dump = AWKWARD.text(f"{kind}.sql.gz").replace("/017'", "/other'").replace("'017'", "'other'")
    trial = Trial(own_api(dumps.load(dump, database_url)), "look-alikes")
    assert "\uff10" in refused(trial.enrol("017"), 409, "participant-exists")["detail"]


def test_someone_stored_at_the_wrong_site_is_found_by_a_retry_and_can_be_moved(loaded, kind):
    trial = Trial(loaded(kind), "wrong-site")
    ok(trial.post("participants", id="003", site="south", covariates={"site": "north"}), 200)
    copy = ok(import_export(trial.api, trial, trial.get("export.csv").content), 201)
    assert (copy["participants"], "another site's stratum: 4." in copy["notices"][-1]) == (3, True)
    assert ok(trial.correct("site", "003", site="north"))["original_site"] == "south"
    trial.verifies()

import hashlib
import hmac
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import Engine, event

from tests.support.api import invalid, ok, refused


def test_a_retry_gets_the_same_assignment_however_it_is_spelled(api):
    trial = api.trial()
    first = ok(trial.enrol("Ab-1"), 201)
    assert (first["sequence"], first["stage"], first["covariates"]) == (1, 1, {"sex": "F"})
    ok(trial.outcome("ab-1", 1), 201)
    assert ok(trial.post("participants", id=" aB-1 ", covariates={"SEX": " f"})) == first
    refused(trial.enrol("AB-1", "M"), 409, "participant-exists", "id")
    assert trial.state()["enrolled"] == 1


def test_ids_are_text(api):
    trial = api.trial()
    ids = ["001017", "1017", "01/003", "a b", "50%", "q?#", "Zoë", "x/", "'; DROP TABLE trials; --"]
    for participant in ids:
        ok(trial.enrol(participant), 201)
    assert [trial.person(participant)["id"] for participant in ids] == ids
    assert [person["id"] for person in trial.every("participants", limit=4)] == ids
    assert ok(trial.enrol("zoe\u0308"))["id"] == "Zoë"


@pytest.mark.parametrize(
    ("body", "field", "cure"),
    [
        ({"id": "1", "covariates": {"sex": "X"}}, "covariates.sex", "'F', 'M'"),
        ({"id": "1", "covariates": {}}, "covariates.sex", "'F', 'M'"),
        ({"id": "1", "covariates": {"sex": "F", "age": "9"}}, "covariates.age", "'sex'"),
        ({"id": "1", "covariates": {"sex": "F", "Sex": "M"}}, "covariates.Sex", "once"),
        ({"id": "1", "covariates": {"sex": 1}}, "covariates.sex", "text"),
        ({"id": "1", "covariates": {"sex": "F"}, "arm": "zinc"}, "arm", "id, covariates"),
        ({"id": "1", "covariates": {"sex": "F"}, "site": "x"}, "site", "Leave it out"),
        ({"id": 17}, "id", "text"),
        ({"id": "  "}, "id", "blank"),
        ({"id": "a\x00b"}, "id", "U+0000"),
        ({"id": "a\n"}, "id", "U+000A"),
        ({"id": "a\u200b"}, "id", "U+200B"),
        ({"id": ".."}, "id", "URL"),
        ({"id": "x" * 129}, "id", "128"),
    ],
)
def test_bad_input_names_the_field_and_the_cure_and_stores_nothing(api, body, field, cure):
    trial = api.trial()
    before = trial.state()
    assert cure in invalid(trial.post("participants", **body), field)["detail"]
    assert trial.state() == before


def test_practice_entries_and_real_trials_never_mix(api):
    real, practice = api.trial(), api.trial(practice=True)
    refused(real.enrol("1", practice=True), 409, "practice-mismatch")
    refused(practice.enrol("1", practice=False), 409, "practice-mismatch")
    assert ok(practice.enrol("1", practice=True), 201)["practice"] is True
    assert ok(real.enrol("1"), 201)["practice"] is False
    refused(real.outcome("1", 2, practice=True), 409, "practice-mismatch")
    refused(real.upload("participant,value\n1,2", practice=True), 409, "practice-mismatch")


def biased_coin(target, arms):
    if not arms:
        return target
    share = arms.count("zinc") / len(arms)
    if share in (0, 1):
        return 0.95 if share == 0 else 0.05
    treat, control = target * (target / share) ** 2, (1 - target) ** 3 / (1 - share) ** 2
    return min(max(treat / (treat + control), 0.05), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["coin", "dbcd"])
def test_each_arm_follows_from_the_seed_and_the_stage_s_probability(api, assignment):
    trial = api.trial({"stages": [40, 20, 20], "allocation": {"assignment": assignment}})
    people = trial.fill(80)
    targets = {
        (interim["stage"] + 1, stratum["covariates"]["sex"]): stratum["probabilities"]["zinc"]
        for interim in trial.every("interims")
        for stratum in interim["strata"]
    }
    assert any(target != 0.5 for target in targets.values())
    trial.complete()
    bundle = ok(trial.get("bundle"))
    seed = bytes.fromhex(bundle["seed"])
    assert len(seed) == 32
    stored = [e["new"] for e in bundle["trail"] if e["action"] == "participant-enrolled"]
    earlier = {}
    for person, entry in zip(people, stored, strict=True):
        cell = person["stage"], person["covariates"]["sex"]
        chance = targets.get(cell, 0.5)
        if assignment == "dbcd":
            chance = biased_coin(chance, earlier.setdefault(cell, []))
            earlier[cell].append(person["arm"])
        mac = hmac.new(seed, str(person["sequence"]).encode(), hashlib.sha256).hexdigest()
        number = (int(mac, 16) >> (256 - 53)) / 2**53
        assert (entry["random_number"], entry["probability"]) == (number, pytest.approx(chance))
        assert person["arm"] == ("zinc" if number < chance else "placebo")


@pytest.mark.parametrize("assignment", ["coin", "dbcd"])
def test_a_hundred_at_once_with_repeats_and_across_a_stage_s_end(api, assignment):
    trial = api.trial({"stages": [40, 60], "allocation": {"assignment": assignment}})
    ids = [f"P{number % 70}" for number in range(100)]
    with ThreadPoolExecutor(100) as pool:
        replies = list(pool.map(trial.enrol, ids))
    assert sorted(reply.status_code for reply in replies) == [200] * 30 + [201] * 70
    people = {person["id"]: person for person in trial.every("participants")}
    assert all(reply.json().items() <= people[reply.json()["id"]].items() for reply in replies)
    assert [person["sequence"] for person in people.values()] == list(range(1, 71))
    assert [person["stage"] for person in people.values()] == [1] * 40 + [2] * 30
    assert [interim["stage"] for interim in trial.every("interims")] == [1]
    trial.verifies()


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["coin", "dbcd"])
def test_the_database_works_no_harder_for_an_enrolment_in_a_larger_trial(sqlite_api, assignment):
    trial = sqlite_api.trial({"stages": [500], "allocation": {"assignment": assignment}})
    steps = []

    def steps_to_enrol(participant):
        def count(connection, *_):
            connection.set_progress_handler(lambda: steps.append(1), 1)

        def stop(connection, *_):
            connection.set_progress_handler(None, 1)

        steps.clear()
        hooks = [(Engine, "checkout", count), (Engine, "checkin", stop)]
        for hook in hooks:
            event.listen(*hook)
        ok(trial.enrol(participant), 201)
        for hook in hooks:
            event.remove(*hook)
        return len(steps)

    trial.fill(2)
    small = min(steps_to_enrol(f"early{n}") for n in range(3))
    trial.fill(200, outcomes=0)
    assert 0 < min(steps_to_enrol(f"late{n}") for n in range(3)) <= small * 1.1


def test_enrolments_that_share_a_commit_keep_their_own_keys_and_refusals(api):
    trial = api.trial(sites=["north", "south"], blinded=True)
    north = trial.seen_by("coordinator", sites=["north"])
    kinds = [
        (trial, "F", "south"),
        (north, "F", "north"),
        (north, "F", "south"),
        (north, "X", "north"),
    ]
    attempts = list(enumerate(kinds * 10))
    with ThreadPoolExecutor(40) as pool:
        sent = [pool.submit(by.enrol, f"P{n}", sex, site=site) for n, (by, sex, site) in attempts]
    replies = [future.result() for future in sent]
    assert [reply.status_code for reply in replies] == [201, 201, 403, 422] * 10
    assert [bool(reply.json().get("arm")) for reply in replies] == [True, False, False, False] * 10
    entries = [entry for entry in trial.every("audit") if entry["participant"]]
    assert {(entry["site"], entry["actor"]["name"]) for entry in entries} == {
        ("south", "first key"),
        ("north", "a coordinator"),
    }
    assert trial.verifies()["assignments"] == 20

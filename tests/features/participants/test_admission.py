"""Eligibility, the format of ids, and the dry run."""

import pytest

from app.common.requests.id_format import fits
from tests.support.api import invalid, ok, protocol, refused
from tests.support.kits import kit_trial

QUESTIONS = {"consent": "Written consent was given", "adult": "They are 18 or over"}
YES = dict.fromkeys(QUESTIONS, True)


def dry_run(trial, participant, sex="F", **more):
    body = {"id": participant, "covariates": {"sex": sex}, **more}
    return trial.api.post(f"{trial.path}/participants?dry_run=true", json=body)


def test_every_question_needs_a_yes_and_the_answers_are_on_the_trail(api):
    trial = api.trial(eligibility=QUESTIONS, blinded=True)
    invalid(trial.enrol("A"), "eligibility.consent", "eligibility.adult")
    for answer in False, "yes", 1, None:
        invalid(trial.enrol("A", eligibility=YES | {"adult": answer}), "eligibility.adult")
    invalid(trial.enrol("A", eligibility=YES | {"fit": True}), "eligibility.fit")
    assert (trial.state()["enrolled"], trial.state()["eligibility"]) == (0, QUESTIONS)
    ok(trial.enrol("A", eligibility=YES), 201)
    assert trial.seen_by("monitor").every("audit")[-1]["new"]["eligibility"] == YES
    trial.verifies()


@pytest.mark.parametrize(
    ("shape", "good", "bad"),
    [
        ("A-999", ["N-017", "n-000"], ["N-17", "N-0170", "7-017", "N017", "N-\uff1017"]),
        ("K.\\A9", ["K.A1", "k.a1"], ["KxA1", "K.B1"]),
    ],
)
def test_a_format(shape, good, bad):
    assert [x for x in (*good, *bad) if fits(x, shape)] == good


def test_an_id_must_fit_the_trial_s_format(sqlite_api):
    invalid(sqlite_api.post("/v1/trials", json=protocol(id_format="###")), "id_format")
    trial = sqlite_api.trial(id_format="A-999")
    assert "X-000" in invalid(trial.enrol("17"), "id")["detail"]
    ok(trial.enrol("N-017"), 201)


def test_a_dry_run_refuses_what_an_enrolment_would_and_stores_and_tells_nothing(api):
    trial = kit_trial(api, 3, {"stages": [1, 5]})
    ok(trial.enrol("A", site="north"), 201)
    before = trial.state()
    for participant, known in ("A", True), ("B", False):
        assert ok(dry_run(trial, participant, site="north")) == {
            "dry_run": True,
            "id": participant,
            "covariates": {"sex": "F"},
            "site": "north",
            "practice": False,
            "already_enrolled": known,
            "similar_ids": [],
        }
    invalid(dry_run(trial, "B", "X", site="north"), "covariates.sex")
    refused(dry_run(trial, "A", "M", site="north"), 409, "participant-exists")
    refused(dry_run(trial, "B", site="south"), 409, "no-kit")
    refused(dry_run(trial, "B", site="north", practice=True), 409, "practice-mismatch")
    assert trial.state() == before


def test_a_dry_run_names_similar_ids_at_the_key_s_own_sites(api):
    trial = api.trial(sites=["north", "south"])
    ok(trial.enrol("N-017", site="north"), 201)

    def similar(participant, sex="F", asking=trial, site="north"):
        return ok(dry_run(asking, participant, sex, site=site))["similar_ids"]

    for slip in "n17", "N 0017", "N-O17", "N-0l7", "N-071":
        assert similar(slip) == ["N-017"], slip
    assert similar("N-018") == similar("N-071", "M") == []
    assert similar("n17", asking=trial.seen_by("coordinator", sites=["south"]), site="south") == []

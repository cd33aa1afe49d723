import json

import pytest

from tests.support.api import ok, refused
from tests.support.eventful import eventful_trial


@pytest.mark.any_database
@pytest.mark.parametrize(
    ("role", "blinded", "withheld"),
    [
        ("statistician", True, []),
        ("coordinator", False, []),
        ("coordinator", True, ["arm"]),
        ("monitor", False, []),
        ("monitor", True, ["arm"]),
        ("pharmacist", False, ["outcome"]),
        ("pharmacist", True, ["outcome"]),
    ],
)
def test_what_each_role_sees_of_a_participant(api, role, blinded, withheld):
    trial = api.trial(blinded=blinded)
    trial.fill(1, outcomes=1)
    whole, seen = trial.person("P001"), trial.seen_by(role)
    assert whole["arm"] and whole["outcome"]
    assert seen.person("P001") == whole | dict.fromkeys(withheld) | {"withheld": withheld}
    columns = seen.get("export.csv").text.splitlines()[0].split(",")
    assert ("arm" in columns, "value" in columns) == (
        "arm" not in withheld,
        "outcome" not in withheld,
    )
    assert (
        ("probability" in columns) == ("stage_probability" in columns) == (role == "statistician")
    )


def test_a_blinded_coordinator_gets_no_arm_on_enrolment_or_retry(api):
    coordinator = api.trial(blinded=True).seen_by("coordinator")
    assert ok(coordinator.enrol("1"), 201)["arm"] is None
    assert ok(coordinator.enrol("1"))["arm"] is None


def test_a_site_s_key_sees_and_touches_its_own_site_alone(api):
    trial = api.trial(sites=["north", "south"])
    ok(trial.enrol("S1", "M", site="south"), 201)
    north = trial.seen_by("coordinator", "monitor", sites=["NORTH"])
    assert ok(north.enrol("N1"), 201)["site"] == "north"
    refused(north.enrol("N2", site="south"), 403, "forbidden", "site")
    assert [person["id"] for person in north.every("participants")] == ["N1"]
    for route in ("export.csv", "audit", "audit.csv"):
        assert "N1" in north.get(route).text
        assert "S1" not in north.get(route).text
    for attempt in (
        lambda who: north.get(f"participants/{who}"),
        lambda who: north.outcome(who, 1),
        lambda who: north.correct("status", who, status="withdrawn"),
        lambda who: north.post("unblindings", participant=who, reason="Curious."),
        lambda who: north.upload(f"participant,value\n{who},1"),
    ):
        elsewhere, nowhere = attempt("S1"), attempt("X1")
        assert elsewhere.status_code in (404, 422)
        assert elsewhere.json()["detail"].replace("S1", "X1") == nowhere.json()["detail"]


def test_someone_from_another_site_is_not_enrolled_again_and_nothing_of_them_is_told(api):
    trial = api.trial(sites=["north", "south"])
    ok(trial.enrol("Ab1", "M", site="south"), 201)
    north = trial.seen_by("coordinator", sites=["north"])
    answers = [refused(north.enrol("ab1", sex), 409, "participant-exists") for sex in "FM"]
    assert answers[0]["detail"] == answers[1]["detail"]
    assert not any(word in json.dumps(answers) for word in ("south", "Ab1", "zinc", "placebo"))
    assert trial.state()["enrolled"] == 1


def test_a_site_s_key_sees_nobody_in_a_trial_that_has_no_sites(api):
    trial = api.trial()
    trial.fill(1)
    north = trial.seen_by("coordinator", "monitor", sites=["north"])
    refused(north.enrol("2"), 403, "forbidden")
    assert north.every("participants") == []
    assert "P001" not in north.get("audit").text


def test_emergency_unblinding_needs_a_reason_shows_one_arm_once_and_is_recorded(api):
    trial = api.trial(blinded=True)
    [person] = trial.fill(1)
    coordinator = trial.seen_by("coordinator")
    refused(coordinator.post("unblindings", participant="P001", reason=" "), 422, "invalid-input")
    shown = ok(coordinator.post("unblindings", participant="P001", reason="Anaphylaxis."))
    assert shown == {"participant": "P001", "arm": person["arm"]}
    assert coordinator.person("P001").items() >= {"arm": None, "unblinded": True}.items()
    entry = trial.seen_by("monitor").every("audit")[-1]
    assert (entry["action"], entry["reason"]) == ("participant-unblinded", "Anaphylaxis.")
    assert (entry["actor"]["name"], entry["new"]) == ("a coordinator", {})


def test_a_monitor_of_an_open_trial_sees_arms_but_no_probabilities(api):
    entries = eventful_trial(api).seen_by("monitor").every("audit")
    shown = {name for entry in entries for name in entry["new"] or {}}
    assert {"arm", "value"} <= shown
    assert not shown & {"probability", "random_number", "probabilities", "interim"}


def test_a_coordinator_reads_the_report_only_once_the_trial_is_complete(api):
    trial = api.trial(blinded=True)
    trial.fill(10)
    coordinator = trial.seen_by("coordinator")
    refused(coordinator.get("report"), 409, "trial-not-complete")
    trial.complete()
    assert ok(coordinator.get("report"))["enrolled"] == 10
    assert coordinator.person("P001")["arm"] is None

"""Readouts and secondary outcomes in a live trial."""

from datetime import timedelta

import pytest

from app.common import clock
from tests.support.api import invalid, ok, protocol, refused
from tests.support.outcome_types import NONE, SURVIVAL
from tests.support.visits import WITH_VISITS, fill_with_visits

BLEED = WITH_VISITS["secondary"]["bleed"]


@pytest.fixture
def trial(api):
    trial = api.trial(WITH_VISITS, blinded=True)
    ok(trial.enrol("A"), 201)
    return trial


def days_later(monkeypatch, days):
    then = clock.now() + timedelta(days=days)
    monkeypatch.setattr(clock, "now", lambda: then)


def test_each_value_is_kept_corrected_and_retracted_by_itself(trial):
    assert ok(trial.outcome("A", 44, outcome="WEEK_6"), 201)["outcome"] == "week_6"
    ok(trial.outcome("A", 44, outcome="week_6"), 200)
    refused(trial.outcome("A", 45, outcome="week_6"), 409, "outcome-exists")
    ok(trial.outcome("A", "mild", outcome="grade"), 201)
    ok(trial.outcome("A", 0, days=0, outcome="_death"), 201)
    ok(trial.outcome("A", 0, days=1, outcome="falls"), 201)
    ok(trial.outcome("A", 2, days=2, outcome="falls"), 201)
    refused(trial.outcome("A", 1, days=3, outcome="falls"), 409, "outcome-exists")
    assert (trial.person("A")["outcome"], trial.state()["outcomes"]) == (None, 0)

    ok(trial.outcome("A", 30), 201)
    ok(trial.correct("outcome", "A", value=54, outcome="week_6"))
    refused(trial.correct("retraction", "A", outcome="bleed"), 409, "no-outcome")
    person = ok(trial.correct("retraction", "A", outcome="grade"))
    refused(trial.outcome("A", "mild", outcome="grade"), 409, "outcome-exists")
    assert person["outcome"]["value"] == 30
    assert {name: value["value"] for name, value in person["readouts"].items()} == {"week_6": 54}
    assert (person["secondary"]["Falls"]["value"], person["secondary"]["Falls"]["days"]) == (2, 2)
    trial.verifies()


@pytest.mark.any_database
def test_a_value_is_checked_by_its_own_outcome(trial):
    assert "'week_6'" in invalid(trial.outcome("A", 1, outcome="week_7"), "outcome")["detail"]
    invalid(trial.outcome("A", 1001, outcome="week_6"), "value")
    invalid(trial.outcome("A", 0.5, outcome="bleed"), "value")
    invalid(trial.outcome("A", 1, outcome="falls"), "days")
    invalid(trial.post("unblindings", participant="A", reason="Why.", outcome="bleed"), "outcome")
    assert "readouts" not in trial.person("A")


@pytest.mark.any_database
def test_a_participant_s_visits_say_what_is_due_and_each_can_be_chased(trial, monkeypatch):
    ok(trial.enrol("B"), 201)
    ok(trial.outcome("A", "none", outcome="grade"), 201)
    days_later(monkeypatch, 35)
    assert [(visit["outcome"], visit["progress"]) for visit in trial.person("A")["visits"]] == [
        ("Grade", "received"),
        ("week_6", "not_yet_due"),
        (None, "not_yet_due"),
        ("_death", "not_yet_due"),
        ("bleed", "overdue"),
        ("Falls", "not_yet_due"),
    ]

    def overdue(**query):
        return [person["id"] for person in ok(trial.get("overdue", **query))["items"]]

    assert (overdue(), overdue(outcome="grade"), overdue(outcome="bleed")) == (
        [],
        ["B"],
        ["A", "B"],
    )
    assert "is not an outcome" in ok(trial.correct("status", "B", status="died"))["notices"][0]
    assert overdue(outcome="bleed") == ["A"]
    ok(trial.outcome("B", 1, days=30, outcome="_death"), 201)
    trial.complete()
    flows = ok(trial.get("report"))["flow"].values()
    assert sum(flow["no_outcome"]["died"] for flow in flows) == 1


@pytest.mark.any_database
def test_a_pharmacist_sees_no_value_and_the_open_report_has_harms_only_pooled(trial):
    ok(trial.outcome("A", 1, outcome="bleed"), 201)
    ok(trial.outcome("A", 44.25, outcome="week_6"), 201)
    ok(trial.post("deviations", id="1", participant="A", reason="Took aspirin."), 201)
    pharmacist = trial.seen_by("pharmacist")
    assert {"readouts", "secondary", "visits", "deviations"}.isdisjoint(pharmacist.person("A"))
    assert pharmacist.get("deviations").status_code == 403
    for secret in ("44.25", "aspirin"):
        assert secret not in pharmacist.get("export.csv").text

    reply = trial.seen_by("coordinator").get("interim-report/open")
    harms = ok(reply)["harms"]
    assert (list(harms), harms["bleed"]["with_event"]) == (["bleed", "Falls"], 1)
    for secret in ("44.25", "zinc", "placebo"):
        assert secret not in reply.text


@pytest.mark.any_database
def test_a_pharmacist_cannot_tell_a_death_from_a_withdrawal(trial):
    ok(trial.correct("status", "A", status="died"))
    pharmacist = trial.seen_by("pharmacist")
    assert pharmacist.person("A")["status"] == "withdrawn"
    for route in ("export.csv", "participants"):
        assert "died" in trial.seen_by("coordinator").get(route).text
        assert "died" not in pharmacist.get(route).text


@pytest.mark.any_database
def test_two_outcomes_cannot_look_alike_on_a_page(api, trial):
    alike = BLEED | {"name": "Bleed"}
    adding = {"id": "1", "reason": "Asked.", "add_secondary": {"other": alike}}
    invalid(trial.post("amendments", **adding), "add_secondary.other.name")
    design = {"secondary": {"bleed": BLEED, "other": alike}}
    invalid(api.post("/v1/trials", json=protocol(design)), "design.secondary.other.name")


@pytest.mark.any_database
def test_the_dry_run_says_who_would_be_given_a_secondary_outcome_s_value(api):
    trial = api.trial({"secondary": {"bleed": BLEED | {"if_missing": 0}}})
    trial.fill(3)
    ok(trial.correct("status", "P001", status="died"))
    assert "for the 3 participants" in trial.post("complete?dry_run=true", reason="Enough.").text


@pytest.mark.any_database
def test_the_open_report_does_not_doubt_a_harm_that_is_only_told_when_it_happens(api):
    harm = SURVIVAL | {"safety": True, "follow_up": "until_told"}
    trial = api.trial({"secondary": {"stroke": harm}})
    trial.fill(4)
    ok(trial.outcome("P001", 1, outcome="stroke", days=0), 201)
    page = trial.get("interim-report/open.html").text
    assert "1 (25.0%)" in page and "ONLY EVENTS" not in page


def test_an_interim_uses_the_readouts_and_a_report_on_any_day_spends_nothing(api):
    stopping = {"analysis": {"stopping": {"spending": "obrien_fleming"}}}
    trial = api.trial(WITH_VISITS | stopping | {"stages": [44]}, stage_close="manual")
    fill_with_visits(trial, 44)
    assert (
        "now=true"
        in refused(trial.get("interim-report/closed"), 404, "interim-not-found")["detail"]
    )
    invalid(trial.get("interim-report/closed", now=True, stage=1), "stage")
    assert trial.seen_by("coordinator").get("interim-report/closed", now=True).status_code == 403

    today = ok(trial.get("interim-report/closed", now=True))
    assert (today["interim"]["stopping"], today["looks"], trial.state()["stage"]) == (None, [], 1)
    assert sum(today["secondary"]["bleed"]["with_event"].values()) == 11
    assert "as they stand" in trial.every("audit")[-2]["new"]["shown"]
    assert ok(trial.post("amendments", id="1", reason="Slow.", follow_up_stages=2), 201)[
        "results_read"
    ]

    interim = ok(trial.close(1), 201)
    assert interim["effects"] == today["effects"]
    assert [visit["used"] for visit in interim["readouts"]["course"]] == [False, True, True]
    assert interim["effects"] != interim["readouts"]["without"]
    trial.complete()
    trial.verifies()
    assert (
        ok(trial.get("report"))["secondary"]["bleed"]["effects"]
        == today["secondary"]["bleed"]["effects"]
    )


@pytest.mark.any_database
def test_a_readout_waits_for_its_own_days_and_the_report_counts_it(api, monkeypatch):
    waiting = {"type": "binary", "readouts": {"day_7": {"counts_after_days": 10}}}
    trial = api.trial({"outcome": waiting, "stages": [2, 2, 2]}, stage_close="manual")
    ok(trial.enrol("A"), 201)
    ok(trial.outcome("A", 1, outcome="day_7"), 201)

    def counted(result):
        return sum(arm["observed"] for arm in result["readouts"]["course"][0]["arms"].values())

    assert counted(ok(trial.close(1), 201)) == 0
    days_later(monkeypatch, 11)
    ok(trial.enrol("B"), 201)
    ok(trial.outcome("B", 1, outcome="day_7"), 201)
    assert counted(ok(trial.close(2), 201)) == 1
    trial.complete()
    assert counted(ok(trial.get("report"))) == 2
    trial.verifies()


@pytest.mark.any_database
@pytest.mark.parametrize("design", [{}, {"outcome": NONE}])
def test_an_outcome_that_is_added_later_is_reported_as_such_and_risks_no_error_rate(api, design):
    trial = api.trial(design)
    trial.fill(8, outcomes=0 if design else 1)
    ok(trial.get("interim-report/closed", now=True))
    adding = {"id": "1", "reason": "The committee asked.", "add_secondary": {"bleed": BLEED}}
    made = ok(trial.post("amendments", **adding), 201)
    ok(trial.post("amendments", **adding), 200)
    invalid(trial.post("amendments", **adding | {"id": "2"}), "add_secondary.bleed")
    assert [note["code"] for note in made["notes"]] == ["secondary-added"]

    for number in range(1, 8):
        ok(trial.outcome(f"P{number:03}", number % 2, outcome="bleed"), 201)
    assert "bleed for 1 participant" in trial.post("complete?dry_run=true", reason="Enough.").text
    trial.complete()
    report = ok(trial.get("report"))
    assert "error-rate-not-assured" not in str(report["notes"])
    assert report["secondary"]["bleed"]["notes"][-1]["code"] == "added-later"

    assert ok(trial.outcome("P008", 1, outcome="bleed"), 201)["late"]
    assert sum(ok(trial.get("supplement"))["secondary"]["bleed"]["with_event"].values()) == 5
    trial.verifies()


def test_a_value_that_came_after_the_last_stage_counts_once_a_stage_is_added(api):
    trial = api.trial({"stages": [2], "secondary": {"bleed": BLEED}}, stage_close="manual")
    ok(trial.enrol("A"), 201)
    ok(trial.close(1), 201)
    assert ok(trial.outcome("A", 1, outcome="bleed"), 201)["late"]
    assert (
        sum(ok(trial.get("interim-report/closed"))["secondary"]["bleed"]["with_event"].values())
        == 1
    )
    ok(trial.post("amendments", id="1", reason="Slow.", follow_up_stages=1), 201)
    assert not trial.person("A")["secondary"]["bleed"]["late"]
    trial.verifies()


@pytest.mark.any_database
def test_a_secondary_outcome_s_events_are_not_the_planned_ones(api):
    design = {"outcome": SURVIVAL | {"planned_events": 1}, "secondary": {"stroke": SURVIVAL}}
    trial = api.trial(design)
    ok(trial.enrol("A"), 201)
    ok(trial.outcome("A", 1, days=0, outcome="stroke"), 201)
    assert ok(trial.get("interim-report/open"))["events"]["events"] == 0


@pytest.mark.any_database
def test_the_flow_adds_up_when_the_missing_are_given_a_value(api):
    trial = api.trial(
        {"outcome": {"type": "binary", "if_missing": 1}, "factors": {"sex": ["F", "M"]}}
    )
    trial.fill(16, outcomes=0.6, binary=True)
    missing = 16 - trial.state()["outcomes"]
    assert "analysed as “Yes”" in trial.post("complete?dry_run=true", reason="Enough.").text
    trial.complete()
    flows = ok(trial.get("report"))["flow"].values()
    assert sum(flow["given_if_missing"]["active"] for flow in flows) == missing > 0
    assert sum(flow["analysed"] + flow["not_compared"] for flow in flows) == 16
    assert not any(count for flow in flows for count in flow["no_outcome"].values())
    trial.verifies()

"""The form for a new trial leads to a design that its user meant, and can try before it is made."""

import secrets

import pytest

from tests.support.api import Trial, invalid, ok
from tests.support.console import Reader
from tests.support.process import eventually

EXPECTED = {
    "arm0.mean": "50",
    "arm0.sd": "10",
    "arm1.mean": "45",
    "arm1.sd": "10",
    "scenarios.expected.recruitment_per_month": "20",
    "scenarios.expected.outcome_after_months": "1",
    "replicates": "200",
}


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


@pytest.fixture
def answers():
    return {
        "id": f"form-{secrets.token_hex(4)}",
        "practice": "practice",
        "blinded": "no",
        "design.arms": "usual care\nexercise",
        "design.outcome.type": "continuous",
        "design.outcome.better": "lower",
        "design.stages": "40, 40",
    }


def finished(reader, page):
    """Follow a simulation's page until its report is there."""
    address = page.url
    eventually(lambda: "Download the report" in reader.get(address).text, 120)
    return reader.get(address)


@pytest.mark.parametrize("first_sites", ["", "Leeds"])
def test_sites_that_are_added_later_are_balanced(sqlite_api, reader, answers, first_sites):
    reader.do("new-trial", answers, sites=first_sites)
    trial = Trial(sqlite_api, answers["id"])
    state = ok(trial.post("sites", sites=["York", "Hull"], reason="They have opened."))
    assert state["design"]["baseline"] == {"site": {"type": "site"}}
    assert state["advice"] == []


def test_adding_sites_to_a_design_without_the_site_gets_advice(sqlite_api):
    trial = sqlite_api.trial(sites=["Leeds"])
    assert "site-not-in-design" not in str(trial.state()["advice"])
    state = ok(trial.post("sites", sites=["York"], reason="It has opened."))
    assert "site-not-in-design" in [note["code"] for note in state["advice"]]


def test_a_site_that_looks_like_another_is_refused(sqlite_api):
    trial = sqlite_api.trial(sites=["St Mary's"])
    problem = invalid(trial.post("sites", sites=["St Marys"], reason="It has opened."))
    assert "St Mary's" in problem["detail"]


@pytest.mark.parametrize("arms", ["placebo\nlow, high", "placebo vs drug", "placebo; drug"])
def test_arms_on_one_line_are_not_taken_for_one(reader, answers, arms):
    page = reader.review("new-trial", answers | {"design.arms": arms})
    assert page.status == 422 and "more than one arm" in page.text


def test_the_same_form_sent_again_says_that_nothing_changes(reader, answers):
    reader.do("new-trial", answers)
    again = reader.review("new-trial", answers)
    assert "changes nothing" in again.text and "reviewed" not in again.values


def test_the_review_advises_in_words_and_on_too_short_a_follow_up(reader, answers):
    weak = {
        "sites": "Leeds\nYork",
        "recruitment_per_month": "20",
        "design.outcome.due_after_days": "180",
        "design.allocation.assignment": "coin",
    }
    review = reader.review("new-trial", answers | weak)
    assert "follow-up ends 61 days after enrolment" in review.text
    assert "balance" in review.text.partition("In a protocol's words")[0]
    assert "{" not in review.text and "JSON" not in review.text


@pytest.mark.slow
def test_a_design_is_simulated_from_its_review_before_it_is_made(sqlite_api, reader, answers):
    review = reader.review("new-trial", answers)
    [address] = [link for link in review.links if "new-trial/simulate" in link]
    report = finished(reader, reader.do(address, EXPECTED))
    assert "power" in report.text
    assert Trial(sqlite_api, answers["id"]).get().status_code == 404
    [back] = [link for link in report.links if "step=review" in link]
    assert "is created" in reader.send(reader.get(back)).text


@pytest.mark.slow
def test_a_running_trial_is_simulated_without_its_dropped_arm(sqlite_api, reader):
    trial = sqlite_api.trial({"arms": ["placebo", "iron", "zinc"]})
    trial.fill(6)
    ok(trial.post("amendments", id="A", drop_arm="iron", reason="It is unsafe."), 201)
    form = reader.get(f"trials/{trial.id}/simulate")
    assert "zinc: mean" in form.text and "iron" not in form.text
    report = finished(reader, reader.do(f"trials/{trial.id}/simulate", EXPECTED))
    assert "power" in report.text and "iron" not in report.text


def test_the_form_takes_the_settings_of_futility_and_of_changing_arms(sqlite_api, reader, answers):
    answers |= {"design.arms": "placebo\nlow\nhigh", "design.analysis.planned_arms": "4"}
    futility = {"futility_power": 0.05, "futility_from": 0.1, "futility_effect": 4}
    for name, value in (futility | {"drop_futile_arms": "on"}).items():
        answers[f"design.analysis.stopping.{name}"] = str(value)
    assert "Choose a rule, or leave" in reader.review("new-trial", answers).text

    reader.do("new-trial", answers | {"design.analysis.stopping": "pocock"})
    analysis = Trial(sqlite_api, answers["id"]).state()["design"]["analysis"]
    assert analysis["stopping"] == futility | {"spending": "pocock", "drop_futile_arms": True}
    assert analysis["planned_arms"] == 4

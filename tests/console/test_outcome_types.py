"""Scales, counts, times to an event and trials with no outcome, in the console."""

import re
import secrets
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from app.common import clock
from tests.support.api import Trial, ok
from tests.support.console import Reader, Staff
from tests.support.outcome_types import COUNT, NONE, PAIN, SURVIVAL

FROM_ONE = {"type": "ordinal", "levels": ["1", "2", "3", "99"], "better": "lower"}


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


def form_answers(outcome, **more):
    answers = {
        "id": f"form-{secrets.token_hex(4)}",
        "practice": "practice",
        "blinded": "no",
        "design.arms": "usual care\nnew drug",
        "design.stages": "40, 40",
    }
    for name, value in outcome.items():
        answers[f"design.outcome.{name}"] = "\n".join(value) if name == "levels" else str(value)
    return answers | {f"design.{name.replace('__', '.')}": value for name, value in more.items()}


def trial_with_one(api, outcome, **design):
    """Give a trial that has the participant A, and the start of its pages' addresses."""
    trial = api.trial({"outcome": outcome, **design})
    ok(trial.enrol("A"), 201)
    return trial, f"trials/{trial.id}"


def offers(page, path):
    return any(link.partition("?")[0].endswith(f"/{path}") for link in page.links)


@pytest.mark.parametrize(
    "outcome",
    [
        PAIN | {"measure": "win_odds"},
        COUNT | {"due_after_days": 365, "contact_every_days": 30},
        SURVIVAL | {"measure": "restricted_mean", "horizon_days": 90, "follow_up": "until_told"},
        {"type": "binary", "better": "lower", "measure": "risk_ratio"},
    ],
    ids=lambda outcome: outcome["type"],
)
def test_the_form_makes_the_outcome_that_was_typed(sqlite_api, reader, outcome):
    answers = form_answers(outcome)
    reader.do("new-trial", answers)
    stored = Trial(sqlite_api, answers["id"]).state()["design"]["outcome"]
    assert stored.items() >= outcome.items()


def test_the_form_takes_haybittle_peto_and_a_margin_that_is_a_ratio(sqlite_api, reader):
    answers = form_answers(
        SURVIVAL | {"planned_events": 55},
        analysis__stopping="haybittle_peto",
        analysis__margin="1.3",
    )
    reader.do("new-trial", answers)
    analysis = Trial(sqlite_api, answers["id"]).state()["design"]["analysis"]
    assert (analysis["margin"], analysis["stopping"]["spending"]) == (1.3, "haybittle_peto")
    page = reader.get(f"trials/{answers['id']}/design")
    assert all(words in page.text for words in ("Haybittle", "1.3", "55", "azard ratio"))


@pytest.mark.parametrize(
    ("answers", "problem"),
    [
        (form_answers({"type": "ordinal", "better": "lower"}), "Levels of the scale : Fill this"),
        (form_answers(PAIN | {"levels": ["2", "1"]}), "Levels of the scale : List the levels"),
        (form_answers(COUNT | {"levels": ["a", "b"]}), "Levels of the scale : Only an outcome"),
        (form_answers(SURVIVAL | {"better": "lower"}), "Which is better? : For an outcome"),
        (form_answers(SURVIVAL | {"measure": "restricted_mean"}), "Horizon, in days : The measure"),
        (
            form_answers(SURVIVAL | {"horizon_days": 90, "due_after_days": 30}),
            "Give at most “Days from randomization to the outcome”",
        ),
        (form_answers(SURVIVAL, analysis__stopping="pocock"), "Planned events : A stopping rule"),
        (form_answers(COUNT, analysis__margin="0.8"), "margin : Give the worst acceptable rate"),
        (form_answers(NONE), "Objective : "),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_mistake_in_the_form_is_given_to_its_field(reader, answers, problem):
    page = reader.review("new-trial", answers)
    assert page.status == 422 and problem in page.text


def test_follow_up_with_no_stage_for_it_is_advised_against(reader):
    review = reader.review("new-trial", form_answers(SURVIVAL, follow_up_stages="0"))
    assert "no follow-up stage. Follow-up that is reported after" in review.text


def test_a_trial_that_only_randomizes_offers_nothing_about_outcomes(sqlite_api, reader):
    answers = form_answers(NONE, allocation__objective="equal")
    reader.do("new-trial", answers)
    trial = Trial(sqlite_api, answers["id"])
    assert trial.state()["design"]["follow_up_stages"] == 0
    ok(trial.post("participants", id="A"), 201)
    here = f"trials/{trial.id}"
    pages = [
        reader.send(reader.get(f"{here}/close-stage")),
        reader.get(f"{here}/participant", id="A"),
    ]
    pages += [reader.get(f"{here}/{path}") for path in ("", "dashboard", "close-stage")]
    for page in pages:
        assert page.status == 200
        assert "outcome" not in page.text.lower() and "results" not in page.text.lower(), page.text
    page = reader.get(f"{here}/outcome")
    assert "cannot be done" in page.text and "value" not in page.values
    page.forms = [(page.url, page.values)]
    by_address = reader.send(page, participant="A", value="1")
    assert by_address.status == 422 and "takes no outcomes" in by_address.text


def test_a_level_is_never_shown_as_its_position(sqlite_api, reader):
    trial, here = trial_with_one(sqlite_api, FROM_ONE)
    review = reader.review(f"{here}/outcome", participant="A", value="99")
    assert "Outcome 99" in review.text and "missing value" not in review.text
    reader.send(review)
    form = reader.get(f"{here}/correct-outcome", participant="A")
    assert form.values["value"] == "99"
    review = reader.send(form, value="1", reason="A slip.")
    assert "Outcome 1 In place of 99" in review.text
    reader.send(review)
    assert trial.person("A")["outcome"]["value"] == "1"
    for page in reader.get(f"{here}/participant", id="A"), reader.get(f"{here}/trail"):
        assert "Outcome recorded: 99." in page.text and "from 99 to 1." in page.text


def test_reports_follow_one_another_until_the_event(sqlite_api, reader):
    trial, here = trial_with_one(sqlite_api, SURVIVAL | {"planned_events": 40})

    def review(**answers):
        return reader.review(f"{here}/outcome", participant="A", **answers)

    assert "Give the date, or else the days." in review(value="0").text
    assert "but not both" in review(value="0", days="3", date="2031-01-01").text
    assert "before 'A' was randomized" in review(value="0", date="2001-01-01").text
    first = review(value="0", days="90")
    assert "No event up to day 90" in first.text and "Check the days." in first.text
    reader.send(first)
    assert offers(reader.get(f"{here}/participant", id="A"), "outcome")

    older = review(value="0", days="30")
    assert "changes nothing" in older.text and "reviewed" not in older.values
    contradiction = review(value="1", days="30")
    assert "contradicts" in contradiction.text and "reviewed" not in contradiction.values
    assert offers(contradiction, "correct-outcome")

    randomized = datetime.fromisoformat(trial.person("A")["enrolled_at"]).date()
    event = review(value="1", date=str(randomized + timedelta(days=120)))
    assert "The event on day 120" in event.text
    assert "It follows their last report No event up to day 90" in event.text
    reader.send(event)
    record = reader.get(f"{here}/participant", id="A")
    follow_up = record.text.partition("Follow-up Report")[2].partition("History")[0]
    assert "No event up to day 90" in follow_up and "The event on day 120, dated" in follow_up
    assert not offers(record, "outcome")
    assert "Outcome recorded: the event on day 120" in reader.get(f"{here}/trail").text
    assert "1 of 40 planned" in reader.get(f"{here}/dashboard").text


def test_a_correction_and_a_retraction_say_which_reports_go(sqlite_api, reader):
    trial, here = trial_with_one(sqlite_api, COUNT)
    for events, days in (1, 30), (3, 60), (4, 90):
        ok(trial.outcome("A", events, days=days), 201)
    form = reader.get(f"{here}/correct-outcome", participant="A")
    review = reader.send(form, value="2", days="90", reason="Two were counted twice.")
    assert "In place of 4 events by day 90 Earlier reports that go too 3 events by day 60 R" in (
        review.text
    )
    reader.send(review)
    assert [report["days"] for report in trial.person("A")["earlier_reports"]] == [30]
    assert "Events, on all arms together 2" in reader.get(f"{here}/dashboard").text

    review = reader.review(f"{here}/retract-outcome", participant="A", reason="Not theirs.")
    assert "1 event by day 30 2 events by day 90" in review.text and "every report" in review.text
    reader.send(review)
    assert trial.person("A")["outcome"] is None
    trial.verifies()


def test_the_overdue_list_gives_the_last_contact(sqlite_api, reader, monkeypatch):
    with monkeypatch.context() as earlier:
        then = datetime.now(UTC) - timedelta(days=200)
        earlier.setattr(clock, "now", lambda: then)
        trial, here = trial_with_one(sqlite_api, SURVIVAL)
        for name in "BC":
            ok(trial.enrol(name), 201)
    ok(trial.outcome("A", 0, days=45), 201)
    ok(trial.outcome("C", 0, days=190), 201)
    page = reader.get(f"{here}/overdue")
    assert "Day 45" in page.text and "None reported" in page.text and "Day 190" not in page.text


def test_the_planned_events_can_be_subscribed_to_where_there_are_any(calling_api):
    api = calling_api("sqlite")
    reader = Reader(api)
    assert "planned" not in reader.get(f"trials/{api.trial().id}/events/add-webhook").text
    trial = api.trial({"outcome": SURVIVAL | {"planned_events": 40}})
    ticks = {"planned_events.reached": "on", "redcap.failed": "on"}
    reader.do(f"trials/{trial.id}/events/add-webhook", ticks, url="http://127.0.0.1:1/never-called")
    page = reader.get(f"trials/{trial.id}/events")
    assert "planned number of events is reached" in page.text and "REDCap" in page.text


def test_the_form_asks_only_what_the_type_has_and_sends_nothing_else(browser, sqlite_api):
    staff = Staff(browser, sqlite_api.url)
    page = staff.page
    staff.become(sqlite_api.key, trial=False)
    staff.click("Create a trial")
    trial_id = f"form-{secrets.token_hex(4)}"
    expect(page.get_by_label("Planned events")).to_be_hidden()
    staff.fill({"Outcome's type": "A scale", "Levels of the scale": "mild\nsevere"})
    page.get_by_label(re.compile("^Measure of the effect")).select_option("win_odds")
    staff.fill({"Outcome's type": "The time to an event", "Which is better?": "A longer"})
    expect(page.get_by_label("Levels of the scale", exact=True)).to_be_hidden()
    expect(page.get_by_label("Lower, or no").first).to_be_hidden()
    staff.fill(
        {
            "Trial's id": trial_id,
            "Kind": "A practice trial",
            "Arms": "placebo\ndrug",
            "Planned events": "30",
            "Participants in each stage": "20, 20",
            "Hide the arms": "No",
        }
    )
    staff.click("Continue", "Create the practice trial")
    outcome = Trial(sqlite_api, trial_id).state()["design"]["outcome"]
    assert (outcome["measure"], outcome["planned_events"]) == ("hazard_ratio", 30)
    assert staff.faults == []

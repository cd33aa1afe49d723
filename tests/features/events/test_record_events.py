import pytest

from app.common.settings import Settings
from app.features.events import mail
from app.trial import record_news
from tests.support.api import invalid, ok
from tests.support.database import run_sql
from tests.support.receivers import RECORD_EVENTS, Mailbox, inbox

WITH_A_HARM = {"secondary": {"bleed": {"type": "binary", "better": "lower", "safety": True}}}


@pytest.fixture
def api(calling_api, kind):
    api = calling_api(kind)
    yield api
    run_sql(api.database_url, "UPDATE subscriptions SET removed_at = created_at")


def told(trial, subscriber):
    deliveries = reversed(ok(trial.get("deliveries", to=subscriber))["items"])
    events = []
    for delivery in deliveries:
        assert delivery["data"].pop("trial") == trial.id
        events.append((delivery["type"], delivery["data"]))
    return events


@pytest.mark.any_database
def test_events_name_the_participant_and_nothing_that_happened_to_them(api):
    trial = api.trial(WITH_A_HARM, sites=["north", "south"])
    ok(trial.enrol("A", site="north"), 201)
    with inbox() as box:
        box.subscribe(trial, RECORD_EVENTS, id="all")
        box.subscribe(trial, RECORD_EVENTS, id="south", sites=["south"])
        box.subscribe(trial, id="other-events")
        ok(trial.outcome("A", 1, outcome="bleed"), 201)
        ok(trial.outcome("A", 1, outcome="bleed"))
        ok(trial.correct("outcome", "A", value=0, outcome="bleed"))
        ok(trial.correct("retraction", "A", outcome="bleed"))
        ok(trial.correct("status", "A", status="died"))
        ok(trial.correct("status", "A", status="withdrawn"))
        ok(trial.correct("status", "A", status="active"))
        ok(trial.correct("site", "A", site="south"))
    about_them = {"participant": "A"}
    assert told(trial, "all") == [
        ("outcome.recorded", about_them),
        ("outcome.corrected", about_them),
        ("outcome.corrected", about_them),
        ("participant.withdrawn", about_them),
        ("participant.corrected", about_them),
        ("participant.corrected", about_them),
    ]
    assert told(trial, "south") == [("participant.corrected", about_them)]
    assert told(trial, "other-events") == []


def test_many_outcomes_at_once_are_one_event_that_counts_only_the_subscriber_s_people(
    api, monkeypatch
):
    monkeypatch.setattr(record_news, "MOST_TOLD_ONE_BY_ONE", 2)
    trial = api.trial(WITH_A_HARM, sites=["north", "south"])
    for participant, site in {"A": "north", "B": "north", "C": "south"}.items():
        ok(trial.enrol(participant, site=site), 201)
    with inbox() as box:
        box.subscribe(trial, RECORD_EVENTS, id="all")
        box.subscribe(trial, RECORD_EVENTS, id="south", sites=["south"])
        ok(trial.upload("participant,value,bleed\nA,1,\nB,2,\nC,3,1"))
    assert told(trial, "all") == [("outcome.recorded", {"count": 3})]
    assert told(trial, "south") == [("outcome.recorded", {"participant": "C"})]


def test_a_pharmacist_is_told_of_withdrawals_but_not_of_outcomes(own_api, new_database):
    with Mailbox().served() as mailbox:
        api = own_api(new_database("sqlite"), **mailbox.settings)
        trial = api.trial()
        address = "pharmacy@unit.example"
        api.with_roles("pharmacist", email=address)
        for kind in ("outcome.recorded", "outcome.corrected"):
            invalid(trial.post("recipients", address=address, events=[kind]), "events")
        ok(trial.post("recipients", address=address, events=["participant.withdrawn"]), 201)


@pytest.mark.parametrize("kind_of_event", RECORD_EVENTS)
def test_a_letter_names_one_person_or_counts_many(kind_of_event):
    _, text = mail._SUBJECT_AND_TEXT[kind_of_event]

    def first_paragraph(**data):
        event = {"timestamp": "2027-03-01T09:30:00Z", "data": {"trial": "knee", **data}}
        return mail._paragraphs(text, event, Settings())[0]

    assert " {K1}" in first_paragraph(participant="{K1}")
    assert "each of 1,200 participants" in first_paragraph(count=1200)

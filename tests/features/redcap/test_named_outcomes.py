"""Readouts and secondary outcomes, in a longitudinal project like the knee trial's."""

from datetime import timedelta

import pytest

from app.common import clock
from app.features.redcap.finding import RedcapFinding
from app.trial.trail.chain import canonical, digest
from tests.support.api import BINARY, invalid, ok
from tests.support.console import Reader
from tests.support.outcome_types import COUNT, NONE, PAIN, SURVIVAL
from tests.support.redcap import link, linked, read
from tests.support.redcap_visits import (
    MONTH_3,
    MONTH_6,
    VISITS_DESIGN,
    VISITS_MAPPING,
    WEEK_6,
    VisitsProject,
)

any_database = pytest.mark.any_database

DEATH = {
    "field": "alive",
    "codes": {"1": "event", "2": "censored"},
    "date": "seen_on",
    "events": [WEEK_6, MONTH_3, MONTH_6],
}
FALLS = {"field": "falls", "date": "seen_on", "events": [WEEK_6, MONTH_3, MONTH_6]}
START = clock.now() - timedelta(days=400)


@pytest.fixture
def project():
    with VisitsProject().served() as served:
        yield served


@pytest.fixture
def start(api, project, monkeypatch):
    """Call it for a linked trial whose participant "a" was randomized at `START`."""

    def started(design=VISITS_DESIGN, mapping=VISITS_MAPPING):
        with monkeypatch.context() as patch:
            patch.setattr(clock, "now", lambda: START)
            trial = api.trial(design)
            ok(trial.enrol("a"), 201)
        project.screen("a")
        linked(trial, project, mapping)
        return trial

    return started


def day(number):
    return str(START.date() + timedelta(days=number))


def values(trial):
    """Give the values of "a" by their outcomes' names, with None for the primary one's name."""
    person = trial.person("a")
    named = {None: person["outcome"]} | person.get("readouts", {}) | person.get("secondary", {})
    return {name: each["value"] for name, each in named.items() if each}


def found(trial):
    """Read the project, and give the open findings by their outcomes."""
    read(trial)
    findings = trial.every("redcap/findings")
    by_outcome = {each["outcome"]: each for each in findings}
    assert len(by_outcome) == len(findings)
    return by_outcome


def decide(trial, finding, *, take):
    ok(trial.post("redcap/decisions", finding=finding["id"], take=take, reason="Checked."))


def test_each_value_is_fetched_compared_and_decided_by_itself(start, project):
    trial = start()
    for event in (WEEK_6, MONTH_3, MONTH_6):
        project.visit("a", event, score="40", seen_on=day(42))
    project.visit("a", MONTH_6, injured="1")
    assert read(trial)["outcomes"] == 4
    assert values(trial) == {"week_6": 40, "month_3": 40, None: 40, "injury": 1}
    assert trial.person("a")["readouts"]["week_6"]["observed_at"].startswith(day(42))

    # All three differences have the very same values and dates.
    for event in (WEEK_6, MONTH_3, MONTH_6):
        project.visit("a", event, score="45")
    findings = found(trial)
    assert {name: each["detail"] for name, each in findings.items()} == {
        "week_6": "The readout 'Pain at six weeks' is 45 in REDCap, and 40 here.",
        "month_3": "The readout 'month_3' is 45 in REDCap, and 40 here.",
        None: "The primary outcome is 45 in REDCap, and 40 here.",
    }
    assert trial.seen_by("pharmacist").get("redcap/findings").status_code == 403
    decide(trial, findings["week_6"], take=True)
    decide(trial, findings["month_3"], take=False)
    assert found(trial) == {None: findings[None]}
    assert values(trial) == {"week_6": 45, "month_3": 40, None: 40, "injury": 1}
    declined = [each for each in trial.every("audit") if "value-declined" in str(each["new"])]
    assert [each["new"]["details"]["outcome"] for each in declined] == ["month_3"]
    record = f"trials/{trial.id}/participant"
    assert "was declined" in Reader(trial.api).get(record, id="a").text
    page = Reader(trial.seen_by("pharmacist").api).get(record, id="a")
    assert "History" in page.text
    assert "was declined" not in page.text

    project.visit("a", MONTH_6, injured="")
    gone = found(trial)["injury"]
    assert gone["detail"] == "The safety outcome 'Injury' is gone from REDCap, and is 1 here."
    decide(trial, gone, take=True)
    project.visit("a", MONTH_6, injured="1")
    assert found(trial)["injury"]["code"] == "outcome-superseded"
    assert "injury" not in values(trial)
    trial.verifies()


@any_database
def test_a_blank_is_a_loss_only_of_a_value_that_redcap_once_had(start, project):
    trial = start()
    for name in ("week_6", "month_3"):
        ok(trial.outcome("a", 30, outcome=name), 201)
    project.visit("a", WEEK_6, score="30")
    project.visit("a", MONTH_6, score="20")
    assert found(trial) == {}
    project.visit("a", WEEK_6, score="")
    assert {name: each["code"] for name, each in found(trial).items()} == {"week_6": "outcome-gone"}


@any_database
def test_one_value_that_is_bad_or_waits_holds_up_no_other(start, project):
    trial = start()
    ok(trial.correct("status", "a", status="died"))
    project.visit("a", WEEK_6, score="much")
    project.visit("a", MONTH_3, score="much")
    project.visit("a", MONTH_6, score="20", injured="0", harms_complete="0")
    findings = found(trial)
    assert findings.keys() == {"week_6", "month_3"}
    assert findings["month_3"]["detail"].startswith(
        "This is about the readout 'month_3'. The field 'score' holds 'much'."
    )
    decide(trial, findings["week_6"], take=False)
    assert found(trial).keys() == {"month_3"}

    project.visit("a", MONTH_3, score="25")
    check = ok(trial.post("complete?dry_run=true", reason="Enough."))
    assert "redcap-outcomes-waiting" in [note["code"] for note in check["notes"]]
    project.visit("a", MONTH_6)
    trial.complete()
    assert values(trial) == {"month_3": 25, None: 20, "injury": 0}
    assert trial.person("a")["status"] == "died"


@any_database
def test_a_record_that_has_any_value_already_is_not_randomized(api, project):
    trial = api.trial(VISITS_DESIGN)
    for record in "abc":
        project.screen(record)
    project.visit("a", MONTH_3, score="30", follow_up_complete="0")
    project.visit("b", MONTH_6, injured="0")
    linked(trial, project, VISITS_MAPPING)
    assert {name: (each["record"], each["code"]) for name, each in found(trial).items()} == {
        "month_3": ("a", "outcome-without-assignment"),
        "injury": ("b", "outcome-without-assignment"),
    }
    assert [person["id"] for person in trial.every("participants")] == ["c"]


@any_database
def test_reports_and_scales_are_fetched_for_a_trial_with_no_primary_outcome(start, project):
    design = {"outcome": NONE, "secondary": {"death": SURVIVAL, "falls": COUNT, "ache": PAIN}}
    secondary = {"death": DEATH, "falls": FALLS, "ache": {"field": "ache", "event": MONTH_3}}
    trial = start(design, {"event": VISITS_MAPPING["event"], "secondary": secondary})
    project.visit("a", WEEK_6, alive="2", falls="0", seen_on=day(42))
    project.visit("a", MONTH_3, alive="1", falls="1", ache="3", seen_on=day(90))
    assert read(trial)["outcomes"] == 5
    assert values(trial) == {"death": 1, "falls": 1, "ache": "severe"}

    # Both outcomes now offer the same report, and keeping one must not hide the other.
    project.visit("a", MONTH_3, alive="2", falls="0")
    findings = found(trial)
    assert [each["code"] for each in findings.values()] == ["report-contradicts"] * 2
    decide(trial, findings["death"], take=False)
    assert found(trial) == {"falls": findings["falls"]}
    decide(trial, findings["falls"], take=True)
    assert (found(trial), values(trial)) == ({}, {"death": 1, "falls": 0, "ache": "severe"})
    trial.verifies()


@any_database
def test_an_outcome_that_an_amendment_adds_is_unmapped_until_it_is_linked(start, project):
    trial = start()
    project.visit("a", WEEK_6, falls="2", seen_on=day(42))
    assert ok(trial.get("redcap"))["unmapped_outcomes"] == []
    ok(trial.post("amendments", id="falls", reason="Asked.", add_secondary={"falls": COUNT}), 201)
    assert read(trial)["outcomes"] == 0
    state = ok(trial.get("redcap"))
    assert state["unmapped_outcomes"] == ["falls"]
    assert "does not fetch the secondary outcome 'falls'" in str(state["notices"])

    mapping = VISITS_MAPPING | {"secondary": VISITS_MAPPING["secondary"] | {"Falls": FALLS}}
    assert ok(link(trial, project, mapping))["unmapped_outcomes"] == []
    assert (found(trial), values(trial)) == ({}, {"falls": 2})

    project.dictionary = [each for each in project.dictionary if each["field_name"] != "falls"]
    assert (
        "About 'Falls': The project has no field" in ok(trial.post("redcap/reads"), 502)["detail"]
    )


@any_database
def test_the_mistakes_of_every_outcome_are_listed_at_once(api, project):
    secondary = dict.fromkeys(("injury", "unhurt", "worse"), BINARY)
    trial = api.trial(VISITS_DESIGN | {"secondary": secondary | {"death": SURVIVAL}})
    injured = {"field": "injured", "event": MONTH_6}
    mapping = VISITS_MAPPING | {
        "readouts": {
            "week_6": {"field": "score", "event": MONTH_6},
            "WEEK_6": {"field": "score", "event": WEEK_6},
            "month_3": {"field": "score", "event": MONTH_3, "days": "falls"},
            "month_4": {"field": "score"},
            "injury": injured,
        },
        "secondary": {
            "injury": injured,
            "unhurt": injured | {"codes": {"1": "0", "0": "1"}},
            "worse": {"field": "consent"},
            "death": {"field": "alive", "event": MONTH_6},
        },
    }
    errors = invalid(link(trial, project, mapping))["errors"]
    expected = {
        "readouts.week_6": "The primary outcome is read from the same place.",
        "readouts.WEEK_6": "has 'week_6' twice",
        "readouts.month_3.days": "Only a count or a time to an event has this",
        "readouts.month_4": "no such readout. It has: 'week_6', 'month_3'.",
        "readouts.injury": "Move it under `secondary`.",
        "secondary.injury.codes": "'unhurt' gives `codes` for this field",
        "secondary.worse": "read at enrolment too",
        "secondary.death.days": "how long they were followed",
        "secondary.death.codes": "either way round",
    }
    assert sorted(error["field"] for error in errors) == sorted(f"mapping.{x}" for x in expected)
    for error in errors:
        assert expected[error["field"].removeprefix("mapping.")] in error["detail"]


@any_database
def test_visits_can_be_instances_and_a_secondary_outcome_can_share_an_answer(start, project):
    project.repeating = [(MONTH_6, "follow_up")]
    ache = {"field": "ache", "event": MONTH_6, "instance": 2}
    design = {
        "outcome": PAIN | {"readouts": {"early": {}}},
        "secondary": {"severe": {"type": "binary", "better": "lower"}, "again": PAIN},
    }
    mapping = VISITS_MAPPING | {
        "outcome": ache,
        "readouts": {"early": ache | {"instance": 1}},
        "secondary": {"severe": ache | {"codes": {"1": "0", "2": "0", "3": "1"}}, "again": ache},
    }
    trial = start(design, mapping)
    for instance, code in [("1", "2"), ("2", "3")]:
        repeat = {"redcap_repeat_instrument": "follow_up", "redcap_repeat_instance": instance}
        project.visit("a", MONTH_6, ache=code, **repeat)
    notices = ok(link(trial, project, mapping, "?dry_run=true"))["notices"]
    [shared] = [notice for notice in notices if "same answer" in notice]
    assert shared.startswith("The primary outcome and the secondary outcome 'again' are both")
    assert found(trial) == {}
    assert values(trial) == {"early": "mild", None: "severe", "severe": 1, "again": "severe"}


def test_a_finding_about_the_primary_outcome_keeps_the_id_that_releases_gave_it():
    finding = RedcapFinding("outcome-differs", ours=[4, None], theirs=[5, None], outcome="")
    released = digest(canonical(["a", "outcome", [[4, None], [5, None]]]))[:16]
    assert finding.id_for("a") == released

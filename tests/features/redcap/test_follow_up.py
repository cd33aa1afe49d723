"""Counts and times to an event, whose reports come as a stream."""

from datetime import timedelta

import pytest

from app.common import clock
from tests.support.api import ok
from tests.support.outcome_types import COUNT, SURVIVAL
from tests.support.redcap import DICTIONARY, MAPPING, READY, StandIn, field, link, linked, read

pytestmark = [pytest.mark.any_database, pytest.mark.slow]

DONE = {"follow_up_complete": "2"}
DEAD = "1"
ALIVE = "2"
STATUS = {"field": "alive", "codes": {DEAD: "event", ALIVE: "censored"}}
FIELDS = [
    *DICTIONARY,
    field("days", "follow_up", validation="integer"),
    field("died_on", "follow_up", validation="date_ymd"),
]
START = clock.now() - timedelta(days=1_200)


@pytest.fixture
def project():
    with StandIn(FIELDS).served() as served:
        yield served


@pytest.fixture
def follow(api, monkeypatch):
    """Call it for a linked trial whose people were randomized at `START`."""

    def start(project, outcome, source, names="a", **mapping):
        with monkeypatch.context() as patch:
            patch.setattr(clock, "now", lambda: START)
            trial = api.trial({"outcome": outcome})
            for name in names:
                ok(trial.enrol(name), 201)
        event = {"redcap_event_name": mapping["event"]} if mapping else {}
        for name in names:
            project.save(name, READY | event)
        linked(trial, project, MAPPING | {"outcome": source} | mapping)
        return trial

    return start


def day(number):
    return str(START.date() + timedelta(days=number))


def visit(instance):
    return DONE | {"redcap_repeat_instrument": "follow_up", "redcap_repeat_instance": str(instance)}


def reports(trial, name="a"):
    person = trial.person(name)
    if person["outcome"] is None:
        return []
    standing = [*person.get("earlier_reports", []), person["outcome"]]
    return [(each["value"], each["days"]) for each in standing]


def found(trial):
    """Read the project, and give the open findings."""
    read(trial)
    return sorted(trial.every("redcap/findings"), key=lambda each: (each["record"], each["code"]))


def decide(trial, finding, *, take):
    ok(trial.post("redcap/decisions", finding=finding["id"], take=take, reason="Checked."))


def test_a_field_that_is_overwritten_gives_a_new_report_each_time(follow, project):
    trial = follow(project, SURVIVAL, STATUS | {"date": "seen_on"})
    for status, number in [(ALIVE, 90), (ALIVE, 180), (DEAD, 200)]:
        project.save("a", DONE, alive=status, seen_on=day(number))
        assert read(trial)["outcomes"] == 1
    assert (read(trial)["outcomes"], found(trial)) == (0, [])
    assert reports(trial) == [(0, 90), (0, 180), (1, 200)]
    assert trial.person("a")["outcome"]["observed_at"].startswith(day(200))

    project.save("a", seen_on=day(150))
    [finding] = found(trial)
    assert (finding["code"], finding["kind"]) == ("report-contradicts", "outcome")
    assert finding["detail"].startswith(
        "REDCap reports 'the event on day 150', which contradicts 'the event on day 200' here."
    )
    assert reports(trial)[-1] == (1, 200)
    decide(trial, finding, take=True)
    assert (reports(trial), found(trial)) == ([(0, 90), (1, 150)], [])
    trial.verifies()


def test_a_report_that_is_taken_back_in_redcap_is_listed(follow, project):
    trial = follow(project, SURVIVAL, STATUS | {"days": "days"}, "ab")
    ok(trial.outcome("b", 0, days=180), 201)
    project.save("b", DONE, alive=ALIVE, days="90")
    project.save("a", DONE, alive=DEAD, days="100")
    assert found(trial) == []

    project.save("a", follow_up_complete="0")
    assert [each["code"] for each in found(trial)] == ["outcome-form-incomplete"]
    # This agrees with a death on day 100, and yet REDCap no longer has that death.
    project.save("a", DONE, alive=ALIVE, days="90")
    [finding] = found(trial)
    assert finding["code"] == "report-gone"
    decide(trial, finding, take=True)
    assert (reports(trial), found(trial)) == ([(0, 90)], [])

    project.save("a", alive="", days="")
    [finding] = found(trial)
    assert (
        finding["detail"] == "The outcome is gone from REDCap, and is 'no event up to day 90' here."
    )
    decide(trial, finding, take=True)
    assert reports(trial) == []
    project.save("a", alive=ALIVE, days="90")
    [finding] = found(trial)
    assert finding["code"] == "outcome-superseded"
    decide(trial, finding, take=True)
    assert (reports(trial), reports(trial, "b")) == ([(0, 90)], [(0, 180)])
    trial.verifies()


def test_a_pair_of_dates_is_read_by_the_status_and_nothing_is_guessed(follow, project):
    seen = {"seen_on": day(120)}
    records = {
        "dead": ({"alive": DEAD, "died_on": day(100), **seen}, [(1, 100)], None),
        "well": ({"alive": ALIVE, **seen}, [(0, 120)], None),
        "missed": (seen, [], None),
        "undated": ({"alive": DEAD, **seen}, [], "report-without-time"),
        "unknown": ({"alive": ALIVE, "seen_on": "UNK"}, [], "report-without-time"),
        "both": ({"alive": ALIVE, "died_on": day(100), **seen}, [], "event-date-without-event"),
        "only dated": ({"died_on": day(100)}, [], "event-date-without-event"),
        "early": ({"alive": ALIVE, "seen_on": day(-30)}, [], "report-unusable"),
        "vague": ({"alive": ALIVE, "seen_on": "03/04/2025"}, [], "date-unusable"),
        "future": ({"alive": DEAD, "died_on": day(1_500)}, [], "outcome-in-future"),
        "draft": ({"alive": DEAD, "died_on": day(9), "follow_up_complete": "0"}, [], None),
    }
    pair = STATUS | {"event_date": "died_on", "last_contact": "seen_on"}
    trial = follow(project, SURVIVAL, pair, records)
    for name, (values, _, _) in records.items():
        project.save(name, DONE | values)
    project.save("stranger", READY | DONE, alive=DEAD)
    codes = {each["record"]: each["code"] for each in found(trial)}
    for name, (_, expected, code) in records.items():
        assert (reports(trial, name), codes.get(name)) == (expected, code), name
    assert codes["stranger"] == "outcome-without-assignment"
    assert read(trial)["outcomes_waiting"] == 1


def test_a_count_needs_a_whole_number_and_sound_days(follow, project):
    records = {
        "half": ("1.5", "30", "outcome-unusable"),
        "negative": ("1", "-4", "days-unusable"),
        "no days": ("1", "", "report-without-time"),
        "no time": ("1", "0", "report-unusable"),
        "odd count": ("999", "30", "outcome-like-missing-code"),
        "odd days": ("1", "999", "outcome-like-missing-code"),
        "too long": ("1", "1500", "outcome-in-future"),
    }
    trial = follow(project, COUNT, {"field": "score", "days": "days"}, records)
    for name, (count, days, _) in records.items():
        project.save(name, DONE, score=count, days=days)
    findings = {each["record"]: each for each in found(trial)}
    assert [each["code"] for each in findings.values()] == [code for *_, code in records.values()]
    assert not any(person["outcome"] for person in trial.every("participants"))
    decide(trial, findings["odd days"], take=True)
    assert reports(trial, "odd days") == [(1, 999)]


def test_each_instance_of_a_repeating_form_is_a_report(follow, project):
    project.repeating = [("", "follow_up")]
    source = {"field": "score", "days": "days"}
    trial = follow(project, COUNT, source)
    project.save("a", visit(1), score="3", days="90")
    project.save("a", visit(2), score="1", days="30")
    project.save("a", visit(3), score="3")
    check = ok(link(trial, project, MAPPING | {"outcome": source}, "?dry_run=true"))
    assert (check["would"]["outcomes"], reports(trial)) == (2, [])
    assert "all the events since randomization" in str(check["notices"])
    [finding] = found(trial)
    assert finding["detail"].endswith("Fill that in. Look in instance 3.")
    assert reports(trial) == [(1, 30), (3, 90)]

    # Putting an earlier report right leaves the last one as it is, with the stage it came in.
    last = trial.person("a")["outcome"]
    project.save("a", visit(3), score="")
    project.save("a", visit(2), score="2")
    [finding] = found(trial)
    decide(trial, finding, take=True)
    assert (trial.person("a")["outcome"], reports(trial), found(trial)) == (last, [(3, 90)], [])

    # A report that is declined stays hidden while follow-up goes on.
    project.save("a", visit(3), score="2", days="120")
    [finding] = found(trial)
    decide(trial, finding, take=False)
    project.save("a", visit(4), score="4", days="150")
    assert (found(trial), reports(trial)) == ([], [(3, 90), (4, 150)])
    trial.verifies()


def test_each_event_gives_a_report_and_two_that_conflict_give_none(follow):
    visits = ["month_3_arm_1", "month_6_arm_1", "month_9_arm_1"]
    forms = [("start_arm_1", "screening"), ("start_arm_1", "allocation")]
    forms += [(event, "follow_up") for event in visits]
    by_event = [{"arm_num": 1, "unique_event_name": event, "form": form} for event, form in forms]
    source = STATUS | {"date": "seen_on", "events": visits}
    with StandIn(FIELDS, forms_by_event=by_event).served() as project:
        trial = follow(project, SURVIVAL, source, event="start_arm_1")
        some = MAPPING | {"event": "start_arm_1", "outcome": source | {"events": visits[:2]}}
        check = ok(link(trial, project, some, "?dry_run=true"))
        assert "also in 'month_9_arm_1', where no report is read" in str(check["notices"])

        for event, status, number in zip(visits, (ALIVE, DEAD, ALIVE), (90, 170, 270), strict=True):
            project.save("a", DONE, redcap_event_name=event, alive=status, seen_on=day(number))
        [finding] = found(trial)
        assert "both 'the event on day 170' and 'no event up to day 270'" in finding["detail"]
        assert reports(trial) == [(0, 90)]
        project.save("a", redcap_event_name=visits[2], alive=DEAD, seen_on=day(170))
        assert (found(trial), reports(trial)) == ([], [(0, 90), (1, 170)])


def test_a_hidden_count_has_its_meaning_only_in_the_instance_that_hides_it(follow, project):
    project.repeating = [("", "follow_up")]
    source = {"field": "score", "days": "days", "blank": 0, "blank_if": {"alive": ALIVE}}
    trial = follow(project, COUNT, source)
    project.save("a", visit(1), alive=ALIVE, days="30")
    project.save("a", visit(2), alive=DEAD, days="60")
    assert (found(trial), reports(trial)) == ([], [(0, 30)])


def test_a_duplicate_takes_no_more_reports(follow, project):
    trial = follow(project, COUNT, {"field": "score", "days": "days"}, "ab")
    ok(trial.correct("status", "b", status="duplicate", same_as="a"))
    project.save("b", DONE, score="1", days="30")
    assert [each["code"] for each in found(trial)] == ["duplicate"]
    assert reports(trial, "b") == []

"""What a read does with each record."""

import re
from datetime import timedelta
from itertools import product

import pytest

from app.common import clock
from tests.support.api import BINARY, invalid, ok, refused
from tests.support.console import Reader
from tests.support.database import run_sql
from tests.support.kits import kit_list
from tests.support.process import client, eventually
from tests.support.redcap import GROUP, KEYS, MAPPING, READY, StandIn, findings, link, linked, read

DONE = {"follow_up_complete": "2"}
WHY = {"reason": "Checked against the notes."}


def arms_in(project):
    codes = {"a": "zinc", "b": "placebo"}
    return {x["record_id"]: codes[x["arm"]] for x in project.rows if x.get("arm")}


def arms_of(trial):
    return {person["id"]: person["arm"] for person in trial.every("participants")}


@pytest.mark.slow
@pytest.mark.any_database
def test_only_records_that_are_complete_and_eligible_are_randomized(api, project):
    design = {"baseline": {"pain": {"type": "number", "min": 0, "max": 100}}}
    questions = {"adult": "Are they an adult?", "not_pregnant": "Is pregnancy ruled out?"}
    trial = api.trial(design, sites=["St Mary", "north"], eligibility=questions)
    mapping = MAPPING | {
        "site": {"field": GROUP},
        "covariates": {"sex": {"field": "sex"}, "pain": {"field": "pain"}},
        "eligibility": {
            "adult": {"field": "criteria___1"},
            "not_pregnant": {"field": "criteria____9", "codes": {"0": "yes", "1": "no"}},
        },
        "write_back": {
            "arm": {"field": "arm"},
            "sequence": {"field": "number"},
            "date": {"field": "randomized_on"},
        },
    }
    ready = READY | {"criteria___1": "1", "pain": "61,5", GROUP: "st_mary"}
    records = {
        "unverified": {"screening_complete": "1"},
        "no consent": {"consent": "0"},
        "pregnant": {"criteria____9": "1"},
        "unanswered": {"consent": ""},
        "consent unknown": {"consent": "UNK"},
        "too much pain": {"pain": "610"},
        "words": {"pain": "a lot"},
        "no site": {GROUP: ""},
        "other site": {GROUP: "east"},
        "assigned elsewhere": {"number": "7"},
        "finished": {"score": "3"} | DONE,
        "bad\u200bname": {},
        "001": {},
        "002": {"pain": "-99", "sex": "1", GROUP: "north"},
    }
    for name, values in records.items():
        project.save(name, ready | values)

    check = ok(link(trial, project, mapping, "?dry_run=true"))
    assert (check["to_randomize"], len(check["problems"])) == (["001", "002"], 10)
    assert check["meanings"]["covariates.sex"] == {"1": "M", "2": "F"}
    assert (trial.state()["audit"]["entries"], arms_in(project)) == (1, {})
    refused(trial.get("redcap"), 404, "redcap-not-linked")

    linked(trial, project, mapping)
    assert ok(trial.get("redcap"))["last_read"] == check["would"]
    assert (check["would"]["not_ready"], check["would"]["not_eligible"]) == (1, 2)
    people = [(x["id"], x["site"], x["covariates"]) for x in trial.every("participants")]
    assert people == [
        ("001", "St Mary", {"sex": "F", "pain": 61.5}),
        ("002", "north", {"sex": "M", "pain": None}),
    ]
    assert arms_in(project) == arms_of(trial)
    assert project.cell("002", "number") == "2"
    assert project.cell("002", "randomized_on") == trial.person("002")["enrolled_at"][:10]
    assert {record for record, _ in findings(trial)} == {"unverified", *list(records)[3:-2]}
    assert not findings(trial.seen_by("coordinator", sites=["north"]))
    assert not any("name" in form.values() for form in project.requests)

    project.save("words", pain="12")
    assert (read(trial)["randomized"], read(trial)["randomized"]) == (1, 0)
    assert ("words", "problem") not in findings(trial)
    assert trial.every("audit")[2]["actor"]["name"] == "the link to REDCap"
    trial.verifies()


def test_outcomes_come_in_once_complete_and_a_bad_one_stops_no_other(api, project):
    trial = api.trial({"outcome": {"type": "continuous", "max": 1000}})
    values = ["1.250", "7", "-99", "many", "5000", "999", "=1+1", "2", "3", "4"]
    today = clock.now().date() + timedelta(1)
    for name in range(len(values)):
        project.save(str(name), READY)
    linked(trial, project, MAPPING | {"timezone": "Asia/Tokyo"})
    for name, value in enumerate(values):
        project.save(str(name), DONE, score=value, seen_on=f"{today}")
    project.save("1", follow_up_complete="0")
    project.save("7", seen_on="2031-02-30")
    for name, days in ("8", 30), ("9", -30):
        project.save(name, seen_on=f"{today + timedelta(days)}")
    done = read(trial)
    assert (done["outcomes"], done["outcomes_waiting"]) == (1, 1)
    outcome = trial.person("0")["outcome"]
    assert (outcome["value"], outcome["observed_on"]) == (1.25, str(today))
    found = findings(trial)
    assert set(found) == {*product("589", ["outcome"]), *product("3467", ["problem"])}
    assert found["3", "problem"]["detail"] == (
        "The field 'score' holds 'many'. Give a plain number. If it means no outcome, ask the "
        "statistician to add it to the link's missing values."
    )
    assert "'seen_on' holds '2031-02-30'" in found["7", "problem"]["detail"]
    ok(trial.post("redcap/decisions", finding=found["5", "outcome"]["id"], take=True, **WHY))
    project.save("1", DONE)
    assert (read(trial)["outcomes"], trial.state()["outcomes"]) == (1, 3)


@pytest.mark.slow
def test_a_changed_value_waits_for_a_coordinator(api, project):
    trial = api.trial(sites=["north", "south"])
    for name in "abcde":
        project.save(name, READY | {GROUP: "north"})
    linked(trial, project, MAPPING | {"site": {"field": GROUP}})
    for name in "abcd":
        project.save(name, DONE, score="4")
    read(trial)
    ok(trial.correct("retraction", "d"))
    before = trial.every("participants")
    project.save("a", score="5")
    project.save("b", score="")
    project.save("c", {GROUP: "south"}, sex="1")
    project.save("e", consent="0", arm="ab".replace(project.cell("e", "arm"), ""))
    read(trial)
    assert trial.every("participants") == before
    found = findings(trial)
    assert found["a", "outcome"]["detail"] == "The outcome is 5 in REDCap, and 4 here."
    assert len(trial.every("redcap/findings", limit=2)) == 7 == ok(trial.get("redcap"))["findings"]

    def decide(key, take, by=trial):
        return by.post("redcap/decisions", finding=found[key]["id"], take=take, **WHY)

    project.save("a", score="6")
    read(trial)
    refused(decide(("a", "outcome"), True), 404, "finding-not-found")
    found |= findings(trial)
    refused(
        decide(("a", "outcome"), True, trial.seen_by("coordinator", sites=["south"])),
        404,
        "finding-not-found",
    )
    north = trial.seen_by("coordinator", sites=["north"])
    refused(decide(("c", "site"), True, north), 403, "forbidden")
    invalid(decide(("e", "problem"), True), "take")
    for key in ("a", "outcome"), ("b", "outcome"), ("c", "baseline"):
        ok(decide(key, True, north))
    ok(decide(("c", "site"), True))
    ok(decide(("d", "outcome"), False))
    read(trial)
    assert set(findings(trial)) == {("e", "problem")}
    a, b, c, d, _ = trial.every("participants")
    assert (a["outcome"]["value"], b["outcome"], d["outcome"]) == (6, None, None)
    assert (c["corrected_covariates"], c["site"], c["arm"]) == (
        {"sex": "M"},
        "south",
        before[2]["arm"],
    )

    project.save("a", score="8")
    read(trial)
    found |= findings(trial)
    ok(trial.correct("outcome", "a", value=7))
    refused(decide(("a", "outcome"), True), 404, "finding-not-found")
    trial.verifies()


@pytest.mark.any_database
def test_a_failed_write_back_is_repeated_and_never_randomized_again(api, project):
    trial = api.trial()
    linked(trial, project)
    for name in "abc":
        project.save(name, READY)
    project.locked = {"b"}
    project.fault = lambda form: (500, "Out of memory") if "data" in form else None
    refused(trial.post("redcap/reads"), 502, "redcap-unavailable")
    assigned = arms_of(trial)
    assert (len(assigned), arms_in(project), len(findings(trial))) == (3, {}, 3)

    project.fault = lambda form: None
    assert read(trial)["written_back"] == 2
    [(key, found)] = findings(trial).items()
    assert (
        key == ("b", "write_back") and "locked" in found["detail"] and "arm" not in found["detail"]
    )
    project.save("d", READY)
    assert (read(trial)["written_back"], findings(trial)[key]) == (1, found)
    project.locked = set()
    project.save("a", arm="")
    assert read(trial)["written_back"] == 2
    assert arms_in(project) == arms_of(trial) == assigned | {"d": arms_in(project)["d"]}
    assert findings(trial) == {}


@pytest.mark.slow
def test_a_blinded_trial_writes_its_kit_and_its_replacement_but_never_the_arm(api, project):
    trial = api.trial(blinded=True, kits=True)
    invalid(link(trial, project), "mapping.write_back.arm", "mapping.write_back.kit")
    project.save("a", READY)
    made = linked(trial, project, MAPPING | {"write_back": {"kit": {"field": "kit"}}})
    assert "lacks kits" in findings(trial)["a", "problem"]["detail"]

    def soon(look):
        """Long before the timer, and without the pause between prompted reads."""
        run_sql(api.database_url, "UPDATE redcap_links SET tried_at = '2001-01-01 00:00:00'")
        return eventually(look, 30)

    project.changed.clear()
    ok(trial.post("kits", kits=kit_list(4, None)), 201)
    first = soon(
        lambda: ok(trial.get("redcap"))["last_read"]["written_back"] and project.cell("a", "kit")
    )
    project.changed.clear()
    second = ok(trial.post("kits/replacements", participant="a", kit=first, **WHY), 201)["kit"]
    soon(lambda: project.cell("a", "kit") == second)
    project.save("b", READY)
    assert client(api.url, None).post(made["trigger_url"], data={"record": "z"}).text == "ok"
    soon(lambda: project.cell("b", "kit"))
    assert not re.search("zinc|placebo|arm", str([x.get("data") for x in project.requests]))


def test_the_timer_reads_what_has_changed_in_any_time_zone(api, project):
    trial = api.trial()
    project.save("old", READY)
    linked(trial, project)
    project.changed["old"] = "2001-01-01 00:00:00"
    project.save("new", READY)
    run_sql(api.database_url, "UPDATE redcap_links SET due_at = tried_at")
    eventually(lambda: project.cell("new", "arm"), 30)
    eventually(lambda: ok(trial.get("redcap"))["last_read"]["records"] == 1 and not findings(trial))
    assert [x for x in project.requests if "records[0]" in x][-1]["records[0]"] == "new"
    refused(client(api.url, None).post("/redcap-trigger/guess"), 404, "redcap-not-linked")


def test_no_renaming_or_change_of_id_randomizes_anyone_twice(api, project):
    trial = api.trial()
    for name in "123":
        project.save(name, READY, study_id=f"S{name}")
    ok(trial.enrol("S3", sex="M"), 201)
    linked(trial, project, MAPPING | {"id": {"field": "study_id"}})
    assert (project.cell("3", "arm"), list(findings(trial))) == ("", [("3", "baseline")])
    project.save("1", study_id="S9", arm="")
    project.rows[1] |= {"record_id": "renamed", "study_id": "S8"}
    project.save("twin", READY, study_id="s1")
    project.save("3", sex="1")
    read(trial)
    assert {record for record, _ in findings(trial)} == {"1", "2", "renamed", "twin"}
    assert (
        list(arms_of(trial)) == ["S3", "S1", "S2"] and arms_in(project)["3"] == arms_of(trial)["S3"]
    )
    assert "2" not in [row["record_id"] for row in project.rows]


def test_after_a_restore_nothing_is_read_and_a_lost_assignment_is_not_drawn_again(api, project):
    trial = api.trial()
    linked(trial, project)
    ok(trial.post("restore", **WHY))
    project.save("lost", READY, arm="a")
    project.save("new", READY)
    assert "restored" in refused(trial.post("redcap/reads"), 502, "redcap-unavailable")["detail"]
    ok(trial.post("resume"))
    read(trial)
    assert list(arms_of(trial)) == ["new"]
    assert "lost in a restore" in findings(trial)["lost", "problem"]["detail"]


@pytest.mark.slow
@pytest.mark.any_database
def test_a_longitudinal_project_with_a_repeating_form_and_a_binary_outcome(api):
    forms = {
        "start_arm_1": ("screening", "allocation"),
        "month_1_arm_1": ("follow_up",),
        "month_6_arm_1": ("follow_up",),
    }
    by_event = [{"arm_num": 1, "unique_event_name": x, "form": y} for x in forms for y in forms[x]]
    trial, outcome = api.trial({"outcome": BINARY}), {"field": "alive", "event": "month_6_arm_1"}
    with StandIn(forms_by_event=by_event).served() as project:
        mapping = MAPPING | {"event": "start_arm_1", "outcome": outcome}
        invalid(
            link(trial, project, mapping | {"event": None}),
            "mapping.consent",
            "mapping.outcome.codes",
        )
        outcome["codes"] = {"1": 0, "2": 1}
        for name in "ab":
            project.save(name, READY, redcap_event_name="start_arm_1")
        linked(trial, project, mapping)
        for name, event, instance, alive in [
            ("a", 1, 1, "2"),
            ("a", 6, 1, "1"),
            ("b", 6, 1, "2"),
            ("b", 6, 2, "1"),
        ]:
            where = dict(
                zip(KEYS, (f"month_{event}_arm_1", "follow_up", str(instance)), strict=True)
            )
            project.save(name, DONE | where, alive=alive)
        read(trial)
        assert findings(trial)["b", "problem"]["code"] == "instance-not-chosen"
        outcome["instance"] = 1
        ok(link(trial, project, mapping, token=None))
        read(trial)
    assert [x["outcome"]["value"] for x in trial.every("participants")] == [0, 1]
    assert arms_in(project) == arms_of(trial) and len(project.rows) == 6


@pytest.mark.slow
def test_a_stranger_who_shares_an_id_gets_no_arm_and_gives_no_outcome(api, project):
    trial = api.trial(sites=["north", "south"])
    ok(trial.enrol("7", site="north"), 201)
    project.save("7", name="Someone else")
    linked(trial, project, MAPPING | {"site": {"field": GROUP}})
    assert "nothing shows that this record is theirs" in findings(trial)["7", "problem"]["detail"]
    project.save("7", READY | DONE | {GROUP: "south"}, score="5")
    read(trial)
    assert (arms_in(project), trial.state()["outcomes"]) == ({}, 0)
    ok(trial.correct("site", "7", site="south"))
    assert (read(trial)["outcomes"], arms_in(project)) == (1, arms_of(trial))

    project.save("7", score="6")
    read(trial)
    ok(trial.correct("site", "7", site="north"))
    read(trial)
    assert ("7", "outcome") in findings(trial.seen_by("coordinator", sites=["north"]))
    assert not findings(trial.seen_by("coordinator", sites=["south"]))


@pytest.mark.slow
def test_a_record_that_is_made_again_or_named_alike_waits_for_a_coordinator(api, project):
    trial = api.trial()
    project.save("30", READY)
    linked(trial, project)
    project.rows.clear()
    project.save("30", READY | DONE, sex="1", score="88")
    project.save("030", READY)
    read(trial)
    found = findings(trial)
    assert set(found) == {("30", "baseline"), ("030", "problem")}
    assert (arms_in(project), list(arms_of(trial)), trial.state()["outcomes"]) == ({}, ["30"], 0)
    assert "REDCap: " in Reader(api).get(f"trials/{trial.id}/participant", id="30").text
    for each in found.values():
        ok(trial.post("redcap/decisions", finding=each["id"], take=False, **WHY))
    done = read(trial)
    assert (done["randomized"], done["outcomes"], findings(trial)) == (1, 1, {})
    invalid(link(trial, project, MAPPING | {"outcome": {"field": "sex"}}), "mapping.outcome")


def test_an_outcome_reaches_the_interim_that_the_same_read_brings_about(api, project):
    trial = api.trial({"stages": [1, 5]})
    project.save("old", READY)
    linked(trial, project)
    project.save("old", DONE, score="4")
    project.rows.insert(0, {"record_id": "new", **READY})
    read(trial)
    assert (trial.person("new")["stage"], trial.person("old")["outcome"]["delay"]) == (2, 0)


@pytest.mark.slow
@pytest.mark.any_database
def test_locked_forms_keep_no_other_assignment_from_being_written(api, project):
    trial, names = api.trial({"stages": [100]}), [f"P{number}x" for number in range(90)]
    for name in names:
        project.save(name, READY)
    # More than one read can sort out, so the next must follow without the timer.
    project.locked = set(names[::6])
    linked(trial, project)
    eventually(lambda: set(findings(trial)) == {(x, "write_back") for x in project.locked}, 30)
    assert arms_in(project) == {x: y for x, y in arms_of(trial).items() if x not in project.locked}


@pytest.mark.any_database
def test_whoever_found_the_trial_full_is_not_randomized_unasked_after_an_extension(api, project):
    trial = api.trial({"stages": [2]}, stage_close="manual")
    for name in "30", "030", "a", "hidden", "gone":
        project.save(name, READY)
    check = ok(link(trial, project, query="?dry_run=true"))
    linked(trial, project)
    assert check["to_randomize"] == list(arms_of(trial)) == ["30", "a"]
    found = findings(trial)
    assert set(check["problems"]) == {f"Record {x}: {y['detail']}" for (x, _), y in found.items()}

    def hide(record):
        finding = findings(trial)[record, "problem"]["id"]
        ok(trial.post("redcap/decisions", finding=finding, take=False, **WHY))

    hide("hidden")
    ok(trial.post("amendments", id="1", stages=[2, 10], **WHY), 201)
    ok(trial.post("pause", **WHY))
    read(trial)
    ok(trial.post("resume"))
    project.save("new", READY)
    read(trial)
    assert list(arms_of(trial)) == ["30", "a", "new"]
    hide("hidden")
    read(trial)
    assert list(arms_of(trial)) == ["30", "a", "new", "hidden"]
    assert "still to join" in findings(trial)["gone", "problem"]["detail"]


@pytest.mark.slow
@pytest.mark.any_database
def test_an_outcome_that_came_another_way_differs_only_if_it_is_of_another_day(api, project):
    trial, day = api.trial(), clock.now().date()
    others = {"next day": f"{day}T15:00:00Z", "placeholder": "0001-01-01T00:00:00Z"}
    for name, at in ({"undated": None, "same": f"{day}T08:30:00+09:00"} | others).items():
        ok(trial.enrol(name, sex="F"), 201)
        ok(trial.post("outcomes", participant=name, value=4, observed_at=at), 201)
        project.save(name, READY | DONE, score="4", seen_on=f"{day}")
    mapping = MAPPING | {"timezone": "Asia/Tokyo"}
    details = {
        x: f"The outcome is dated {day} in REDCap, and {at} here." for x, at in others.items()
    }
    check = ok(link(trial, project, mapping, "?dry_run=true"))
    assert check["problems"] == [f"Record {name}: {detail}" for name, detail in details.items()]
    linked(trial, project, mapping)
    for _ in range(2):
        assert {name: x["detail"] for (name, _), x in findings(trial).items()} == details
        read(trial)
    west = link(trial, project, mapping | {"timezone": "America/Lima"}, "?dry_run=true")
    assert f"Record placeholder: {details['placeholder']}" in ok(west)["problems"]

"""Scales, ratios and trials with no outcome, and what linking asks about each type."""

import pytest

from tests.support.api import invalid, ok, refused
from tests.support.console import Reader
from tests.support.outcome_types import BY_MEASURE, COUNT, NONE, PAIN, RANKIN, SURVIVAL
from tests.support.redcap import MAPPING, READY, TOKEN, field, findings, link, linked, read

pytestmark = pytest.mark.any_database

DONE = {"follow_up_complete": "2"}
GRADES = {"type": "ordinal", "levels": ["1", "2", "3"], "better": "lower"}


def with_result(project, kind, choices=""):
    """Give the project a field named `result`, in place of any that it has."""
    others = [each for each in project.dictionary if each["field_name"] != "result"]
    project.dictionary = [*others, field("result", "follow_up", kind, choices)]


def result_mapping(**settings):
    return MAPPING | {"outcome": {"field": "result", **settings}}


def dry_run(trial, project, mapping):
    return link(trial, project, mapping, "?dry_run=true")


def meanings(trial, project, **settings):
    return ok(dry_run(trial, project, result_mapping(**settings)))["meanings"]["outcome"]


def question(trial, project, **settings):
    reply = dry_run(trial, project, result_mapping(**settings))
    [error] = invalid(reply, "mapping.outcome.codes")["errors"]
    return error["detail"]


def numbered(labels, first):
    return " | ".join(f"{code}, {label}" for code, label in enumerate(labels, first))


def test_a_scale_is_matched_by_its_labels_or_by_codes_that_are_all_of_its_levels(api, project):
    with_result(project, "dropdown", "1, None | 2, Mild | 3, Severe")
    assert meanings(api.trial({"outcome": PAIN}), project) == {
        "1": "none",
        "2": "mild",
        "3": "severe",
    }
    rankin = api.trial({"outcome": RANKIN})
    as_they_are = {level: level for level in RANKIN["levels"]}
    with_result(project, "radio", numbered([f"mRS {level}" for level in range(7)], 0))
    assert meanings(rankin, project) == as_they_are
    with_result(project, "radio", numbered("ABCDEFG", 0) + " | 9, Not seen")
    assert "'9 (Not seen)'" in question(rankin, project)
    assert meanings(rankin, project, codes={"9": None}) == as_they_are | {"9": None}


@pytest.mark.slow
def test_a_scale_whose_codes_may_be_shifted_is_asked_about_in_full(api, project):
    rankin = api.trial({"outcome": RANKIN})
    shifted = {str(level + 1): str(level) for level in range(7)}
    for labels in ("0123456", [f"mRS {level}" for level in range(7)], "ABCDEFG"):
        with_result(project, "radio", numbered(labels, 1))
        assert f"'1 ({labels[0]})'" in question(rankin, project)
        # Explaining the one code that is no level must not leave the other six as they are.
        assert f"'1 ({labels[0]})'" in question(rankin, project, codes={"7": 6})
        assert meanings(rankin, project, codes=shifted) == shifted
    with_result(project, "radio", "1, Grade 3 | 2, Grade 2 | 3, Grade 1")
    asked = question(api.trial({"outcome": GRADES}), project)
    assert "The code '1' is one level, and its label 'Grade 3' is another." in asked


@pytest.mark.slow
def test_levels_are_fetched_compared_and_corrected_as_levels(api, project):
    trial = api.trial({"outcome": GRADES})
    with_result(project, "radio", "a, 1 | b, 2 | c, 3")
    for name in ("changed", "blank", "unknown"):
        project.save(name, READY)
    linked(trial, project, result_mapping(blank=1))
    project.save("changed", DONE, result="b")
    project.save("blank", DONE)
    project.save("unknown", DONE, result="2")
    assert read(trial)["outcomes"] == 2
    assert trial.person("blank")["outcome"]["value"] == "1"
    assert findings(trial)["unknown", "problem"]["code"] == "value-not-mapped"

    project.save("changed", result="c")
    read(trial)
    found = findings(trial)["changed", "outcome"]
    assert found["detail"] == "The outcome is '3' in REDCap, and '2' here."
    ok(trial.post("redcap/decisions", finding=found["id"], take=True, reason="Checked."))
    assert trial.person("changed")["outcome"]["value"] == "3"
    trial.verifies()

    with_result(project, "radio", "a, 3 | b, 2 | c, 1")
    failure = refused(trial.post("redcap/reads"), 502, "redcap-unavailable")
    assert "changed its meaning" in failure["detail"]


def test_a_level_that_is_typed_or_calculated_needs_no_codes(api, project):
    trial = api.trial({"outcome": GRADES})
    cells = {"plain": "3", "decimal": "1.0", "position": "0", "missing": "NA"}
    for name in cells:
        project.save(name, READY)
    linked(trial, project, MAPPING)
    for name, cell in cells.items():
        project.save(name, DONE, score=cell)
    read(trial)
    values = [each["outcome"] and each["outcome"]["value"] for each in trial.every("participants")]
    assert values == ["3", "1", None, None]
    assert list(findings(trial)) == [("position", "problem")]


def test_a_status_is_asked_about_unless_its_codes_and_labels_say_the_same(api, project):
    trial = api.trial({"outcome": SURVIVAL})
    for kind, choices in [
        ("radio", "1, Censored | 0, Event"),
        ("radio", "1, Censored | 2, Event"),
        ("radio", "0, 0 | 1, 1"),
        ("yesno", ""),
        ("calc", ""),
    ]:
        with_result(project, kind, choices)
        assert "Give 1 for the event, 0 for none" in question(trial, project, days="score")
    turned = {"0": "event", "1": "censored"}
    assert meanings(trial, project, days="score", codes=turned) == {"0": "1", "1": "0"}
    with_result(project, "radio", "0, Censored | 1, Event")
    assert meanings(trial, project, days="score") == {"0": "0", "1": "1"}


@pytest.mark.slow
def test_the_fields_for_time_must_suit_the_type(api, project):
    survival = api.trial({"outcome": SURVIVAL})
    count = api.trial({"outcome": COUNT})
    status = {"field": "alive", "codes": {"1": 1, "2": 0}}
    for trial, outcome, place in [
        (survival, status, "outcome.days"),
        (survival, status | {"days": "score", "date": "seen_on"}, "outcome.date"),
        (survival, status | {"event_date": "seen_on"}, "outcome.event_date"),
        (survival, status | {"days": "seen_on"}, "outcome.days"),
        (survival, status | {"date": "score"}, "outcome.date"),
        (survival, status | {"date": "randomized_on"}, "write_back.date"),
        (survival, status | {"days": "score", "observed_at": "seen_on"}, "outcome.observed_at"),
        (count, {"field": "score", "days": "score"}, "outcome.days"),
        (count, {"field": "seen_on", "days": "score"}, "outcome"),
        (
            count,
            {"field": "score", "event_date": "seen_on", "last_contact": "kit"},
            "outcome.last_contact",
        ),
        (api.trial(), {"field": "score", "date": "seen_on"}, "outcome.date"),
    ]:
        mapping = MAPPING | {"outcome": outcome, "write_back": {"date": {"field": "randomized_on"}}}
        errors = invalid(dry_run(trial, project, mapping))["errors"]
        assert [error["field"] for error in errors] == [f"mapping.{place}"]

    project.repeating = [("", "follow_up")]
    elsewhere = MAPPING | {"outcome": {"field": "score", "days": "number"}}
    assert "cannot be paired" in str(invalid(dry_run(count, project, elsewhere)))


def test_a_binary_outcome_is_read_alike_whatever_its_measure(api, project):
    trial = api.trial({"outcome": BY_MEASURE["binary risk_ratio"]})
    with_result(project, "yesno")
    project.save("a", READY)
    made = linked(trial, project, result_mapping())
    assert made["mapping"]["outcome"].keys().isdisjoint({"days", "date", "event_date"})
    project.save("a", DONE, result="1")
    read(trial)
    assert trial.person("a")["outcome"]["value"] == 1


def test_a_trial_with_no_outcome_only_randomizes(api, project):
    trial = api.trial({"outcome": NONE})
    project.save("a", READY | DONE, score="4")
    [error] = invalid(link(trial, project), "mapping.outcome")["errors"]
    assert "only randomizes" in error["detail"]
    invalid(link(trial, project, {}), "mapping.consent")
    made = linked(trial, project, MAPPING | {"outcome": None})
    assert "no outcomes" not in str(made["notices"])
    assert read(trial)["outcomes"] == 0
    assert project.cell("a", "arm") and findings(trial) == {}
    trial.complete()


def test_the_console_starts_a_mapping_that_suits_the_type_and_words_its_codes(api, project):
    reader = Reader(api)

    def form(outcome):
        return reader.get(f"trials/{api.trial({'outcome': outcome}).id}/redcap/link")

    assert "outcome" not in form(NONE).values["mapping"]
    page = form(SURVIVAL)
    mapping = page.values["mapping"].replace("outcome_date", "seen_on")
    mapping = mapping.replace("field: outcome", "field: alive\n  codes: {1: event, 2: censored}")
    review = reader.send(page, url=project.url, token=TOKEN, mapping=mapping)
    assert "1 is “The event happened”; 2 is “No event so far”" in review.text


def test_a_record_with_an_outcome_that_cannot_be_taken_is_not_randomized(api, project):
    trial = api.trial()
    project.save("incomplete", READY, score="4")
    project.save("unusable", READY | DONE, score="a lot")
    project.save("bad date", READY | DONE, score="4", seen_on="soon")
    project.save("not done", READY | DONE, score="-99")
    linked(trial, project)
    assert [person["id"] for person in trial.every("participants")] == ["not done"]
    assert {record: found["code"] for (record, _), found in findings(trial).items()} == {
        "incomplete": "outcome-without-assignment",
        "unusable": "outcome-without-assignment",
        "bad date": "outcome-without-assignment",
    }
    project.save("incomplete", score="")
    assert read(trial)["randomized"] == 1


def test_a_zero_that_is_calculated_from_an_empty_form_is_no_outcome(api, project):
    trial = api.trial()
    with_result(project, "calc")
    project.save("untouched", READY, result="0")
    project.save("begun", READY, result="7")
    project.save("finished", READY | DONE, result="0")
    assert ok(dry_run(trial, project, result_mapping()))["to_randomize"] == ["untouched"]

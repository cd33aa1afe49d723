"""Projects with missing codes, repeating forms, several arms, hidden questions and groups."""

import pytest

from app.features.redcap.groups import unique_name
from tests.support.api import invalid, ok
from tests.support.redcap import (
    DICTIONARY,
    GROUP,
    MAPPING,
    READY,
    StandIn,
    field,
    findings,
    link,
    linked,
    read,
)

DONE = {"follow_up_complete": "2"}
NOT_PREGNANT = {"not_pregnant": "Is pregnancy ruled out?"}
AN_EXCLUSION = {"0": "yes", "1": "no"}
HOSPITALS = {
    "Leeds": "leeds",
    "St Mary's": "st_marys",
    "Royal Victoria Infirmary": "royal_victoria_inf",
    "Hôpital Nord": "hpital_nord",
    "Guy's & St Thomas'": "guys__st_thomas",
}


def enrolled(trial):
    return {person["id"]: person for person in trial.every("participants")}


def codes(trial):
    return {record: finding["code"] for (record, _), finding in findings(trial).items()}


def checked(trial, project, mapping):
    return ok(link(trial, project, mapping, query="?dry_run=true"))


@pytest.mark.any_database
@pytest.mark.parametrize("box", ["criteria___unk", "criteria____99", "criteria___nask"])
def test_a_checkbox_with_a_missing_code_is_unanswered(api, project, box):
    trial = api.trial(eligibility=NOT_PREGNANT)
    question = {"field": "criteria____9", "codes": AN_EXCLUSION}
    project.save("answered", READY)
    project.save("unknown", READY | {box: "1"})
    linked(trial, project, MAPPING | {"eligibility": {"not_pregnant": question}})
    assert list(enrolled(trial)) == ["answered"]
    assert codes(trial) == {"unknown": "unanswered"}


def test_an_outcome_on_a_repeating_form_needs_its_instance_from_the_start(api, project):
    trial = api.trial()
    project.repeating = [("", "follow_up")]
    project.save("a", READY)
    invalid(link(trial, project), "mapping.outcome.instance")
    linked(trial, project, MAPPING | {"outcome": {"field": "score", "instance": 2}})
    visit = DONE | {"redcap_repeat_instrument": "follow_up"}
    project.save("a", visit, redcap_repeat_instance="1", score="11")
    assert read(trial)["outcomes"] == 0
    project.save("a", visit, redcap_repeat_instance="2", score="22")
    read(trial)
    assert trial.person("a")["outcome"]["value"] == 22


def test_a_first_instance_is_not_taken_when_redcap_will_not_say_what_repeats(api, project):
    trial = api.trial()
    project.repeating = [("", "follow_up")]
    project.may_design = False
    project.save("a", READY)
    assert "did not say which forms repeat" in " ".join(linked(trial, project)["notices"])
    visit = DONE | {"redcap_repeat_instrument": "follow_up", "redcap_repeat_instance": "1"}
    project.save("a", visit, score="11")
    assert read(trial)["outcomes"] == 0
    assert codes(trial) == {"a": "instance-not-chosen"}


@pytest.fixture
def two_arms():
    forms = {"start": ("screening", "allocation"), "month_6": ("follow_up",)}
    by_event = [
        {"arm_num": arm, "unique_event_name": f"{event}_arm_{arm}", "form": form}
        for arm in (1, 2)
        for event in forms
        for form in forms[event]
    ]
    with StandIn(forms_by_event=by_event).served() as served:
        served.save("adult", READY, redcap_event_name="start_arm_1")
        served.save("child", READY, redcap_event_name="start_arm_2")
        yield served


def test_each_arm_of_a_project_is_read_and_written_in_its_own_event(api, two_arms):
    trial = api.trial()
    outcome = {"field": "score", "events": ["month_6_arm_1", "month_6_arm_2"]}
    mapping = MAPPING | {"events": ["start_arm_1", "start_arm_2"], "outcome": outcome}
    linked(trial, two_arms, mapping)
    written = {(row["record_id"], row["redcap_event_name"]) for row in two_arms.rows if row["arm"]}
    assert written == {("adult", "start_arm_1"), ("child", "start_arm_2")}
    two_arms.save("child", DONE, redcap_event_name="month_6_arm_2", score="4")
    read(trial)
    assert trial.person("child")["outcome"]["value"] == 4


def test_an_arm_that_the_mapping_leaves_out_is_named(api, two_arms):
    trial = api.trial()
    outcome = {"field": "score", "event": "month_6_arm_1"}
    both = MAPPING | {"events": ["start_arm_1", "start_arm_2"], "outcome": outcome}
    invalid(link(trial, two_arms, both), "mapping.outcome.events")
    made = linked(trial, two_arms, MAPPING | {"event": "start_arm_1", "outcome": outcome})
    assert "no event in REDCap's arm 2" in " ".join(made["notices"])
    assert list(enrolled(trial)) == ["adult"]
    assert codes(trial) == {"child": "redcap-arm-not-linked"}


def test_a_field_must_be_on_a_form_of_its_event(api, two_arms):
    problem = invalid(link(api.trial(), two_arms, MAPPING | {"event": "start_arm_1"}))
    assert "month_6_arm_1" in problem["detail"]


@pytest.mark.slow
def test_a_hidden_question_has_a_meaning_only_for_those_it_is_hidden_from(api):
    pregnant = field("pregnant", "screening", "yesno", shown_if="[sex] = '2'")
    question = {"field": "pregnant", "codes": AN_EXCLUSION}
    mapping = MAPPING | {"eligibility": {"not_pregnant": question}}
    trial = api.trial(eligibility=NOT_PREGNANT)
    with StandIn([*DICTIONARY[:6], pregnant, *DICTIONARY[6:]]).served() as project:
        project.save("man", READY, sex="1")
        project.save("woman, not asked", READY)
        project.save("woman, pregnant", READY, pregnant="1")
        before = checked(trial, project, mapping)
        assert before["to_randomize"] == []
        assert "Branching logic can hide 'pregnant'" in " ".join(before["notices"])
        question.update(blank="yes", blank_if={"sex": 1})
        linked(trial, project, mapping)
    assert list(enrolled(trial)) == ["man"]
    assert codes(trial) == {"woman, not asked": "unanswered"}


def test_a_blank_is_never_consent(api, project):
    mapping = MAPPING | {"consent": {"field": "consent", "blank": "yes"}}
    invalid(link(api.trial(), project, mapping), "mapping.consent.blank")


@pytest.mark.any_database
@pytest.mark.parametrize("lists_groups", [True, False])
def test_groups_are_matched_by_the_names_that_redcap_gives_them(api, project, lists_groups):
    assert {label: unique_name(label) for label in HOSPITALS} == HOSPITALS
    trial = api.trial(sites=list(HOSPITALS))
    if lists_groups:
        project.groups = {group: label for label, group in HOSPITALS.items()}
    for group in HOSPITALS.values():
        project.save(group, READY | {GROUP: group})
    linked(trial, project, MAPPING | {"site": {"field": GROUP}})
    assert {person["site"]: name for name, person in enrolled(trial).items()} == HOSPITALS


def test_a_site_that_no_group_matches_is_told(api, project):
    trial = api.trial(sites=["Leeds", "Queen Elizabeth Hospital"])
    project.groups = {"leeds": "Leeds", "qeh": "QEH"}
    project.save("1", READY | {GROUP: "qeh"})
    mapping = MAPPING | {"site": {"field": GROUP}}
    check = checked(trial, project, mapping)
    assert check["groups"] == {"leeds": "Leeds", "qeh": None}
    assert "matched to 'Queen Elizabeth Hospital'" in " ".join(check["notices"])
    linked(trial, project, mapping)
    at_the_site = trial.seen_by("coordinator", sites=["Queen Elizabeth Hospital"])
    state = ok(at_the_site.get("redcap"))
    assert state["sites_without_group"] == ["Queen Elizabeth Hospital"]
    assert state["records_without_site"] == 1


def test_two_sites_whose_names_are_cut_alike_are_not_guessed_between(api, project):
    trial = api.trial(sites=["University Hospital North", "University Hospital South"])
    project.save("1", READY | {GROUP: "university_hospita"})
    linked(trial, project, MAPPING | {"site": {"field": GROUP}})
    assert (enrolled(trial), codes(trial)) == ({}, {"1": "group-not-matched"})

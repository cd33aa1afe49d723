"""A link goes on as a site is paused or the questions are amended, and reads unknown levels."""

import pytest

from tests.support.api import ok
from tests.support.database import run_sql
from tests.support.process import eventually
from tests.support.redcap import GROUP, MAPPING, READY, findings, link, linked, read

pytestmark = pytest.mark.any_database

WHY = {"reason": "As agreed."}


def enrolled(trial):
    return [person["id"] for person in trial.every("participants")]


def test_the_records_of_a_paused_site_wait(api, project):
    trial = api.trial(sites=["St Mary", "north"])
    ok(trial.post("pause", site="north"))
    project.save("a", READY | {GROUP: "north"})
    project.save("b", READY | {GROUP: "st_mary"})
    linked(trial, project, MAPPING | {"site": {"field": GROUP}})
    assert enrolled(trial) == ["b"]
    assert "paused at its site" in findings(trial)["a", "problem"]["detail"]
    ok(trial.post("resume", site="north"))
    read(trial)
    assert (enrolled(trial), findings(trial)) == (["b", "a"], {})


@pytest.mark.slow
def test_nobody_is_randomized_unasked_by_a_change_of_the_questions(api, project):
    trial = api.trial(eligibility={"adult": "They are adults"})
    project.save("adult", READY | {"criteria___1": "1"})
    project.save("child", READY | {"criteria___1": "0"})
    linked(trial, project, MAPPING | {"eligibility": {"adult": {"field": "criteria___1"}}})

    ok(trial.post("amendments", id="1", eligibility={"well": "They are well"}, **WHY), 201)
    project.save("adult", follow_up_complete="2", score="4")
    project.save("new", READY | {"criteria___1": "1"})
    read(trial)
    assert (enrolled(trial), trial.state()["outcomes"]) == (["adult"], 1)
    assert "which field answers 'well'" in findings(trial)["new", "problem"]["detail"]

    ok(trial.post("amendments", id="2", eligibility={}, **WHY), 201)
    read(trial)
    assert enrolled(trial) == ["adult", "new"]
    question = findings(trial)["child", "problem"]
    assert "that an amendment has removed" in question["detail"]
    # The timer's next read takes it, although it has not changed in REDCap for long.
    project.changed.clear()
    ok(trial.post("redcap/decisions", finding=question["id"], take=False, **WHY))
    run_sql(api.database_url, "UPDATE redcap_links SET due_at = tried_at")
    eventually(lambda: project.cell("child", "arm"), 10)
    assert enrolled(trial) == ["adult", "new", "child"]


def test_a_new_question_rules_out_only_those_who_were_asked_it(api, project):
    trial = api.trial()
    project.save("before", READY)
    linked(trial, project)
    ok(trial.post("amendments", id="1", eligibility={"adult": "They are adults"}, **WHY), 201)
    project.save("after", READY | {"criteria___1": "1"})
    ok(link(trial, project, MAPPING | {"eligibility": {"adult": {"field": "criteria___1"}}}))
    read(trial)
    project.save("after", criteria___1="0")
    read(trial)
    assert [(each["record"], each["code"]) for each in findings(trial).values()] == [
        ("after", "now-ineligible")
    ]


def test_adding_a_second_site_warns_that_the_link_needs_its_field(api, project):
    trial = api.trial(sites=["north"])
    linked(trial, project)
    advice = ok(trial.post("sites", sites=["south"], **WHY))["advice"]
    assert "redcap-needs-site" in [note["code"] for note in advice]
    assert "Say which field holds the site" in trial.post("redcap/reads").text


def test_a_missing_code_is_a_level_that_is_not_known_but_not_under_an_older_link(api, project):
    trial = api.trial({"factors": {}, "baseline": {"sex": {"levels": ["F", "M"]}}})
    project.save("coded", READY | {"sex": "UNK"})
    project.save("blank", READY | {"sex": ""})
    linked(trial, project)
    assert enrolled(trial) == ["coded"]
    assert trial.person("coded")["covariates"] == {"sex": None}

    as_released = "json_remove(project, '$.takes_unknown_levels')"
    run_sql(api.database_url, f"UPDATE redcap_links SET project = {as_released}")
    project.save("held", READY | {"sex": "UNK"})
    read(trial)
    assert set(findings(trial)) == {("blank", "problem"), ("held", "problem")}

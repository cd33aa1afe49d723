"""Making a link, and what happens when REDCap or the project goes wrong."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from app.features.redcap import client
from tests.support.api import Api, Trial, invalid, ok, refused
from tests.support.database import run_sql
from tests.support.process import Server, eventually
from tests.support.redcap import READY, TOKEN, field, findings, link, linked, read


def state(trial):
    return ok(trial.get("redcap"))


def test_all_mistakes_in_a_mapping_come_at_once(api, project):
    design = {"factors": {"sex": ["F", "X"], "age": ["young", "old"]}}
    trial = api.trial(design, sites=["a", "b"], eligibility={"adult": "Adult?"}, practice=True)
    project.project["in_production"], project.may_import = 1, False
    mapping = {
        "id": {"field": "studyid"},
        "consent": {"field": "criteria"},
        "eligibility": {"adult": {"field": "name"}, "tall": {"field": "consent"}},
        "covariates": {"sex": {"field": "sex", "codes": {"3": "X", "2": "W"}}},
        "outcome": {"field": "score", "event": "month_6_arm_1", "observed_at": "when"},
        "write_back": {
            "arm": {"field": "number"},
            "sequence": {"field": "score", "event": "month_6_arm_1"},
            "kit": {"field": "kit"},
        },
    }
    said = {x["field"]: x["detail"] for x in invalid(link(trial, project, mapping))["errors"]}
    assert {place.removeprefix("mapping.") for place in said} == {
        *("token", "id", "consent", "site", "eligibility.adult.codes", "eligibility.tall"),
        *("covariates.sex.codes", "covariates.sex.codes.2", "covariates.sex.codes.3"),
        *("covariates.age", "outcome", "outcome.observed_at"),
        *("write_back.arm", "write_back.sequence", "write_back.kit"),
    }
    assert "Is it 'study_id'" in said["mapping.id"] and "criteria___1" in said["mapping.consent"]
    assert trial.state()["audit"]["entries"] == 1


@pytest.mark.slow
def test_the_token_is_in_no_reply_trail_bundle_or_log(new_database, project):
    with Server(new_database("sqlite"), LAGWISE_OUTBOUND_HOSTS="127.0.0.1") as server:
        trial = Api(server.url).trial()
        project.save("Rec-7", READY)
        project.locked = {"Rec-7"}
        made = linked(trial, project)
        assert ok(link(trial, project))["trigger_url"] == made["trigger_url"]
        invalid(link(trial, project, url=f"{project.url}other/", token=None), "token")
        trigger = made.pop("trigger_url")
        trial.api.post(trigger).raise_for_status()
        project.fault = lambda form: (400, {"error": f"Bad request: {form}"})
        shown = [str(made), trial.post("redcap/reads").text]
        shown.append(trial.post("complete", reason="Enough.").text)
        project.fault = lambda form: None
        trial.complete()
        shown += [trial.get(x).text for x in ("redcap", "redcap/findings", "audit", "bundle")]
        shown.append(ok(trial.post("redcap/removal"))["state"])
        refused(trial.api.post(trigger), 404, "redcap-not-linked")
        changes = [x["new"]["change"] for x in trial.every("audit") if "connection" in x["action"]]
    assert (changes, shown[-1]) == (["added", "removed"], "idle")
    assert not re.search(f"{TOKEN}|{trigger.rpartition('/')[2]}", str([shown, server.output]))
    assert "Rec-7" not in server.output


def slowly(form):
    time.sleep(0.6)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (slowly, "did not answer in time"),
        (lambda form: (403, {"error": "No."}), "refused the token"),
        (lambda form: (400, {"error": "The project was deleted."}), "was deleted"),
        (lambda form: (200, "The server is offline for maintenance."), "not its usual answer"),
        (lambda form: (302, ""), "never followed"),
        (lambda form: (200, []), "lacks 'project_id'"),
        (lambda form: "records[0]" in form and (200, []), "none of them by name"),
    ],
)
@pytest.mark.parametrize("kind", ["sqlite"])
def test_a_failure_is_shown_changes_nothing_and_passes(api, project, monkeypatch, fault, words):
    trial = api.trial()
    linked(trial, project)
    project.save("a", READY)
    with monkeypatch.context() as patch:
        patch.setattr("app.features.redcap.link.SECONDS_TO_WAIT", 0.2 if fault is slowly else 30)
        patch.setattr(project, "fault", fault)
        assert words in refused(trial.post("redcap/reads"), 502, "redcap-unavailable")["detail"]
    assert (state(trial)["state"], trial.state()["enrolled"]) == ("failing", 0)
    assert words in state(trial)["error"]
    assert (read(trial)["randomized"], state(trial)["error"]) == (1, None)


@pytest.mark.slow
def test_a_ban_stops_every_link_to_that_server_until_it_is_lifted(api, project):
    trial, other = api.trial(), api.trial()
    for each in trial, other:
        made = linked(each, project, {"outcome": {"field": "score"}})
    project.fault = lambda form: (429, "Your IP address has been banned.")
    refused(trial.post("redcap/reads"), 502, "redcap-banned")
    sent = len(project.requests)
    run_sql(api.database_url, "UPDATE redcap_links SET due_at = tried_at")
    api.post(made["trigger_url"]).raise_for_status()
    refused(other.post("redcap/reads"), 502, "redcap-banned")
    refused(link(api.trial(), project), 502, "redcap-banned")
    time.sleep(0.3)
    assert (len(project.requests), state(other)["state"]) == (sent, "banned")
    project.fault = lambda form: None
    read(other, ban_lifted=True)
    eventually(lambda: state(trial)["state"] == "working", 30)


def test_requests_are_paced_far_below_the_limit(monkeypatch):
    monkeypatch.undo()
    waits = []
    monkeypatch.setattr(
        client, "time", SimpleNamespace(monotonic=lambda: sum(waits), sleep=waits.append)
    )
    for _ in range(600):
        client._wait_for_a_turn("https://paced.example/api/")
    assert sum(waits) > 4 * 60


@pytest.mark.slow
def test_a_project_that_changes_under_the_link_is_not_misread(api, project):
    trial = api.trial()
    project.save("a", READY)
    linked(trial, project)
    project.save("a", score="4", follow_up_complete="2")
    read(trial)
    project.save("b", READY)

    def fails_with(words):
        assert words in refused(trial.post("redcap/reads"), 502, "redcap-unavailable")["detail"]
        assert (trial.state()["enrolled"], findings(trial)) == (1, {})

    project.hidden = {"score"}
    fails_with("export lacks 'score'")
    project.hidden, project.project["project_id"] = set(), 42
    fails_with("another project")
    project.project["project_id"] = 41
    project.dictionary[5] = field("sex", "screening", "radio", "1, F | 2, M")
    fails_with("has changed its meaning")
    project.dictionary[5] = field("sex", "screening", "radio", "1, Man | 2, Woman | 3, Other")
    project.save("c", READY, sex="3")
    assert (read(trial)["randomized"], list(findings(trial))) == (1, [("c", "problem")])


def test_a_link_that_is_removed_during_a_read_randomizes_nobody_more(api, project):
    trial = api.trial()
    linked(trial, project)
    project.save("a", READY)
    project.fault = lambda form: "records[0]" in form and trial.post("redcap/removal") and None
    refused(trial.post("redcap/reads"), 404, "redcap-not-linked")
    assert trial.state()["enrolled"] == 0


@pytest.mark.slow
def test_two_servers_that_read_at_once_randomize_each_record_once(own_api, new_database, project):
    url = new_database("postgresql")
    one, other = (own_api(url, outbound_hosts="127.0.0.1") for _ in range(2))
    trial = one.trial({"stages": [300, 300]})
    linked(trial, project)
    for number in range(520):
        project.save(str(number), READY)
    with ThreadPoolExecutor(3) as pool:
        done = list(pool.map(read, [trial, Trial(other, trial.id), trial]))
    assert sum(x["randomized"] for x in done) == sum(x["written_back"] for x in done) == 520
    assert trial.verifies()["assignments"] == 520

"""The stand-in satisfies another client, and gives the replies that were recorded from REDCap."""

import csv
import json
from datetime import UTC, datetime, timedelta

import pytest
import redcap

from tests.support.api import ok, refused
from tests.support.data import real_data
from tests.support.process import client
from tests.support.redcap import GROUP, TOKEN, StandIn, findings, link, linked


def recorded(name):
    text = real_data(f"redcap/api/{name}").read_text()
    return json.loads(text) if name.endswith(".json") else list(csv.DictReader(text.splitlines()))


def test_pycap_reads_and_writes_it(project):
    other = redcap.Project(project.url, TOKEN, timeout=10)
    assert (other.def_field, other.is_longitudinal) == ("record_id", False)
    assert other.export_project_info()["project_id"] == 41
    assert other.import_records([{"record_id": "1", "sex": "2"}, {"record_id": "2"}]) == {
        "count": 2
    }
    assert other.export_records(records=["1"], fields=["sex", "criteria"]) == [
        {"record_id": "1", "criteria___1": "0", "criteria____9": "0", "sex": "2"}
    ]
    assert other.export_records(date_begin=datetime.now(UTC) + timedelta(1)) == []
    with pytest.raises(redcap.RedcapError, match="not found"):
        other.import_records([{"record_id": "1", "height": "2"}])
    with pytest.raises(redcap.RedcapError, match="permissions"):
        redcap.Project(project.url, "0" * 32, timeout=10).export_metadata()


@pytest.mark.parametrize(
    ("records", "dictionary"),
    [
        ("longitudinal-dags", "dags"),
        ("classic-dags", "dags"),
        ("repeating-events", "repeating-events"),
        ("checkboxes", "checkboxes"),
    ],
)
def test_it_gives_the_recorded_rows(records, dictionary):
    rows, fields = recorded(f"records-{records}.csv"), recorded(f"metadata-{dictionary}.json")
    fields = [x for x in fields if f"{x['form_name']}_complete" in rows[0]]
    with StandIn(fields, rows).served() as project:
        other = redcap.Project(project.url, TOKEN, timeout=10)
        text = other.export_records("csv", export_data_access_groups=GROUP in rows[0])
        assert list(csv.DictReader(text.splitlines())) == rows
        assert other.export_metadata() == fields


def test_the_recorded_errors_are_understood(api, project):
    trial = api.trial()
    form = {"token": "wrong", "format": "json"}
    assert client(project.url, None).post("", data=form).json() == recorded(
        "error-403-bad-token.json"
    )
    assert (
        "token" in refused(link(trial, project, token="wrong"), 502, "redcap-unavailable")["detail"]
    )
    project.fault = lambda form: (400, recorded("error-400-deleted-project.json"))
    assert "deleted" in refused(link(trial, project), 502, "redcap-unavailable")["detail"]


def test_lagwise_reads_the_recorded_longitudinal_project(api):
    parts = "metadata-dags.json", "records-longitudinal-dags.csv", "form-event-mapping-dags.csv"
    trial = api.trial({"factors": {}}, sites=["dag1", "dag2", "dag3"])
    for name in "123":
        ok(trial.post("participants", id=name, site=f"dag{min(name, '2')}"), 201)
    outcome = {"field": "repeat_form_1_txt", "instance": 1}
    with StandIn(*map(recorded, parts)).served() as project:
        linked(
            trial, project, {"event": "event_2_arm_1", "site": {"field": GROUP}, "outcome": outcome}
        )
    assert [x["outcome"] and x["outcome"]["value"] for x in trial.every("participants")] == [
        1,
        None,
        None,
    ]
    assert set(findings(trial)) == {("2", "problem"), ("3", "site")}


def test_lagwise_reads_the_recorded_checkboxes(api):
    trial = api.trial({"factors": {"grade": ["one", "two", "three"]}})
    mapping = {
        "consent": {"field": "checkbox_multiple___1"},
        "covariates": {"grade": {"field": "dropdown_single"}},
        "outcome": {"field": "checkbox_multiple____99"},
        "write_back": {"sequence": {"field": "text_identifier"}},
    }
    parts = "metadata-checkboxes.json", "records-checkboxes.csv"
    with StandIn(*map(recorded, parts)).served() as project:
        check = ok(link(trial, project, mapping | {"outcome": None}, "?dry_run=true"))
        assert (check["to_randomize"], check["would"]["not_ready"]) == (["1"], 2)
        assert (
            "never randomized" in ok(link(trial, project, mapping, "?dry_run=true"))["problems"][0]
        )

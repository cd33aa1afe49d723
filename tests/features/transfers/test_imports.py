import io
import json
import threading

import pytest
from openpyxl import Workbook

from app.features.transfers import outcome_import
from tests.support.api import DESIGN, Trial, from_now, invalid, ok, protocol, refused

UNDER_WAY = """participant,sex,site,arm,stage,value,delay,status
c,M,south,zinc,2,,,withdrawn
a,F,north,placebo,1,1.5,0,active
b,F,North,zinc,1,2.5,1,active
"""


def counts(reply):
    result = ok(reply)
    return result["recorded"], result["unchanged"], result["skipped"]


def take_over(api, trial, content=UNDER_WAY, **query):
    files, data = {"file": ("trial.csv", content)}, {"trial": json.dumps(trial)}
    return api.post("/v1/imports/trial", files=files, data=data, params=query)


def test_a_dry_run_stores_nothing_and_a_longer_file_records_only_what_is_new(api):
    trial = api.trial()
    trial.fill(4, outcomes=0)
    before, week_1 = trial.state(), "participant;value\r\nP001;1,5\r\np002;NA\r\n"
    assert counts(trial.upload(week_1, dry_run=True)) == (1, 0, 1)
    assert trial.state() == before
    assert counts(trial.upload(week_1)) == (1, 0, 1)
    assert counts(trial.upload(week_1)) == (0, 1, 1)
    ok(trial.close(1), 201)
    week_2 = "Id,Score\nP001,1.5\nP002,-2\nP003,UNK\nP004,-99\n".encode("utf-16")
    options = {"id_column": "id", "value_column": "score", "missing": ["UNK", "-99"]}
    assert counts(trial.upload(week_2, **options)) == (1, 1, 2)
    outcomes = [trial.person(person)["outcome"] for person in ("P001", "P002")]
    assert [(outcome["value"], outcome["delay"]) for outcome in outcomes] == [(1.5, 0), (-2, 1)]
    trial.verifies()


def test_a_date_in_the_future_is_pointed_out(api):
    trial = api.trial()
    trial.fill(1, outcomes=0)
    reply = trial.upload(f"participant,value,observed_at\nP001,1,{from_now(days=30)}")
    assert "dated in the future: 1." in ok(reply)["notices"][-1]


def test_one_wrong_row_stores_nothing_and_every_wrong_row_is_named(api):
    trial = api.trial()
    for participant in ("001017", "b", "c", "d"):
        ok(trial.enrol(participant), 201)
    ok(trial.outcome("c", 5), 201)
    before = trial.state()
    workbook, file = Workbook(), io.BytesIO()
    for row in [
        ["Lab results"],
        ["participant", "value"],
        [1017, 1],
        ["b", "<50"],
        ["c", 6],
        ["d", 2],
    ]:
        workbook.active.append(row)
    workbook.save(file)
    errors = invalid(trial.upload(file.getvalue()))["errors"]
    assert [(error["row"], error["column"], error["value"]) for error in errors] == [
        (3, "participant", "1017"),
        (4, "value", "<50"),
        (5, "value", "6"),
    ]
    assert "'001017'" in errors[0]["detail"]
    assert trial.state() == before


def test_a_wrong_arm_is_an_error_unless_that_would_unblind_the_key(api):
    trial = api.trial(blinded=True)
    [person] = trial.fill(1, outcomes=0)
    wrong = {"zinc": "placebo", "placebo": "zinc"}[person["arm"]]
    files = [f"participant,value,arm\nP001,1,{arm}" for arm in (wrong, person["arm"], "iron")]
    entries = trial.state()["audit"]["entries"]
    assert invalid(trial.upload(files[0]))["errors"][0]["column"] == "arm"
    assert trial.state()["audit"]["entries"] == entries + 1
    coordinator = trial.seen_by("coordinator")
    assert len({coordinator.upload(file, dry_run=True).text for file in files}) == 1
    assert counts(coordinator.upload(files[0])) == (1, 0, 0)


def test_enrolment_goes_on_while_a_file_is_parsed(api, monkeypatch):
    trial = api.trial()
    read = outcome_import.read_outcomes

    def read_while_someone_enrols(*arguments, **options):
        enrolling = threading.Thread(target=trial.enrol, args=["1"])
        enrolling.start()
        enrolling.join(20)
        return read(*arguments, **options)

    monkeypatch.setattr(outcome_import, "read_outcomes", read_while_someone_enrols)
    assert counts(trial.upload("participant,value\n1,2")) == (1, 0, 0)


@pytest.mark.slow
@pytest.mark.any_database
def test_a_trial_under_way_carries_on_live_and_still_verifies(api):
    request = protocol({"allocation": {"assignment": "dbcd"}}, sites=["north", "south"])
    dry = ok(take_over(api, request, dry_run=True))
    assert (dry["participants"], dry["outcomes"], dry["stage"], dry["trial"]) == (3, 2, 2, None)
    trial = Trial(api, request["id"])
    refused(trial.get(), 404, "trial-not-found")
    imported = ok(take_over(api, request), 201)
    assert ok(take_over(api, request)) == imported
    refused(take_over(api, request, UNDER_WAY.replace("1.5", "9")), 409, "trial-exists")
    assert [
        (p["id"], p["site"], p["arm"], p["stage"], p["origin"], p["status"])
        for p in trial.every("participants")
    ] == [
        ("a", "north", "placebo", 1, "imported", "active"),
        ("b", "north", "zinc", 1, "imported", "active"),
        ("c", "south", "zinc", 2, "imported", "withdrawn"),
    ]
    assert trial.person("b")["outcome"]["delay"] == 1
    assert ok(trial.get("interims/1"))["strata"][0]["arms"]["zinc"]["observed"] == 0
    assert [p["sequence"] for p in trial.fill(25, site="north")] == list(range(4, 29))
    trial.complete()
    assert "imported" in json.dumps(ok(trial.get("report")))
    assert trial.verifies().items() >= {"assignments": 25, "on_trust": 3, "interims": 2}.items()


def test_a_calendar_trial_is_taken_over_with_stages_that_ended_in_the_past(api):
    ends = [from_now(days=days) for days in (-20, -10, 10)]
    request = protocol(stage_close="calendar", stage_ends=ends)
    assert ok(take_over(api, request), 201)["stage"] == 3
    trial = Trial(api, request["id"])
    assert [interim["trigger"] for interim in trial.every("interims")] == ["import", "calendar"]
    trial.verifies()


@pytest.mark.parametrize(
    ("settings", "query", "field"),
    [
        ({"design": DESIGN | {"stages": [1, 1]}}, {}, "trial.design.stages"),
        ({"design": DESIGN | {"arms": ["a"]}}, {}, "trial.design.arms"),
        ({"sites": ["north", "east"]}, {}, "file"),
        ({}, {"stage": 1}, "stage"),
        ({}, {"colour": "red"}, "colour"),
    ],
)
def test_a_take_over_that_does_not_fit_creates_no_trial(api, settings, query, field):
    request = protocol() | settings
    invalid(take_over(api, request, **query), field)
    refused(Trial(api, request["id"]).get(), 404, "trial-not-found")

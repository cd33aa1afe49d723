"""What the imports tell the reader: the time, the trial's sites and when people enrolled."""

import json

from app.features.transfers.schemas import TrialImportOptions
from tests.support.api import Trial, from_now, invalid, ok, protocol


def take_over(api, trial, content, **query):
    files, data = {"file": ("trial.csv", content)}, {"trial": json.dumps(trial)}
    return api.post("/v1/imports/trial", files=files, data=data, params=query)


def test_a_take_over_keeps_the_site_na_and_leaves_out_screen_failures(api):
    request = protocol(sites=["NA", "EU"])
    file = "participant,sex,site,arm,value\n1001.0,F,NA,zinc,1\n1002.0,M,EU,,"
    assert "never randomized: 1." in str(
        ok(take_over(api, request, file, skip_unrandomized=True), 201)
    )
    people = Trial(api, request["id"]).every("participants")
    assert [(person["id"], person["site"]) for person in people] == [("1001", "NA")]


def test_an_option_left_off_does_not_change_how_a_retry_is_known():
    assert "skip_unrandomized" not in TrialImportOptions().model_dump_json()


def test_a_mistyped_year_closes_no_stage(api):
    dates = f"{from_now(days=-20)},{from_now(days=400)}"
    file = f"participant,sex,arm,value,enrolled_at,observed_at\nA,F,zinc,1,{dates}"
    reply = take_over(api, protocol(), file, stage_end=from_now(days=-10))
    assert "in the future" in invalid(reply)["errors"][0]["detail"]


def test_an_outcome_dated_before_the_enrolment_is_pointed_out(api):
    trial = api.trial()
    trial.fill(1, outcomes=0)
    reply = trial.upload(f"participant,value,observed_at\nP001,1,{from_now(days=-365)}")
    assert "before the enrolment: 2." in ok(reply)["notices"][-1]

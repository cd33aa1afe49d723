import csv
import json
import subprocess
import sys

import pytest

from app.common import examples
from tests.support.api import BINARY, DESIGN, Trial, invalid, ok
from tests.support.data import ROOT, real_data
from tests.support.process import environment

RECORD = {"covariates": {"sex": "F"}, "arm": "zinc", "stage": 1, "value": 1, "delay": 0}


@pytest.mark.slow
def test_the_stroke_trial_gives_the_expected_interims_and_result(sqlite_api):
    expected = json.loads(real_data("ist-expected.json").read_text())
    design = expected["design"]
    records = [
        {
            "covariates": {"consciousness": row["consciousness"]},
            "arm": row["arm"],
            **{name: int(row[name]) if row[name] else None for name in ("stage", "value", "delay")},
        }
        for row in csv.DictReader(real_data("ist.csv").read_text().splitlines())
    ]
    assert len(records) == 19_435
    for case in expected["interims"]:
        allocation = design["allocation"] | {"extrapolation": case["extrapolation"]}
        body = {"design": design | {"allocation": allocation}, "stage": case["stage"]}
        interim = ok(sqlite_api.post("/v1/analyses/interim", json=body | {"records": records}))
        for found, wanted in zip(interim["strata"], case["strata"], strict=True):
            assert found["covariates"] == wanted["covariates"]
            plan = [step["probabilities"]["aspirin"] for step in found["plan"]]
            assert plan == pytest.approx(wanted["aspirin_plan"], abs=1e-6)
            for name, arm in found["arms"].items():
                assert arm["observed"] == wanted["observed"][name]
                assert arm["delay_cdf"] == pytest.approx(wanted["delay_cdf"][name], abs=1e-6)
    report = ok(sqlite_api.post("/v1/analyses/final", json={"design": design, "records": records}))
    found = {name: report["effects"][0][name] for name in expected["final"]}
    assert found == pytest.approx(expected["final"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.any_database
def test_the_example_client_replays_the_stroke_trial_s_first_2000(api):
    command = [sys.executable, ROOT / "examples" / "replay_trial.py", real_data("ist.csv")]
    run = subprocess.run(
        [*command, "--url", api.url, "--limit", "2000"],
        env=environment(LAGWISE_KEY=api.key),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    report = json.loads(run.stdout)
    assert report["enrolled"] == 2000
    assert 1930 < report["observed"] < 2000
    assert abs(report["effects"][0]["estimate"] - 0.012) < 0.13
    verification = Trial(api, run.stderr.split()[0]).verifies()
    assert (verification["assignments"], verification["interims"]) == (2000, 7)


def test_the_oracle_gives_the_paper_s_plan(api):
    design = examples.DESIGN | {"allocation": {}}
    body = {"design": design, "scenario": examples.SCENARIO, "first_stage": "equal"}
    oracle = ok(api.post("/v1/analyses/oracle", json=body))
    men = [step["probabilities"]["cash"] for step in oracle["strata"][1]["plan"]]
    assert [oracle["variance"], *men] == pytest.approx([5.4034, 0.5, 0.9, 0.9, 0.5332], abs=1e-4)
    assert oracle["bound"] - oracle["variance"] == pytest.approx(0.64 * 0.36 * 0.23**2)
    assert oracle["failure_rate"] is None


def test_a_scenario_that_does_not_fit_the_design_is_named(api):
    body = {"design": DESIGN, "scenario": {"strata": examples.SCENARIO["strata"][:1]}}
    reply = api.post("/v1/analyses/oracle", json=body)
    invalid(
        reply, "scenario.strata", "scenario.strata[0].arms.cash", "scenario.strata[0].arms.zinc"
    )


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"arm": "iron"}, "arm"),
        ({"covariates": {"sex": "X"}}, "covariates.sex"),
        ({"stage": 4}, "stage"),
        ({"delay": None}, "delay"),
        ({"delay": -1}, "delay"),
        ({"value": 2}, "value"),
        ({"probability": 0.7}, "probability"),
    ],
)
def test_a_bad_record_is_named_by_its_position(api, change, field):
    records = [RECORD | {"probability": 0.5}, RECORD | change]
    body = {"design": DESIGN | {"outcome": BINARY}, "stage": 1, "records": records}
    invalid(api.post("/v1/analyses/interim", json=body), f"records[1].{field}")


def test_an_interim_says_when_its_effect_leaves_a_stratum_out(api):
    records = [RECORD, RECORD | {"arm": "placebo"}, RECORD | {"covariates": {"sex": "M"}}]
    interim = ok(
        api.post("/v1/analyses/interim", json={"design": DESIGN, "stage": 1, "records": records})
    )
    assert "effect-incomplete" in [note["code"] for note in interim["notes"]]


FAILURES = {"outcome": BINARY, "allocation": {"objective": "failures", "max_variance": 0.01}}


@pytest.mark.parametrize(
    ("design", "values", "code"),
    [
        ({}, [], "nothing-arrived"),
        ({}, [1, 2], "thin-stratum"),
        ({}, [3, 3, 3], "no-spread"),
        (FAILURES, [0, 1, 1], "power-out-of-reach"),
    ],
)
def test_every_fallback_says_so(api, design, values, code):
    records = [RECORD | {"arm": arm, "value": value} for arm in DESIGN["arms"] for value in values]
    body = {"design": DESIGN | design, "stage": 1, "records": records}
    interim = ok(api.post("/v1/analyses/interim", json=body))
    assert code in [note["code"] for note in interim["notes"] + interim["strata"][0]["notes"]]
    assert interim["strata"][0]["probabilities"]["zinc"] == pytest.approx(0.5)


def test_a_secondary_outcome_s_earlier_reports_are_checked_against_its_last(sqlite_api):
    design = DESIGN | {"secondary": {"falls": {"type": "count", "better": "lower"}}}
    falls = {"value": 1, "days": 60, "delay": 1, "earlier": [{"value": 2, "days": 30, "delay": 0}]}
    body = {"design": design, "records": [RECORD | {"secondary": {"falls": falls}}]}
    refusal = invalid(sqlite_api.post("/v1/analyses/final", json=body))
    assert refusal["errors"][0]["field"].startswith("records[0].secondary.falls.earlier")

"""Every measure runs live, from enrolment to a report that verifies."""

import pytest

from tests.support.api import invalid, ok
from tests.support.outcome_types import BY_MEASURE, COUNT, NONE, RANKIN, SURVIVAL, run_stages

pytestmark = pytest.mark.slow

LOOKS = {"stopping": {"spending": "haybittle_peto", "futility_power": 0}}


@pytest.mark.parametrize("name", BY_MEASURE)
def test_an_adaptive_trial_with_looks_finds_a_large_benefit(sqlite_api, name, monkeypatch):
    monkeypatch.setattr("app.features.reports.supplement.REPLICATES", 99)
    design = {
        "outcome": BY_MEASURE[name],
        "stages": [40, 40, 40],
        "allocation": {"assignment": "balanced"},
        "analysis": LOOKS,
    }
    trial = sqlite_api.trial(design, stage_close="manual")
    run_stages(trial, benefit=2.5)
    trial.complete()

    report = ok(trial.get("report"))
    [effect] = report["effects"]
    assert effect["measure"] == name.split()[1]
    assert effect["lower"] < effect["estimate"] < effect["upper"]
    assert "zinc to be better" in report["finding"]
    assert sum(arm["analysed"] for arm in report["flow"].values()) >= 40
    assert ok(trial.post("rerandomization"), 201)["p_value"] < 0.05
    trial.verifies()


@pytest.mark.parametrize("rule", ["coin", "minimization", "blocks"])
def test_eight_arms_with_sites_a_margin_and_a_dropped_arm(api, rule):
    outcome = {"coin": SURVIVAL, "minimization": COUNT, "blocks": RANKIN}[rule]
    design = {
        "arms": ["placebo", *"abcdefg"],
        "baseline": {"site": {"type": "site"}},
        "outcome": outcome,
        "stages": [64, 7, 7],
        "allocation": {"objective": "equal", "assignment": rule},
        "analysis": {"margin": 0.2 if outcome is RANKIN else 5},
    }
    trial = api.trial(design, stage_close="manual", sites=["north", "south"])
    run_stages(trial, stages=1, benefit=0, site="north")
    ok(trial.post("amendments", id="A1", drop_arm="g", reason="No supply."), 201)
    trial.complete()

    effects = ok(trial.get("report"))["effects"]
    with_intervals = [effect for effect in effects if effect["lower"]]
    assert (len(effects), bool(with_intervals)) == (7, True)
    for effect in with_intervals:
        assert effect["simultaneous"]["lower"] < effect["lower"] < effect["estimate"]
        assert effect["non_inferiority"]["margin"] == design["analysis"]["margin"]
    trial.verifies()


def test_a_trial_that_only_randomizes_takes_no_outcome_and_has_no_result(api):
    trial = api.trial({"outcome": NONE, "stages": [6, 6]}, stage_close="manual")
    people = run_stages(trial)
    invalid(trial.outcome(people[0]["id"], 1), "value")
    assert trial.every("overdue") == []
    trial.complete()

    report = ok(trial.get("report"))
    assert (report["effects"], report["notes"], report["enrolled"]) == ([], [], 12)
    trial.verifies()

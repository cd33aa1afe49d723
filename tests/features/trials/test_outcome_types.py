"""Every measure runs live, from enrolment to a report that verifies."""

import pytest

from tests.support.api import invalid, ok
from tests.support.outcome_types import BY_MEASURE, NONE, run_stages

pytestmark = pytest.mark.slow

LOOKS = {"stopping": {"spending": "haybittle_peto", "futility_power": 0}}


@pytest.mark.parametrize("name", BY_MEASURE)
def test_an_adaptive_trial_with_looks_finds_a_large_benefit(sqlite_api, name):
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
    assert ok(trial.post("rerandomization"), 201)["rerandomization"]["p_value"] < 0.05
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

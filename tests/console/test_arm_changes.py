"""Dropping arms by plan and adding one, in the console."""

import pytest

from tests.support.api import from_now, ok
from tests.support.changing_arms import amend, changing_trial, fill
from tests.support.console import Reader
from tests.support.kits import kit_list

WHY = {"reason": "As the protocol provides."}


@pytest.fixture
def reader(sqlite_api):
    return Reader(sqlite_api)


def readings(trial):
    entries = trial.every("audit")
    return [entry["new"]["shown"] for entry in entries if entry["action"] == "unblinded-read"]


@pytest.mark.slow
def test_a_drop_from_the_form_is_by_plan_and_its_review_is_a_reading(sqlite_api, reader):
    ends = [from_now(days=30 * month) for month in range(1, 6)]
    trial = changing_trial(sqlite_api, stage_close="calendar", stage_ends=ends)
    top = f"trials/{trial.id}"
    fill(trial, 48)
    reader.send(reader.get(f"{top}/close-stage"))
    assert (
        "See if an arm" not in Reader(sqlite_api.with_roles("monitor")).get(f"{top}/dashboard").text
    )

    every_arm = {"drop.low": "on", "drop.mid": "on", "drop.high": "on"}
    assert "Drop high : " in reader.review(f"{top}/amend", WHY | every_arm).text
    what = "whether the plan drops an arm"
    assert what not in readings(trial)
    review = reader.review(f"{top}/amend", WHY | {"drop.low": "on", "drop.mid": "on"})
    assert "This saves 72 places" in review.text and readings(trial).count(what) == 1
    assert "mid was dropped by plan" in reader.send(review).text
    assert "low is dropped by plan; mid is dropped by plan" in reader.get(f"{top}/trail").text
    assert "drop.high" not in reader.get(f"{top}/amend").reply.text


def test_an_arm_is_offered_only_while_the_design_has_room(sqlite_api, reader):
    trial = changing_trial(sqlite_api, kits=True)
    top = f"trials/{trial.id}"
    ok(trial.post("kits", kits=kit_list(2, site=None, arms=trial.state()["design"]["arms"])), 201)
    ok(trial.post("participants", id="P1"), 201)
    new_arm = {"add_arm": "new", "arm_label": "Slow release", "arm_share": "2"}
    assert "Slow release was added" in reader.do(f"{top}/amend", WHY | new_arm).text
    assert trial.state()["design"]["allocation"]["ratio"]["new"] == 2
    assert "add_arm" not in reader.get(f"{top}/amend").values
    assert "Slow release None 0" in reader.get(f"{top}/stock").text
    assert "as the arms changed" in reader.get(f"{top}/trail").text
    assert reader.get(f"{top}/participant", id="P1").status == 200
    assert "add_arm" not in reader.get(f"trials/{sqlite_api.trial().id}/amend").values


@pytest.mark.parametrize(
    ("analysis", "amendments", "arms"),
    [
        ({"planned_arms": 5}, [{"drop_arm": "low"}, {"add_arm": "new"}], 4),
        ({}, [{"drop_arms": ["low", "mid"]}], 2),
    ],
)
def test_a_trial_whose_arms_changed_can_be_simulated(
    sqlite_api, reader, analysis, amendments, arms
):
    stopping = {"spending": "pocock", "drop_futile_arms": True}
    trial = changing_trial(sqlite_api, {"analysis": analysis | {"stopping": stopping}})
    for number, terms in enumerate(amendments):
        ok(amend(trial, str(number), **terms), 201)
    answers = {f"arm{arm}.{figure}": "1" for arm in range(arms) for figure in ("mean", "sd")}
    answers["scenarios.expected.recruitment_per_month"] = "20"
    answers["scenarios.expected.outcome_after_months"] = "1"
    assert "Start the simulation" in reader.review(f"trials/{trial.id}/simulate", answers).text

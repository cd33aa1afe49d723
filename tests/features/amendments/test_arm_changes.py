"""Dropping arms by plan and adding one, through the API. Every trial here must still verify."""

from collections import Counter

import pytest

from tests.features.amendments.test_amending import codes, finish
from tests.support.api import from_now, invalid, ok, protocol, refused
from tests.support.changing_arms import DESIGN, STOPPING, amend, changing_trial, fill

pytestmark = pytest.mark.any_database

TWO_ARMS = {"arms": ["placebo", "high"], "stages": [24, 24, 24], "follow_up_stages": 0}


def after_the_first_look(api, design=None, **settings):
    trial = changing_trial(api, design, **settings)
    fill(trial, 48)
    return trial, ok(trial.close(1), 201)["stopping"]


def test_an_interim_names_the_arms_and_confirming_saves_their_places(api):
    trial, look = after_the_first_look(api)
    assert (look["recommendation"], look["arms_to_drop"]) == ("continue", ["low", "mid"])
    assert "The plan is to drop low and mid" in look["reason"]

    # Four people join before the statistician confirms.
    fill(trial, 4)
    made = ok(amend(trial, drop_arms=["LOW", "mid"]), 201)
    assert (made["by_plan"], made["results_read"]) == (True, True)
    assert made["design"]["stages"] == [48, 4, 22, 24, 24]
    assert codes(made) == {"stage-closed", "places-saved"}
    assert ok(amend(trial, drop_arms=["low", "mid"])) == made
    refused(amend(trial, drop_arms=["low"]), 409, "amendment-exists")

    later = fill(trial, 22)
    assert Counter(person["arm"] for person in later) == {"placebo": 11, "high": 11}
    # Half of the places of placebo and high are filled, just as if no arm had been dropped.
    comparisons = ok(trial.close(3), 201)["stopping"]["comparisons"]
    assert [each["fraction"] for each in comparisons] == pytest.approx([13 / 48, 13 / 48, 0.5])
    assert [each.get("dropped") for each in comparisons] == [True, True, None]
    assert comparisons[0]["reason"].startswith("The arm low has been dropped.")
    assert "dropped" not in look["comparisons"][0]

    fill(trial, 48, effects={"placebo": 0, "high": 0})
    refused(trial.post("participants", id="more"), 409, "trial-full")
    report = finish(trial)
    assert "error-rate-not-assured" not in codes(report)
    assert "dropped by plan" in report["amendments"][0]["summary"]
    low, _, high = report["stopping"]["comparisons"]
    assert low["final_boundary"] > 4 > 2.6 > high["final_boundary"]


def test_arms_that_were_named_together_can_be_confirmed_one_by_one(api):
    trial, _ = after_the_first_look(api)
    assert ok(amend(trial, drop_arm="low"), 201)["design"]["stages"] == [48, 0, 36, 36, 36]
    second = ok(amend(trial, "2", drop_arm="mid"), 201)
    assert (second["by_plan"], second["design"]["stages"]) == (True, [48, 0, 0, 24, 24, 24])
    fill(trial, 8)
    finish(trial)


@pytest.mark.parametrize(
    "terms", [{"drop_arm": "high"}, {"drop_arm": "low", "stages": [48, 48, 48, 20]}]
)
def test_any_other_drop_saves_nothing_and_puts_the_error_rate_in_doubt(api, terms):
    trial, _ = after_the_first_look(api)
    made = ok(amend(trial, **terms), 201)
    assert "by_plan" not in made
    assert made["design"]["stages"] == terms.get("stages", DESIGN["stages"])
    assert {"drop-not-by-plan", "error-rate-not-assured"} <= codes(made)
    assert "error-rate-not-assured" in codes(finish(trial))


def test_an_arm_that_has_recovered_at_a_later_look_is_no_longer_due(api):
    trial, _ = after_the_first_look(api)
    fill(trial, 48, effects={"placebo": 0, "low": -0.4, "mid": 1.3, "high": 0.5})
    assert ok(trial.close(2), 201)["stopping"]["arms_to_drop"] == ["low"]
    assert "by_plan" not in ok(amend(trial, dry_run=True, drop_arm="mid"))


@pytest.mark.parametrize("dry_run", [True, False])
def test_learning_that_a_drop_is_by_plan_is_a_reading_of_results(api, dry_run):
    trial = changing_trial(api, stage_close="when_full")
    fill(trial, 48)
    ok(trial.post("participants", id="closes the stage"), 201)
    assert not ok(amend(trial, dry_run=True, follow_up_stages=2))["results_read"]
    assert amend(trial, dry_run=dry_run, drop_arm="low").json()["by_plan"]
    assert ok(amend(trial, "2", follow_up_stages=2), 201)["results_read"]
    finish(trial)


def test_a_calendar_keeps_the_dates_of_its_looks(api):
    ends = [from_now(days=30 * month) for month in range(1, 6)]
    trial, _ = after_the_first_look(api, stage_close="calendar", stage_ends=ends)
    before = trial.state()["stage_ends"]
    assert ok(amend(trial, drop_arm="low"), 201)["by_plan"]
    ok(amend(trial, "2", add_arm="new"), 201)
    after = trial.state()["stage_ends"]
    assert (len(after), after[:1] + after[3:]) == (7, before)
    finish(trial)


@pytest.mark.parametrize(
    "allocation",
    [
        {"objective": "equal", "assignment": "blocks", "block_sizes": [4]},
        {"objective": "equal", "assignment": "minimization"},
        {"objective": "power", "assignment": "balanced"},
        {"objective": "power", "assignment": "coin"},
    ],
    ids=lambda allocation: allocation["assignment"],
)
def test_an_added_arm_is_compared_only_with_the_controls_beside_it(api, allocation):
    design = TWO_ARMS | {"allocation": allocation, "analysis": {"planned_arms": 3}}
    trial = changing_trial(api, design)
    earlier = fill(trial, 22)
    made = ok(amend(trial, add_arm="new", arm_label="The new drug"), 201)
    assert made["design"]["stages"] == [22, 2, 24, 24]
    assert made["design"]["added_after"] == {"new": 1}
    assert made["summary"].endswith("The arm The new drug was added after stage 1.")
    assert ok(amend(trial, add_arm="new", arm_label="The new drug")) == made

    # Every outcome jumps by 50 just as the arm joins.
    later = fill(trial, 48, shift=50)
    assert trial.every("participants")[:22] == [trial.person(each["id"]) for each in earlier]
    if allocation["assignment"] != "coin":
        assert 12 <= sum(person["arm"] == "new" for person in later) <= 20
    high, new = finish(trial)["effects"]
    assert (high["estimate"], new["estimate"]) == pytest.approx((0.55, 0.5), abs=0.3)


def test_the_new_arm_gets_its_share_in_blocks_of_the_new_ratio(api):
    trial = changing_trial(api, TWO_ARMS | {"analysis": {"planned_arms": 3}})
    fill(trial, 3)
    made = ok(amend(trial, add_arm="new", arm_share=2), 201)
    allocation = made["design"]["allocation"]
    assert (allocation["objective"], allocation["block_sizes"]) == ("fixed", [8])
    assert "gets about 34 of the 69 places" in made["notes"][1]["detail"]
    arms = Counter(person["arm"] for person in fill(trial, 16))
    assert arms == {"placebo": 4, "high": 4, "new": 8}
    finish(trial)


def test_earlier_looks_keep_their_alpha_and_the_new_arm_has_its_own(api):
    analysis = {"planned_arms": 3, "stopping": {"spending": "pocock", "futility_power": 0}}
    trial = changing_trial(api, TWO_ARMS | {"stages": [24, 72, 72], "analysis": analysis})
    fill(trial, 24)
    first = ok(trial.close(1), 201)["stopping"]
    request = {"spending": "pocock", "alpha": 0.025, "information": [first["fraction"]]}
    planned = ok(api.post("/v1/analyses/boundaries", json=request))
    assert first["boundary"] == pytest.approx(planned["z"][0])

    ok(amend(trial, add_arm="new"), 201)
    fill(trial, 72, effects={"placebo": 0, "high": 0, "new": 0})
    high, new = ok(trial.close(3), 201)["stopping"]["comparisons"]
    assert (high["fraction"], new["fraction"]) == pytest.approx((36 / 60, 0.5))
    assert (high["outcomes"], new["outcomes"]) == (72, 48)
    assert first["alpha_spent"] < new["alpha_spent"] < high["alpha_spent"] < 0.025
    assert ok(trial.get("interims/1"))["stopping"] == first
    high, new = finish(trial)["stopping"]["comparisons"]
    assert [len(high["looks"]), len(new["looks"])] == [3, 2]


@pytest.mark.parametrize(
    ("design", "terms", "field", "words"),
    [
        ({"analysis": {}}, {"add_arm": "new"}, "add_arm", "made no provision"),
        ({"analysis": {"planned_arms": 4}}, {"add_arm": "new"}, "add_arm", "all 4 of its planned"),
        ({}, {"add_arm": "LOW"}, "add_arm", "has this name"),
        ({}, {"add_arm": "new", "arm_label": "High"}, "arm_label", "has this name"),
        ({}, {"arm_share": 2}, "arm_share", "Name it in add_arm"),
        ({}, {"add_arm": "new", "arm_share": 30}, "arm_share", "too large for 'blocks'"),
        ({"allocation": {}}, {"add_arm": "new", "arm_share": 1}, "arm_share", "The design adapts"),
        ({}, {"add_arm": "new", "stages": [192]}, "add_arm", "Add a stage"),
        ({}, {"drop_arms": ["low", "mid", "high"]}, "drop_arms[2]", "only treatment left"),
        ({}, {"drop_arms": ["low"], "drop_arm": "mid"}, "drop_arms", "not both"),
        ({}, {"planned_events": 10}, "planned_events", "Only a time to an event"),
    ],
)
def test_an_amendment_that_cannot_be_made_says_why(api, design, terms, field, words):
    trial = changing_trial(api, design)
    problem = invalid(amend(trial, **terms), field)
    assert words in problem["errors"][0]["detail"]
    assert trial.state()["stage"] == 1


@pytest.mark.parametrize(
    ("design", "field"),
    [
        ({"analysis": {"planned_arms": 3}}, "analysis.planned_arms"),
        (TWO_ARMS | {"analysis": {"stopping": STOPPING}}, "analysis.stopping.drop_futile_arms"),
        ({"added_after": {"high": 1}}, "added_after.high"),
        (TWO_ARMS | {"allocation": {"method": "guarded"}}, "allocation.method"),
    ],
)
def test_a_design_whose_provisions_do_not_fit_is_refused(api, design, field):
    invalid(api.post("/v1/trials", json=protocol(DESIGN | design)), f"design.{field}")

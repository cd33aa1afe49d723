import pytest

from tests.support.api import BINARY, DESIGN, from_now, invalid, ok, protocol, refused


def test_a_new_trial_enrols_at_once_and_shows_its_defaults(api):
    trial = api.trial().state()
    assert [trial[k] for k in ("status", "stage", "enrolled", "outcomes")] == ["enrolling", 1, 0, 0]
    assert trial["design"] == DESIGN | {
        "follow_up_stages": 0,
        "allocation": {
            "objective": "power",
            "method": "guarded",
            "look_ahead": "full",
            "extrapolation": "conservative",
            "min_probability": 0.1,
            "assignment": "coin",
        },
        "analysis": {"alpha": 0.05, "estimator": "pooled"},
    }
    assert trial["created_at"].endswith("Z")


def test_a_retry_gets_the_stored_trial_and_other_content_is_refused(api):
    request = protocol()
    first = ok(api.post("/v1/trials", json=request), 201)
    spelled_out = {"id": request["id"].upper(), "design": first["design"]}
    assert ok(api.post("/v1/trials", json=spelled_out)) == first
    for change in ({"design": DESIGN | {"stages": [9]}}, {"blinded": True}):
        refused(api.post("/v1/trials", json=request | change), 409, "trial-exists")
    assert ok(api.get(f"/v1/trials/{request['id']}")) == first


def test_the_same_design_gets_another_seed(api):
    assert api.trial().state()["commitment"] != api.trial().state()["commitment"]


def test_a_design_is_checked_whole_with_all_its_errors_at_once(api):
    design = {
        "arms": ["a", " A "],
        "factors": {"sex": ["F", "f"]},
        "outcome": {"type": "continuous", "min": 5, "max": 1},
        "stages": [10, 0, "3"],
        "allocation": {"objective": "failures", "method": "published", "min_probability": 0.7},
        "analysis": {"alpha": 0, "estimator": "stage_adjusted"},
        "colour": "red",
    }
    request = protocol(design, seed="00", stage_close="calendar")
    problem = invalid(api.post("/v1/trials", json=request))
    assert sorted(error["field"] for error in problem["errors"]) == [
        "design.allocation.keep_power",
        "design.allocation.min_probability",
        "design.allocation.objective",
        "design.analysis.alpha",
        "design.analysis.estimator",
        "design.arms[1]",
        "design.colour",
        "design.factors.sex[1]",
        "design.outcome.max",
        "design.stages[1]",
        "design.stages[2]",
        "seed",
        "stage_ends",
    ]
    refused(api.get(f"/v1/trials/{request['id']}"), 404, "trial-not-found")


@pytest.mark.parametrize(
    ("design", "settings", "field"),
    [
        ({}, {"id": "a/b"}, "id"),
        ({}, {"title": "a\x00b"}, "title"),
        ({}, {"sites": ["north", "North"]}, "sites[1]"),
        ({}, {"stage_ends": [from_now(days=1)] * 3}, "stage_ends"),
        ({}, {"stage_close": "calendar", "stage_ends": [from_now(days=1)] * 3}, "stage_ends[1]"),
        (
            {"stages": [5]},
            {"stage_close": "calendar", "stage_ends": [from_now(days=-1)]},
            "stage_ends[0]",
        ),
        (
            {"stages": [5]},
            {"stage_close": "calendar", "stage_ends": ["2099-01-01T00:00:00"]},
            "stage_ends[0]",
        ),
        ({"arms": list("abcdefghi")}, {}, "design.arms"),
        ({"stages": [1] * 61}, {}, "design.stages"),
        ({"stages": [600_000] * 2}, {}, "design.stages"),
        ({"follow_up_stages": 58}, {}, "design.follow_up_stages"),
        ({"factors": {name: ["0", "1"] for name in "abcdefghij"}}, {}, "design.factors"),
        ({"outcome": BINARY | {"max": 1}}, {}, "design.outcome.max"),
        (
            {"outcome": {"type": "binary"}, "allocation": {"objective": "ethical"}},
            {},
            "design.outcome.better",
        ),
    ],
)
def test_bad_settings_name_their_place(api, design, settings, field):
    invalid(api.post("/v1/trials", json=protocol(design, **settings)), field)


def test_trials_are_listed_a_page_at_a_time(api):
    ids = sorted(api.trial().id for _ in range(3))
    own = api.with_roles("monitor", trials=ids)
    first = ok(own.get("/v1/trials", params={"limit": 2}))
    rest = ok(own.get("/v1/trials", params={"limit": 2, "cursor": first["next"]}))
    assert [trial["id"] for trial in first["items"] + rest["items"]] == ids
    assert rest["next"] is None
    invalid(own.get("/v1/trials", params={"limit": 1001}), "limit")


def test_sites_can_be_added(api):
    trial = api.trial(sites=["north"])
    first = ok(trial.enrol("1"), 201)
    assert first["site"] == "north"
    invalid(trial.enrol("2", site="east"), "site")
    added = ok(trial.post("sites", sites=["NORTH", "East"], reason="Approved."))
    assert added["sites"] == ["north", "East"]
    assert ok(trial.enrol("2", site="east"), 201)["site"] == "East"
    invalid(trial.enrol("3"), "site")
    assert ok(trial.enrol("1")) == first
    trial.verifies()

"""Deviations from the protocol, and the per-protocol result."""

import pytest

from tests.support.api import ok, refused

NEVER_BEGAN = {"id": "D1", "participant": "P001", "reason": "Never began.", "excludes": True}


def test_a_deviation_excludes_from_the_per_protocol_result_alone_and_can_be_put_right(api):
    trial = api.trial({"allocation": {"method": "robust"}})
    trial.fill(14, outcomes=1)
    before = ok(trial.get("interim-report/closed", now=True))
    assert "per_protocol" not in before

    ok(trial.post("deviations", **NEVER_BEGAN), 201)
    ok(trial.post("deviations", **NEVER_BEGAN), 200)
    for other in ({"participant": "P002"}, {"excludes": False}):
        refused(trial.post("deviations", **NEVER_BEGAN | other), 409, "deviation-exists", "id")
    ok(
        trial.post(
            "deviations",
            **NEVER_BEGAN | {"id": "D2", "participant": "P002", "reason": "never  began"},
        ),
        201,
    )
    ok(
        trial.post(
            "deviations", **NEVER_BEGAN | {"id": "D3", "participant": "P002", "reason": "Late."}
        ),
        201,
    )
    ok(trial.post("deviations", **NEVER_BEGAN | {"id": "D4", "participant": "P003"}), 201)
    ok(trial.correct("deviation", "P002", id="d3", excludes=False))
    assert ok(trial.correct("deviation", "P003", id="D4", retracted=True))["retracted"]
    refused(trial.correct("deviation", "P003", id="D1", retracted=True), 404, "deviation-not-found")
    # A slow retry must not undo the retraction.
    refused(
        trial.post("deviations", **NEVER_BEGAN | {"id": "D4", "participant": "P003"}),
        409,
        "deviation-exists",
    )
    assert [item["id"] for item in trial.every("deviations", limit=1)] == ["D1", "D2", "D3", "D4"]

    trial.complete()
    report = ok(trial.get("report"))
    assert report["effects"] == before["effects"] != report["per_protocol"]["effects"]
    assert sum(report["per_protocol"]["observed"].values()) == 12
    assert report["deviations"]["reasons"] == [
        {"reason": "Never began.", "people": 2, "excluded": 2},
        {"reason": "Late.", "people": 1, "excluded": 0},
    ]
    refused(trial.post("deviations", **NEVER_BEGAN | {"id": "D5"}), 409, "trial-complete")
    refused(trial.correct("deviation", "P001", id="D1", retracted=True), 409, "trial-complete")
    trial.verifies()


@pytest.mark.any_database
def test_a_site_knows_only_its_own_deviations(api):
    trial = api.trial(sites=["north", "south"])
    ok(trial.enrol("P001", site="north"), 201)
    ok(trial.post("deviations", **NEVER_BEGAN), 201)
    south = trial.seen_by("coordinator", sites=["south"])
    assert south.every("deviations") == []
    refused(south.post("deviations", **NEVER_BEGAN), 404, "participant-not-found")

"""Counts of the people who were screened and not randomized."""

import pytest

from tests.support.api import invalid, ok, refused

COUNTS = {"not_eligible": 12, "declined": 5, "other": 1, "criteria": {"adult": 3}}


def test_each_site_keeps_running_totals_which_fall_only_for_a_reason(api):
    trial = api.trial(sites=["north", "south", "east"], eligibility={"Adult": "Aged 18 or over"})
    north = trial.seen_by("coordinator", sites=["north"])
    for site in ("north", "east"):
        ok(trial.enrol(site, site=site, eligibility={"adult": True}), 201)

    assert ok(north.post("screening", **COUNTS))["criteria"] == {"Adult": 3}
    entries = trial.state()["audit"]
    ok(north.post("screening", **COUNTS))
    assert trial.state()["audit"] == entries
    ok(trial.post("screening", site="SOUTH", **COUNTS))
    assert north.post("screening", site="south", **COUNTS).status_code == 403
    assert [counts["site"] for counts in north.every("screening")] == ["north"]
    assert [counts["site"] for counts in trial.every("screening", limit=1)] == ["north", "south"]

    invalid(trial.post("screening", **COUNTS), "site")
    invalid(north.post("screening", **COUNTS | {"criteria": {"age": 1}}), "criteria.age")
    invalid(north.post("screening", **COUNTS | {"criteria": {"adult": 13}}), "criteria.adult")
    invalid(
        north.post("screening", **COUNTS | {"declined": 4, "criteria": {}}),
        "declined",
        "criteria.Adult",
    )
    ok(north.post("screening", **COUNTS | {"declined": 4}, reason="One was counted twice."))

    trial.complete()
    screened = ok(trial.get("report"))["screening"]
    assert (screened["screened"], screened["declined"], screened["criteria"]) == (
        37,
        9,
        {"Adult": 6},
    )
    assert screened["sites_without_counts"] == ["east"]
    assert ok(trial.get("interim-report/open"))["screening"] == screened
    refused(north.post("screening", **COUNTS), 409, "trial-complete")
    trial.verifies()


@pytest.mark.any_database
def test_totals_from_before_the_trial_had_sites_are_replaced_and_not_counted_twice(api):
    trial = api.trial()
    totals = {"not_eligible": 10, "declined": 0, "other": 0}
    ok(trial.post("screening", **totals))
    ok(trial.post("sites", sites=["north"], reason="Approved."))
    ok(trial.post("screening", **totals | {"not_eligible": 12}))
    assert [(each["site"], each["not_eligible"]) for each in trial.every("screening")] == [
        (None, 12)
    ]

    ok(trial.post("sites", sites=["south"], reason="Approved."))
    ok(trial.post("screening", **totals | {"not_eligible": 0}, reason="North has them now."))
    invalid(trial.post("screening", **totals), "site")

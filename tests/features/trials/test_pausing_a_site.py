import pytest

from tests.support.api import invalid, ok, refused
from tests.support.console import Reader
from tests.support.kits import kit_list, kit_trial

SITES = ["North", "south"]


def test_only_that_site_stops_randomizing(api):
    trial = api.trial(sites=SITES)
    first = ok(trial.enrol("1", site="North"), 201)
    invalid(trial.post("pause", site="nort"), "site")
    invalid(trial.post("pause", site=""), "site")
    paused = ok(trial.post("pause", site="north", reason="An audit."))
    assert (paused["status"], paused["paused_sites"]) == ("enrolling", ["North"])
    assert ok(trial.post("pause", site="north")) == paused

    assert "at North" in refused(trial.enrol("2", site="north"), 409, "site-paused")["detail"]
    assert ok(trial.enrol("1", site="North")) == first
    ok(trial.outcome("1", 3), 201)
    ok(trial.enrol("3", site="south"), 201)

    ok(trial.post("pause"))
    assert ok(trial.post("resume"))["paused_sites"] == ["North"]
    assert ok(trial.post("resume", site="NORTH"))["paused_sites"] == []
    ok(trial.enrol("2", site="north"), 201)
    trial.verifies()


@pytest.mark.any_database
def test_resuming_a_site_does_not_end_a_recovery(api):
    trial = api.trial(sites=SITES)
    ok(trial.post("restore", reason="A lost disk."))
    ok(trial.post("pause", site="south"))
    resumed = ok(trial.post("resume", site="south"))
    assert (resumed["status"], resumed["restored"]) == ("paused", True)
    refused(trial.enrol("1", site="south"), 409, "trial-paused")
    trial.verifies()


@pytest.mark.any_database
def test_the_need_for_kits_moves_to_the_other_sites(api):
    trial = kit_trial(api, count=12)
    ok(trial.post("kits", kits=kit_list(1, site="south", first=100)), 201)

    def stock():
        sites = ok(trial.get("stock"))["sites"]
        return [(site["can_enrol"], site["paused"], site["arms"]["zinc"]["low"]) for site in sites]

    assert stock() == [(True, False, False), (True, False, True)]
    ok(trial.post("pause", site="south"))
    assert stock() == [(True, False, True), (False, True, False)]
    ok(trial.post("pause", site="north"))
    assert stock() == [(False, True, False)] * 2


def test_the_console_tells_a_nurse_before_the_form_is_filled_in(sqlite_api):
    trial = sqlite_api.trial(sites=SITES)
    top = f"trials/{trial.id}"
    statistician = Reader(sqlite_api)
    assert "paused at North" in statistician.do(f"{top}/pause-site", {"site": "North"}).text
    assert "One site paused: North" in statistician.get(f"{top}/trail").text

    nurse = Reader(sqlite_api.with_roles("coordinator", sites=["North"]))
    assert "paused at North" in nurse.get(top).text
    assert "/randomize" not in nurse.get(top).reply.text
    assert "paused at North" in nurse.get(f"{top}/randomize").text
    other_nurse = Reader(sqlite_api.with_roles("coordinator", sites=["south"]))
    assert "paused" not in other_nurse.get(f"{top}/randomize").text

    statistician.do(f"{top}/resume-site", {"site": "North"})
    assert "/randomize" in nurse.get(top).reply.text

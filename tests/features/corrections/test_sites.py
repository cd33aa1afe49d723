"""A participant's site: against a factor that is the site too, and when it changes."""

import csv
import json

import pytest

from tests.support.api import invalid, ok, protocol, refused

SITES = ["north", "south"]


def enrol(trial, name, factor, level, **more):
    return trial.post("participants", id=name, covariates={factor: level}, **more)


@pytest.mark.parametrize(
    ("factor", "levels", "sites"),
    [
        ("site", SITES, SITES),
        ("region", ["North", "South"], SITES),
        ("Centre ID", ["1", "2", "other"], ["1", "2", "3"]),
    ],
)
def test_a_factor_that_is_the_site_must_agree_with_it(api, factor, levels, sites):
    trial = api.trial({"factors": {factor: levels}}, sites=sites)
    at_second = trial.seen_by("coordinator", sites=[sites[1]])
    invalid(enrol(trial, "A", factor, levels[0], site=sites[1]), f"covariates.{factor}")
    invalid(enrol(at_second, "A", factor, levels[0]), f"covariates.{factor}")
    assert ok(enrol(at_second, "A", factor, levels[1]), 201)["sequence"] == 1

    ok(trial.post("sites", sites=["east"], reason="Approved."))
    ok(enrol(trial, "B", factor, levels[0], site="east"), 201)
    invalid(enrol(trial, "C", factor, levels[0], site=sites[1]), f"covariates.{factor}")


@pytest.mark.parametrize("factor", ["sex", "clinical stage", "tumour site"])
def test_codes_that_match_the_sites_by_chance_are_no_site(sqlite_api, factor):
    trial = sqlite_api.trial({"factors": {factor: ["1", "2"]}}, sites=["1", "2"])
    ok(enrol(trial, "A", factor, "1", site="2"), 201)


def test_nor_may_it_disagree_in_an_import_or_in_lost_entries(api):
    settings = protocol({"factors": {"region": SITES}}, sites=SITES)
    file = "participant,site,region,arm,value\nA,north,north,zinc,1\nB,south,north,zinc,2\n"
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("old.csv", file)}}
    [mistake] = invalid(api.post("/v1/imports/trial", **form))["errors"]
    assert (mistake["row"], mistake["column"]) == (3, "site")

    trial = api.trial(settings["design"], sites=SITES)
    ok(trial.post("restore", reason="The disk failed."))
    lost = {
        "id": "B",
        "site": "south",
        "covariates": {"region": "north"},
        "arm": "zinc",
        "stage": 1,
    }
    reply = trial.post("lost-entries", participants=[lost], unchecked=True, reason="From the log.")
    invalid(reply, "participants[0].covariates.region")


def test_a_change_of_site_moves_the_person_and_not_their_stratum(api):
    trial = api.trial({"factors": {"site": SITES}}, sites=SITES)
    north, south = (trial.seen_by("coordinator", sites=[site]) for site in SITES)
    enrolled = ok(enrol(north, "A", "site", "north"), 201)
    refused(north.correct("site", "A", site="south"), 403, "forbidden")
    refused(south.correct("site", "A", site="south"), 404, "participant-not-found")
    invalid(trial.correct("site", "A", site="west"), "site")

    for _ in ("first", "retry"):
        moved = ok(trial.correct("site", "A", site="South", reason="Moved house."))
        assert moved.items() >= (enrolled | {"site": "south", "original_site": "north"}).items()
    [entry] = (entry for entry in trial.every("audit") if entry["action"] == "site-corrected")
    assert (entry["old"]["site"], entry["new"]["site"]) == ("north", "south")
    assert entry["reason"] == "Moved house."

    assert "moved" in refused(north.outcome("A", 1), 404, "participant-not-found")["detail"]
    assert trial.seen_by("monitor", sites=["north"]).every("audit").count(entry) == 1
    assert [len(key.every("participants")) for key in (north, south)] == [0, 1]
    assert ok(enrol(north, "A", "site", "north"))["arm"] == enrolled["arm"]
    ok(trial.close(1), 201)
    assert [(x["id"], x["site"]) for x in south.every("overdue")] == [("A", "south")]
    assert [x["enrolled"] for x in ok(trial.get("interim-report/open"))["sites"]] == [0, 1]
    ok(south.upload("participant,value\nA,2"))
    [row] = csv.DictReader(south.get("export.csv").content.decode("utf-8-sig").splitlines())
    assert (row["site"], row["site_factor"], row["original_site"]) == ("south", "north", "north")

    trial.complete()
    report = ok(trial.get("report"))
    assert [sum(x["arms"].values()) for x in report["sites"]] == [0, 1]
    assert [sum(a["enrolled"] for a in x["arms"].values()) for x in report["strata"]] == [1, 0]
    assert "sites-changed" in [note["code"] for note in report["notes"]]
    refused(trial.correct("site", "A", site="north"), 409, "trial-complete")
    trial.verifies()


def test_a_change_of_site_can_be_changed_back(api):
    trial = api.trial(sites=SITES)
    ok(trial.enrol("A", site="north"), 201)
    ok(trial.correct("site", "A", site="south"))
    assert ok(trial.correct("site", "A", site="north"))["original_site"] is None
    trial.verifies()


def test_baseline_data_that_name_another_site_get_a_notice(sqlite_api):
    trial = sqlite_api.trial({"factors": {"site": SITES}}, sites=SITES)
    ok(enrol(trial, "A", "site", "north", site="north"), 201)
    [notice] = ok(trial.correct("baseline", "A", covariates={"site": "south"}))["notices"]
    assert "change their site" in notice
    assert ok(trial.correct("site", "A", site="south"))["notices"] == []

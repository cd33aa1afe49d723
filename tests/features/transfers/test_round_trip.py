"""An export that is imported stands where its trial stood."""

import pytest

from tests.support.api import Trial, import_export, invalid, ok, refused
from tests.support.eventful import eventful_trial

KEPT = "id arm sequence stage covariates corrected_covariates site original_site status same_as"


def imported(api, trial, form="csv"):
    return Trial(
        api, ok(import_export(api, trial, trial.get(f"export.{form}").content), 201)["trial"]["id"]
    )


def people(trial):
    return [
        {name: person[name] for name in [*KEPT.split(), "unblinded"]}
        | {name: (person["outcome"] or {}).get(name) for name in ("delay", "late")}
        | {"value": person["outcome"] and round(person["outcome"]["value"], 12)}
        for person in trial.every("participants")
    ]


def standing(trial):
    return {name: trial.state()[name] for name in ("status", "stage", "enrolled", "outcomes")}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("method", ["guarded", "published"])
def test_a_stop_statuses_and_corrections_hold(api, form, method):
    design = {"follow_up_stages": 3, "allocation": {"method": method}}
    trial = eventful_trial(api, design | {"stages": [24, 12, 12, 12]})
    ok(trial.outcome("S2", 2.5), 201)
    ok(trial.correct("retraction", "S2"))
    ok(trial.post("stop", reason="The committee's advice."))
    for stage in (3, 4, 5):
        ok(trial.close(stage), 201)

    copy = imported(api, trial, form)
    assert standing(copy) == standing(trial)
    assert people(copy) == people(trial)
    refused(copy.enrol("new", site="north"), 409, "trial-full")
    refused(copy.outcome("S2", 2.5), 409, "outcome-exists")
    reports = [each.complete() and ok(each.get("report")) for each in (trial, copy)]
    assert reports[1]["effects"][0] == pytest.approx(reports[0]["effects"][0])
    assert [report["completion"]["enrolment"] for report in reports] == ["stopped_early"] * 2
    copy.verifies()


def test_a_pause_holds_and_so_do_stages_that_enrolled_nobody(api):
    trial = api.trial()
    trial.fill(3)
    ok(trial.close(1), 201)
    ok(trial.close(2), 201)
    ok(trial.post("pause"))
    copy = imported(api, trial)
    assert standing(copy) == standing(trial) | {"status": "paused", "stage": 3}
    ok(copy.post("resume"))
    assert ok(copy.enrol("new"), 201)["stage"] == 3


def test_a_factor_may_have_the_name_of_a_column_that_came_later(sqlite_api):
    trial = sqlite_api.trial({"factors": {"Paused": ["yes", "no"]}})
    ok(trial.post("participants", id="A", covariates={"Paused": "yes"}), 201)
    assert ",Paused," in trial.get("export.csv").text
    copy = imported(sqlite_api, trial)
    assert (people(copy), standing(copy)) == (people(trial), standing(trial))


def test_an_export_that_contradicts_itself_is_refused(sqlite_api):
    trial = sqlite_api.trial()
    header = (
        "participant,sequence,sex,arm,stage,value,delay,status,same_as,stages_closed,stopped_at"
    )
    rows = ["A,1,F,zinc,1,1,0,duplicate,B,1,0", "B,2,F,zinc,2,1,0,active,,1,0"]
    errors = invalid(import_export(sqlite_api, trial, "\n".join([header, *rows])))["errors"]
    assert [(error["row"], error["column"]) for error in errors] == [(2, "same_as"), (3, "stage")]


@pytest.mark.slow
def test_corrections_are_read_under_retitled_headings_or_else_named(sqlite_api):
    trial = eventful_trial(sqlite_api)
    header, rows = trial.get("export.csv").text.split("\n", 1)
    retitled = ok(
        import_export(sqlite_api, trial, f"{header.replace('_', ' ').title()}\n{rows}"), 201
    )
    assert people(Trial(sqlite_api, retitled["trial"]["id"])) == people(trial)
    cut_down = ok(
        import_export(sqlite_api, trial, f"{header.replace('stages_closed', 'x')}\n{rows}"), 201
    )
    assert any("'sex_corrected'" in notice for notice in cut_down["notices"])


@pytest.mark.any_database
def test_a_sites_pause_holds_though_it_enrolled_nobody(api):
    sites = ["North", 'St "Mary"; Cork', "NA"]
    trial = api.trial(sites=sites)
    ok(trial.enrol("A", site="North"), 201)
    for site in sites[1:]:
        ok(trial.post("pause", site=site))
    for form in ("csv", "xlsx"):
        copy = imported(api, trial, form)
        assert copy.state()["paused_sites"] == sites[1:]
    refused(copy.enrol("B", site="NA"), 409, "site-paused")
    ok(copy.enrol("B", site="North"), 201)
    copy.verifies()


@pytest.mark.any_database
def test_paused_sites_are_read_from_any_row_and_an_unlisted_one_gets_a_notice(api):
    # The trial is full, but an amendment could open it again.
    trial = api.trial({"stages": [2]}, sites=["North", "South"])
    header = "participant,sequence,site,sex,arm,stage,value,delay,stages_closed,paused_sites"
    rows = f"{header}\nA,1,North,F,zinc,1,,,0,\nB,2,North,F,zinc,1,,,0,"
    result = ok(import_export(api, trial, rows + '"[""north"", ""West""]"'), 201)
    assert result["trial"]["paused_sites"] == ["North"]
    assert any("does not list" in notice and "West" in notice for notice in result["notices"])
    [error] = invalid(import_export(api, trial, rows + "North"))["errors"]
    assert (error["row"], error["column"]) == (3, "paused_sites")


@pytest.mark.any_database
def test_a_row_added_by_hand_at_the_top_does_not_lift_the_trials_pause(api):
    header = "participant,sequence,sex,arm,stage,value,delay,stages_closed,paused"
    rows = f"{header}\nB,2,F,zinc,1,,,0,\nA,1,F,zinc,1,,,0,true"
    assert ok(import_export(api, api.trial(), rows), 201)["trial"]["status"] == "paused"


@pytest.mark.any_database
def test_a_workbook_gives_back_a_deviation_with_a_long_reason(api):
    trial = api.trial()
    ok(trial.enrol("A"), 201)
    reason = "x" * 2_000
    ok(trial.post("deviations", id="D1", participant="A", reason=reason, excludes=True), 201)
    assert reason in imported(api, trial, "xlsx").get("export.csv").text

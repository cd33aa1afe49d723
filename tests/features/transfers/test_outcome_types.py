"""Uploads and exports of scales, counts, times to an event, ratios and trials with no outcome."""

import csv
import json
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.api import Trial, import_export, invalid, ok, protocol
from tests.support.console import Reader
from tests.support.outcome_types import BY_MEASURE, COUNT, NONE, PAIN, SURVIVAL, run_stages

WITH_LOOKS = {
    "stages": [24, 16],
    "follow_up_stages": 1,
    "analysis": {"stopping": {"spending": "haybittle_peto"}},
}


def trial_of(api, outcome, *people, **design):
    trial = api.trial({"outcome": outcome, **design})
    for person in people:
        ok(trial.enrol(person), 201)
    return trial


def exported_rows(trial):
    return list(csv.DictReader(trial.get("export.csv").content.decode("utf-8-sig").splitlines()))


def copy_of(api, trial, form="csv"):
    reply = ok(import_export(api, trial, trial.get(f"export.{form}").content), 201)
    return Trial(api, reply["trial"]["id"])


def analysed(trial, folder, *options):
    (folder / "design.json").write_text(json.dumps(trial.state()["design"]))
    (folder / "export.csv").write_bytes(trial.get("export.csv").content)
    arguments = ["analyze", str(folder / "design.json"), str(folder / "export.csv"), "--json"]
    result = CliRunner().invoke(cli, [*arguments, *options])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def numbers(result):
    """Give the first effect and each look's figures, as one list."""
    effect = result["effects"][0]
    found = [effect[name] for name in ("estimate", "se", "lower", "upper")]
    for look in result["stopping"]["looks"]:
        found += [look["z"], look["information"]]
    return found


def test_follow_up_is_uploaded_in_any_order_and_again_with_newer_rows(api):
    trial = trial_of(api, SURVIVAL, "A", "B", "C")
    first = "participant,status,days\nA,alive,180\nB,dead,40\nA,alive,90\nC,,\n"
    dry_run = ok(trial.upload(first, dry_run=True))
    assert [(row["value"], row["days"]) for row in dry_run["rows"]][:2] == [(0, 180), (1, 40)]
    assert trial.person("A")["outcome"] is None

    assert ok(trial.upload(first))["recorded"] == 3
    again = ok(trial.upload(first + "A,dead,200\nA,alive,30\nA,dead,200\n"))
    assert (again["recorded"], again["unchanged"], again["skipped"]) == (1, 5, 1)
    person = trial.person("A")
    assert (person["outcome"]["value"], person["outcome"]["days"]) == (1, 200)
    assert [report["days"] for report in person["earlier_reports"]] == [90, 180]
    assert trial.state()["outcomes"] == 2
    trial.verifies()


def test_a_contradiction_names_its_row_and_nothing_is_stored(sqlite_api):
    trial = trial_of(sqlite_api, COUNT, "A", "B", "C", "D")
    ok(trial.outcome("A", 3, days=100), 201)
    ok(trial.outcome("D", 9, days=100), 201)
    ok(trial.correct("outcome", "D", value=1, days=100))
    file = "participant,count,days\nA,2,150\nB,2,10\nB,1,20\nC,1,10\nD,9,100\n"
    errors = invalid(trial.upload(file))["errors"]
    assert [error["row"] for error in errors] == [2, 4, 6]
    assert "enter it as a correction" in errors[0]["detail"]
    assert "contradicts row 3" in errors[1]["detail"]
    assert "corrected or retracted" in errors[2]["detail"]
    assert trial.person("C")["outcome"] is None


def test_a_date_is_counted_from_the_stored_randomization(sqlite_api):
    settings = protocol({"outcome": SURVIVAL})
    people = "participant,sex,arm,enrolled_at,value,days\nA,F,zinc,2020-01-01,,\nB,F,zinc,,,\n"
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("people", people)}}
    ok(sqlite_api.post("/v1/imports/trial", **form), 201)
    trial = Trial(sqlite_api, settings["id"])
    errors = invalid(trial.upload("participant,value,date\nA,1,2019-12-01\nB,0,2020-02-01"))[
        "errors"
    ]
    assert "before 'A' was randomized" in errors[0]["detail"]
    assert "no date of randomization" in errors[1]["detail"]
    # Nor does a copy count from the time of the first import.
    today = datetime.now(UTC).date()
    [error] = invalid(copy_of(sqlite_api, trial).upload(f"id,value,date\nB,0,{today}"))["errors"]
    assert "no date of randomization" in error["detail"]
    [row] = ok(trial.upload("participant,event_date,last_contact\nA,2020-02-01,2020-06-01"))["rows"]
    assert (row["value"], row["days"], row["observed_on"]) == (1, 31, "2020-02-01")


def test_the_console_asks_about_a_doubtful_file_in_its_own_words(sqlite_api):
    trial = trial_of(sqlite_api, SURVIVAL, "A", "B")
    reader = Reader(sqlite_api)
    asked = reader.review(f"trials/{trial.id}/upload", file="id,status,weeks\nA,2,3\nB,1,5")
    assert "“Codes: value:1=censored”" in asked.text and "“Unit of time: Weeks”" in asked.text
    answers = {"read.code": "value:2=event\nvalue:1=censored", "read.time_unit": "weeks"}
    review = reader.send(asked, answers)
    assert "The event on day 21" in review.text and "No event up to day 35" in review.text
    reader.send(review)
    assert trial.person("A")["outcome"]["days"] == 21


def test_a_level_is_shown_and_exported_as_itself(sqlite_api):
    trial = trial_of(sqlite_api, PAIN, "A", "B")
    rows = ok(trial.upload("participant,value\nA,NONE\nB,severe"))["rows"]
    assert [row["value"] for row in rows] == ["none", "severe"]
    ok(trial.correct("retraction", "B"))
    assert "holds 'severe'" in invalid(trial.upload("participant,value\nB,severe"))["detail"]
    for each in (trial, copy_of(sqlite_api, trial, "xlsx")):
        cells = [(row["value"], row["retracted_value"]) for row in exported_rows(each)]
        assert cells == [("none", ""), ("", "severe")]
    assert "days" not in exported_rows(trial)[0]


def test_an_export_carries_earlier_retracted_and_late_reports(sqlite_api):
    trial = trial_of(sqlite_api, COUNT, "A", "B")
    ok(trial.upload("participant,value,days\nA,0,10\nA,1,20.5\nB,4,30"))
    ok(trial.correct("retraction", "B"))
    ok(trial.close(1), 201)
    ok(trial.outcome("A", 2, days=50), 201)
    first, second = exported_rows(trial)
    assert (first["value"], first["days"], first["delay"]) == ("2", "50", "1")
    assert first["earlier_reports"] == "value=1 days=20.5 delay=0"
    assert (second["retracted_value"], second["retracted_days"]) == ("4", "30")
    assert ok(trial.upload(trial.get("export.csv").content))["unchanged"] == 1
    follow_up = {"days", "earlier_reports", "retracted_days"}
    assert follow_up <= exported_rows(trial.seen_by("monitor"))[0].keys()
    assert not follow_up & exported_rows(trial.seen_by("pharmacist"))[0].keys()

    trial.complete()
    ok(trial.outcome("A", 3, days=70), 201)
    copy = copy_of(sqlite_api, trial)
    for name in (*follow_up, "value", "delay", "retracted_value"):
        assert [row[name] for row in exported_rows(copy)] == [first[name], second[name]]
    copy.verifies()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "form"),
    [
        ("binary risk_ratio", "csv"),
        ("ordinal win_odds", "csv"),
        ("count rate_ratio", "xlsx"),
        ("time_to_event restricted_mean", "csv"),
    ],
)
def test_an_export_gives_the_live_result_again(sqlite_api, tmp_path, measure, form):
    trial = sqlite_api.trial(WITH_LOOKS | {"outcome": BY_MEASURE[measure]}, stage_close="manual")
    run_stages(trial, benefit=0.2)
    copy = copy_of(sqlite_api, trial, form)
    live, imported = [each.complete() and ok(each.get("report")) for each in (trial, copy)]
    assert numbers(imported) == pytest.approx(numbers(live))
    assert numbers(analysed(trial, tmp_path)) == pytest.approx(numbers(live))
    copy.verifies()


@pytest.mark.slow
@pytest.mark.parametrize("dated", [{"follow_up": "until_told"}, {"counts_after_days": 60}])
def test_interims_that_go_by_dates_survive_an_export(sqlite_api, tmp_path, dated):
    start = datetime.now(UTC).date() - timedelta(days=400)
    rows = ["participant,sex,arm,enrolled_at,value,days"]
    for number in range(40):
        enrolled = start + timedelta(days=4 * number)
        arm = ("placebo", "zinc")[number // 2 % 2]
        report = f"1,{5 + number * 7 % 50}" if number % 3 else f"0,{220 - 4 * number}"
        rows.append(f"P{number},{'FM'[number % 2]},{arm},{enrolled},{report}")
    settings = protocol(WITH_LOOKS | {"outcome": SURVIVAL | {"planned_events": 30} | dated})
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("all", "\n".join(rows))}}
    ends = [str(start + timedelta(days=days)) for days in (95, 170, 300)]
    ok(sqlite_api.post("/v1/imports/trial", params={"stage_end": ends}, **form), 201)
    trial = Trial(sqlite_api, settings["id"])
    assert exported_rows(trial)[0]["stages_closed_at"].startswith(str(start + timedelta(days=96)))

    copy = copy_of(sqlite_api, trial)
    live, imported = [each.complete() and ok(each.get("report")) for each in (trial, copy)]
    assert numbers(imported) == pytest.approx(numbers(live))
    assert numbers(analysed(trial, tmp_path)) == pytest.approx(numbers(live))
    copy.verifies()


def test_a_trial_that_only_randomizes_has_no_outcome_columns(sqlite_api, tmp_path):
    trial = trial_of(sqlite_api, NONE, "A", "B", allocation={"objective": "equal"})
    ok(trial.close(1), 201)
    assert not {"value", "delay", "late", "retracted_value"} & exported_rows(trial)[0].keys()
    assert "takes no outcomes" in invalid(trial.upload("participant,value\nA,1"))["detail"]
    copy = copy_of(sqlite_api, trial)
    assert [row["arm"] for row in exported_rows(copy)] == [r["arm"] for r in exported_rows(trial)]
    assert analysed(trial, tmp_path)["effects"] == []

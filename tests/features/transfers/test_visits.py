"""Uploads and exports of readouts, secondary outcomes and deviations."""

import json
import random

import pytest

from tests.features.transfers.test_outcome_types import analysed, copy_of, exported_rows
from tests.support.api import Trial, invalid, ok, protocol
from tests.support.console import Reader

DESIGN = {
    "outcome": {
        "type": "continuous",
        "name": "Pain",
        "readouts": {"week_6": {"name": "Early pain", "due_after_days": 42}},
    },
    "secondary": {
        "injury": {"type": "binary", "better": "lower", "safety": True},
        "falls": {"type": "count", "better": "lower"},
        # These two names mean something else in a file.
        "survival": {"type": "time_to_event", "better": "longer"},
        "status": {"type": "ordinal", "levels": ["well", "ill"], "better": "lower"},
    },
    "stages": [30, 10],
    "follow_up_stages": 1,
}


def trial_of(api, *people):
    trial = api.trial(DESIGN)
    for person in people:
        ok(trial.enrol(person), 201)
    return trial


def counts(reply):
    return {one["outcome"]: (one["recorded"], one["unchanged"]) for one in reply["by_outcome"]}


def test_a_wide_file_and_a_long_one_record_the_same_values(sqlite_api):
    trial = trial_of(sqlite_api, "A", "B", "C")
    wide = "participant,value,week_6,falls,falls_days\nA,4,5,1,30\nB,,6,,\nC,,,,\n"
    dry_run = ok(trial.upload(wide, dry_run=True))
    assert [(row["row"], row["outcome"], row["result"]) for row in dry_run["rows"]] == [
        (2, None, "new"),
        (2, "week_6", "new"),
        (2, "falls", "new"),
        (3, "week_6", "new"),
        (4, None, "skipped"),
    ]
    assert counts(ok(trial.upload(wide))) == {None: (1, 0), "week_6": (2, 0), "falls": (1, 0)}

    long = "id,visit,value,days,date\nA,Pain,4,,\nB,Week 6,6,,2020-01-01\nA,falls,2,60,\n"
    again = ok(trial.upload(long))
    assert counts(again) == {None: (0, 1), "week_6": (0, 1), "falls": (1, 0)}
    assert again["dates_added"] == 1
    assert any(
        notice.startswith("Early pain: Rows with an outcome dated before")
        for notice in again["notices"]
    )
    assert trial.person("A")["secondary"]["falls"]["days"] == 60
    trial.verifies()


def test_the_mistakes_of_every_outcome_are_listed_and_nothing_is_stored(sqlite_api):
    trial = trial_of(sqlite_api, "A", "B")
    ok(trial.upload("id,week_6,injury,falls,falls_days\nA,5,1,3,30\n"))
    ok(trial.correct("retraction", "A", outcome="injury"))
    file = "id,value,week_6,injury,falls,falls_days\nA,4,6,1,2,60\nB,4,5,0,,\nZ,4,5,0,,\n"
    errors = invalid(trial.upload(file))["errors"]
    assert [(error["row"], error["column"]) for error in errors] == [
        (2, "week_6"),
        (2, "falls"),
        (4, "id"),
    ]
    assert "already has 5 for 'week_6'" in errors[0]["detail"]
    [error] = invalid(trial.upload("id,value,injury\nA,4,1\n"))["errors"]
    assert error["column"] == "injury" and "retracted" in error["detail"]
    assert trial.state()["outcomes"] == 0


def test_the_console_says_how_many_values_each_outcome_gets(sqlite_api):
    trial = trial_of(sqlite_api, "A")
    reader = Reader(sqlite_api)
    asked = reader.review(f"trials/{trial.id}/upload", file="id,visit,value\nA,week_6,5\nA,AE,yes")
    assert "“Codes: visit:AE=NAME”" in asked.text
    review = reader.send(asked, {"read.code": "visit:AE=injury"})
    assert "Early pain" in review.text and "Record 2 outcomes" in review.text
    assert "Early pain: 1. injury: 1." in reader.send(review).text


def test_a_deviation_alone_adds_its_columns_for_those_who_see_outcomes(sqlite_api):
    trial = sqlite_api.trial({})
    ok(trial.enrol("A"), 201)
    before = list(exported_rows(trial)[0])
    ok(trial.post("deviations", id="D1", participant="A", reason="=Late", excludes=False), 201)
    [row] = exported_rows(trial)
    assert list(row) == [*before, "deviations", "excluded_per_protocol"]
    assert json.loads(row["deviations"]) == [{"id": "D1", "reason": "=Late", "excludes": False}]


def test_a_pharmacist_gets_no_column_of_a_value_or_a_deviation(sqlite_api):
    trial = trial_of(sqlite_api, "A")
    plain = sqlite_api.trial({})
    ok(plain.enrol("A"), 201)
    columns = [list(exported_rows(one.seen_by("pharmacist"))[0]) for one in (trial, plain)]
    assert columns[0] == columns[1]


def under_way(api):
    """Import a trial whose values came in different stages, with several reports of each count."""
    chance = random.Random(1)
    rows = ["id,sex,arm,stage,excluded_per_protocol,visit,value,days,delay"]
    settings = protocol(DESIGN, stage_close="manual")
    for number in range(40):
        stage = 1 + number // 30
        arm = settings["design"]["arms"][number % 2]
        person = f"P{number},{'FM'[number // 2 % 2]},{arm},{stage},{number == 3}"
        early = round(chance.gauss(5, 2), 1)
        rows.append(f"{person},week_6,{early},,0")
        if number % 7:
            rows.append(f"{person},primary,{early + chance.gauss(0, 1):.1f},,1")
        rows.append(f"{person},falls,{number % 3},30,0")
        rows.append(f"{person},falls,{number % 3 + chance.randrange(3)},60,1")
        rows.append(f"{person},survival,{chance.choice(['event', 'censored'])},{number + 1},0")
        rows.append(f"{person},status_value,{chance.choice(['well', 'ill'])},,1")
        rows.append(f"{person},injury,{chance.randrange(2)},,0")
    form = {"data": {"trial": json.dumps(settings)}, "files": {"file": ("long", "\n".join(rows))}}
    reply = ok(api.post("/v1/imports/trial", **form), 201)
    assert (reply["readouts"], reply["excluded"], reply["stage"]) == ({"week_6": 40}, 1, 3)
    return Trial(api, settings["id"])


def figures(value):
    """List all the numbers in part of a report."""
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list):
        return [number for item in value for number in figures(item)]
    return [value] if isinstance(value, int | float) else []


@pytest.mark.slow
def test_an_export_reads_back_to_the_same_results_and_the_same_trial(sqlite_api, tmp_path):
    trial = under_way(sqlite_api)
    ok(trial.correct("retraction", "P1", outcome="falls"))
    ok(trial.correct("outcome", "P2", outcome="week_6", value=7))
    ok(trial.correct("status", "P7", status="died"))
    ok(
        trial.post(
            "deviations", id="D1", participant="P4", reason='No "dose";\nnone', excludes=True
        ),
        201,
    )

    def without_times(rows):
        return [
            {name: cell for name, cell in row.items() if not name.endswith("_at")} for row in rows
        ]

    for form in ("csv", "xlsx"):
        copy = copy_of(sqlite_api, trial, form)
        assert without_times(exported_rows(copy)) == without_times(exported_rows(trial))
    copy.verifies()
    assert ok(trial.upload(trial.get("export.csv").content))["recorded"] == 0

    # Each count's first report is all that the first interim knows.
    interim = analysed(trial, tmp_path, "--stage", "1")
    assert sum(arm["observed"] for arm in interim["secondary"]["falls"]["arms"].values()) == 29

    trial.complete()
    ok(trial.outcome("P0", 9, outcome="falls", days=90), 201)
    report = ok(trial.get("report"))
    from_file = analysed(trial, tmp_path)
    for part in ("effects", "readouts", "secondary", "per_protocol"):
        assert figures(report[part])
        assert figures(from_file[part]) == pytest.approx(figures(report[part]))

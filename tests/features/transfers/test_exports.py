import csv
import io
import json

import pytest
from openpyxl import load_workbook

from tests.stats.results.trials import leaves
from tests.support.api import ok
from tests.support.eventful import eventful_trial
from tests.support.process import lagwise

pytestmark = pytest.mark.slow


def rows_of(reply):
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


def test_a_row_holds_the_assignment_and_all_that_came_after(api):
    trial = eventful_trial(api)
    rows = {row["participant"]: row for row in rows_of(trial.get("export.csv"))}
    assert list(rows) == [person["id"] for person in trial.every("participants")]
    assert (rows["P002"]["sex"], rows["P002"]["sex_corrected"]) == ("F", "M")
    assert (rows["P004"]["value"], rows["P005"]["status"]) == ("", "withdrawn")
    row, person = rows["S1"], trial.person("S1")
    assert (row["site"], row["stage"], row["arm"], row["delay"]) == (
        "south",
        "2",
        person["arm"],
        "1",
    )
    in_force = ok(trial.get("interims/1"))["strata"][0]["probabilities"]["zinc"]
    assert float(row["probability"]) == pytest.approx(in_force)
    assert row["observed_at"].startswith("2027-01-01T09:00:00.5")


def test_text_stays_text_and_numbers_stay_numbers(api):
    trial = api.trial()
    ids = ["=1+1", "+44", "-5", "@SUM(A1)", "001017", "1017", "100000"]
    for participant in ids:
        ok(trial.enrol(participant), 201)
        ok(trial.outcome(participant, -1.25), 201)
    ok(trial.correct("status", "1017", status="withdrawn", reason='=HYPERLINK("x")'))
    rows = rows_of(trial.get("export.csv"))
    assert [row["participant"] for row in rows] == [f"'{text}" for text in ids[:4]] + ids[4:]
    assert {row["value"] for row in rows} == {"-1.25"}
    header, *cells = load_workbook(io.BytesIO(trial.get("export.xlsx").content)).active.rows
    value = [cell.value for cell in header].index("value")
    assert [(row[0].value, row[0].data_type) for row in cells] == [(text, "s") for text in ids]
    assert {row[value].value for row in cells} == {-1.25}
    trail = rows_of(trial.get("audit.csv"))
    assert len(trail) == trial.state()["audit"]["entries"]
    assert not [cell for row in trail for cell in row.values() if cell.startswith(tuple("=+-@"))]
    for form in ("csv", "xlsx"):
        assert ok(trial.upload(trial.get(f"export.{form}").content))["unchanged"] == len(ids)


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_an_export_read_back_gives_the_trial_s_report(api, form, tmp_path):
    trial = eventful_trial(api)
    design = trial.complete()["design"]
    ok(trial.outcome("S2", 1000), 201)
    (tmp_path / "design.json").write_text(json.dumps(design))
    (tmp_path / f"trial.{form}").write_bytes(trial.get(f"export.{form}").content)
    run = lagwise("analyze", "design.json", f"trial.{form}", "--json", cwd=tmp_path)
    read_back, report = json.loads(run.stdout), ok(trial.get("report"))
    for name in read_back.keys() - {"notes"}:
        assert read_back[name] == report[name], name


@pytest.mark.any_database
@pytest.mark.parametrize(
    ("sizes", "stops"),
    [([30, 30, 20], True), ([30, 30, 30, 20], True), ([60, 60], False)],
    ids=["in mid-stage", "in the last stage", "full with stages left"],
)
def test_an_export_read_back_has_only_the_looks_that_were_taken(api, sizes, stops, tmp_path):
    rule = {"stopping": {"spending": "pocock"}}
    trial = api.trial({"stages": [30] * 4, "analysis": rule}, stage_close="manual")
    for stage, size in enumerate(sizes, 1):
        trial.fill(size)
        if stage < len(sizes):
            ok(trial.close(stage), 201)
    ok(trial.correct("status", f"P{sum(sizes):03}", status="duplicate", same_as="P001"))
    (tmp_path / "design.json").write_text(json.dumps(trial.complete()["design"]))
    export, closed = trial.get("export.csv"), str(len(sizes) - 1)
    stated = {(row["stages_closed"], row["stopped_at"]) for row in rows_of(export)}
    assert stated == {(closed, closed * stops)}
    (tmp_path / "trial.csv").write_bytes(export.content)
    run = lagwise("analyze", "design.json", "trial.csv", "--json", cwd=tmp_path)
    read_back, report = json.loads(run.stdout), ok(trial.get("report"))
    assert [note for note in read_back.pop("notes") if note not in report["notes"]] == []
    # Looks that are taken all at once may use a finer quadrature than they got one by one.
    stored = {name: report[name] for name in read_back}
    assert leaves(read_back) == [
        pytest.approx(x, rel=1e-8, abs=1e-8) if isinstance(x, float) else x for x in leaves(stored)
    ]

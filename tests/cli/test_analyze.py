"""`lagwise analyze`."""

import csv
import json
import random
from datetime import UTC, datetime
from statistics import fmean

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.features.analyses import service
from app.features.analyses.schemas import FinalRequest
from app.formats.trial_files.export_layout import export_header
from tests.support.data import ROOT, real_data
from tests.support.files import design_with, exported

DESIGN, PARTICIPANTS = ROOT / "examples/design.yaml", ROOT / "examples/participants.csv"
DATED = [
    *("--column=sex=Gender", "--column=arm=Group", "--value-column=Score", "--missing=UNK"),
    *("--column=enrolled_at=Randomized", "--column=observed_at=Assessed"),
    *("--code=arm:0=usual_care", "--code=arm:1=cash"),
    *(f"--stage-end=2026-{day}" for day in ("01-31", "02-28", "03-31")),
]


def run(*arguments):
    return CliRunner().invoke(cli, ["analyze", *map(str, arguments)], env={"COLUMNS": "40"})


def as_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def saved(folder, design):
    (folder / "design.json").write_text(design.model_dump_json())
    return folder / "design.json"


@pytest.mark.parametrize("stage", [[], ["--stage=2"]])
def test_dates_and_codes_give_what_stages_and_names_give(stage):
    dated = as_json(DESIGN, ROOT / "examples/participants-dated.csv", *DATED, *stage)
    assert dated == as_json(DESIGN, PARTICIPANTS, *stage)


def test_the_tables_show_the_numbers_whole_in_a_narrow_terminal():
    [effect] = as_json(DESIGN, PARTICIPANTS)["effects"]
    assert f"{effect['lower']:#.4g} to {effect['upper']:#.4g}" in run(DESIGN, PARTICIPANTS).stdout
    chance = as_json(DESIGN, PARTICIPANTS, "--stage=2")["strata"][0]["probabilities"]["cash"]
    assert f"{chance:.1%}" in run(DESIGN, PARTICIPANTS, "--stage=2").stdout


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ([ROOT / "absent.csv"], "absent.csv: The file cannot be read"),
        ([PARTICIPANTS, "--stage=9"], "Give a stage from 1 to 4"),
        ([PARTICIPANTS, "--decimal=dot"], "'point' or 'comma'"),
        ([PARTICIPANTS, "--value-column=sex"], "'sex' has another use"),
        ([ROOT / "examples/participants-dated.csv", *DATED, "--stage=4"], "Give 4 ends"),
    ],
)
def test_a_refusal_prints_no_result(arguments, says):
    result = run(DESIGN, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert says in result.stderr


def test_screen_failures_are_left_out_by_a_flag(tmp_path):
    data = tmp_path / "data.csv"
    data.write_text(PARTICIPANTS.read_text() + "009999,F,,,,\n")
    assert "--skip-unrandomized" in run(DESIGN, data).stderr
    assert as_json(DESIGN, data, "--skip-unrandomized") == as_json(DESIGN, PARTICIPANTS)


def test_a_stopping_rule_needs_stages(tmp_path):
    design = saved(tmp_path, design_with(analysis={"stopping": {"spending": "pocock"}}))
    (tmp_path / "data.csv").write_text("arm,value\nnone,1\naspirin,2")
    assert "stopping rule" in run(design, tmp_path / "data.csv").stderr


def test_the_stages_closed_must_agree_among_rows_and_with_the_flag(tmp_path):
    design, data = saved(tmp_path, design_with()), tmp_path / "data.csv"
    data.write_text("arm,value,stages_closed\nnone,1,1\naspirin,2,2")
    assert "Row 2 has 1" in run(design, data).stderr
    data.write_text("arm,value,stages_closed\nnone,1,1\naspirin,2,1")
    assert "'stages_closed' has 1" in run(design, data, "--stages-closed", 2).stderr


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_an_export_gives_the_report_of_its_records(tmp_path, kind):
    design = design_with(arms=["-", "+"], factors={"site": ["01", "1"], "stage": ["=II"]})
    chance, now = random.Random(1), datetime(2026, 4, 3, tzinfo=UTC)
    rows, records = [], []
    for n in range(60):
        site, arm, stage = chance.choice(["01", "1"]), chance.choice("-+"), n // 20 + 1
        value, late = chance.gauss(), n % 7 == 0
        status = {3: "duplicate", 4: "withdrawn"}.get(n % 10, "active")
        start = [f"-{n}", n + 1, "Leeds", stage, site, "=II", "1", None, arm, chance.random(), 0.5]
        rows.append([*start, value, 0, late, status, False, now, None, now, 3, None])
        if status != "duplicate":
            known = {} if late else {"value": value, "delay": 0}
            covariates = {"site": site, "stage": "=II"}
            records.append({"covariates": covariates, "arm": arm, "stage": stage, **known})
    (tmp_path / "export").write_bytes(exported(kind, export_header(design), rows))
    report = service.final(FinalRequest.checked({"design": design, "records": records}))
    assert as_json(saved(tmp_path, design), tmp_path / "export") == report.model_dump(mode="json")


@pytest.mark.slow
def test_the_stroke_trial_gives_its_expected_results():
    design, data = real_data("ist-expected.json"), real_data("ist.csv")
    expected = json.loads(design.read_text())
    [effect] = as_json(design, data)["effects"]
    for name in ("estimate", "se", "lower", "upper"):
        assert effect[name] == pytest.approx(expected["final"][name], abs=1e-6)
    interim = expected["interims"][0]
    strata = as_json(design, data, "--stage", interim["stage"])["strata"]
    for found, stratum in zip(strata, interim["strata"], strict=True):
        plan = [stage["probabilities"]["aspirin"] for stage in found["plan"]]
        assert plan == pytest.approx(stratum["aspirin_plan"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "heading", "kind"),
    [
        ("actg175.csv", "outcome", "binary"),
        ("actg175.csv", "cd4_change_20w", "continuous"),
        ("indo_rct.csv", "outcome", "binary"),
    ],
)
def test_real_trials_give_the_means_of_their_rows(tmp_path, name, heading, kind):
    rows = list(csv.DictReader(real_data(name).read_text().splitlines()))
    levels = sorted({row["stratum"] for row in rows})
    design = design_with(factors={"stratum": levels}, outcome={"type": kind}, stages=[len(rows)])
    codes = ["--code=arm:0=none", "--code=arm:1=aspirin", f"--value-column={heading}"]
    report = as_json(saved(tmp_path, design), real_data(name), *codes)
    assert report["enrolled"] == len(rows)
    for level, stratum in zip(levels, report["strata"], strict=True):
        for code, arm in zip("01", design.arms, strict=True):
            cells = [r[heading] for r in rows if (r["stratum"], r["arm"]) == (level, code)]
            mean = fmean(float(cell) for cell in cells if cell)
            assert stratum["arms"][arm]["mean"] == pytest.approx(mean)


@pytest.mark.slow
def test_a_running_trial_s_export_is_not_called_a_final_analysis(sqlite_api, tmp_path):
    trial = sqlite_api.trial()
    trial.fill(24)
    (tmp_path / "trial.json").write_text(json.dumps(trial.state()))

    def analysed():
        (tmp_path / "export.csv").write_bytes(trial.get("export.csv").content)
        return " ".join(run(tmp_path / "trial.json", tmp_path / "export.csv").stdout.split())

    running = analysed()
    assert "Unfinished trial" in running and "Final analysis" not in running
    trial.complete()
    assert "Final analysis" in analysed()
